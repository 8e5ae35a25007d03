"""The lens and the rolling shutter, against a simulator that does not share their formulas."""

from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import Effects, Scene, resting, waving
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rig import TrackerSettings, Unmodelled
from support.built import Run
from support.known import LEVEL, exactly_known
from support.layouts import asymmetric, awkward

REFERENCE = reference_rig().model()
BUILT = Effects(tangential=(0.005, -0.002), field_px=0.1, readout_s=0.015)


def run(true, effects, rate_deg_s=30, model=None, **options):
    scene = Scene(true, effects, waving(true.max_tilt_deg, rate_deg_s, seed=1))
    return Run(model or exactly_known(true, effects), scene, 8, **options)


@pytest.mark.parametrize(
    ("true", "readout_s", "rate_deg_s"),
    [
        (REFERENCE, 0.015, 30),
        (REFERENCE, -0.018, 90),
        (asymmetric()["wide lens off axis 14"].model(), 0.015, 30),
        (awkward()["small 6"].model(), 0.015, 30),
    ],
)
def test_a_built_rig_is_nearly_as_good_as_an_ideal_one(true, readout_s, rate_deg_s):
    ideal, built = (
        run(true, e, rate_deg_s) for e in (Effects(), replace(BUILT, readout_s=readout_s))
    )
    assert built.ok.all()
    assert (built.tilt_and_yaw_arcsec() < 1.25 * ideal.tilt_and_yaw_arcsec()).all()
    assert built.error_over_sigma() == pytest.approx(0.92, abs=0.17)


def test_without_times_the_frames_own_skew_gives_the_rate():
    timed, untimed = (run(REFERENCE, BUILT, rate_hz=30, timed=timed) for timed in (True, False))
    assert untimed.error_over_sigma() == pytest.approx(0.95, abs=0.15)
    assert 1.1 < untimed.tilt_and_yaw_arcsec()[0] / timed.tilt_and_yaw_arcsec()[0] < 1.8


def test_wrong_times_are_overruled():
    scene, tracker = (
        Scene(REFERENCE, BUILT, waving(32, 30)),
        KernelTracker(exactly_known(REFERENCE, BUILT)),
    )
    times_s = 3 + np.arange(100) / 30
    for k, frame in enumerate(scene.spot_sets(times_s, np.random.default_rng(1), noise_px=0.007)):
        fix = tracker.process_spots(frame.xy_px, k / 55)
        error_arcsec = attitude_error_arcsec(fix.quaternion, scene.attitude(times_s[k]))
        assert (np.abs(error_arcsec) < np.minimum(5 * np.array(fix.sigma_arcsec), 25)).all()


def test_the_sigma_says_when_the_rate_is_not_known_yet():
    known = exactly_known(REFERENCE, BUILT).replace(unmodelled=Unmodelled(0.007))
    sigmas_arcsec = run(REFERENCE, BUILT, model=known, noise_px=0.002).sigma_arcsec[:, 2]
    assert sigmas_arcsec[0] > 1.2 * sigmas_arcsec[5:15].mean()


def test_unmodelled_error_enters_the_sigma_and_not_its_white_part():
    scene = Scene(REFERENCE, Effects(), resting(LEVEL))
    known = REFERENCE.replace(unmodelled=Unmodelled(0.021, (3.0, 4.0, 5.0)))
    plain, wider = (Run(model, scene, 3).fixes[-1] for model in (REFERENCE, known))
    assert wider.white_sigma_arcsec == pytest.approx(plain.white_sigma_arcsec, rel=1e-6)
    expected = np.hypot(10**0.5 * np.array(plain.white_sigma_arcsec), (3.0, 4.0, 5.0))
    assert wider.sigma_arcsec == pytest.approx(expected, rel=0.06)


def test_white_noise_is_told_from_errors_that_stay():
    off_m = np.random.default_rng(1).normal(REFERENCE.leds_from_pivot_m, 2e-5)
    true = REFERENCE.replace(leds_from_pivot_m=off_m.tolist())
    still = Run(REFERENCE, Scene(true, Effects(), resting(LEVEL)), 6)
    white_arcsec = np.mean([fix.white_sigma_arcsec for fix in still.fixes[30:]], axis=0)
    assert white_arcsec == pytest.approx(still.error_arcsec.std(axis=0), rel=0.15)
    assert (still.sigma_arcsec[-1] > 5 * white_arcsec).all()


def test_a_promised_step_does_not_reach_across_missing_frames():
    spots_px = Scene(REFERENCE, Effects(), resting(LEVEL)).pixels(0.0)
    keyless_px = np.delete(spots_px, 5, axis=0)
    tracker = KernelTracker(REFERENCE.replace(tracker=TrackerSettings(max_step_deg=10.0)))
    frames = ((spots_px, 0), (spots_px, 1), (keyless_px, 2), (keyless_px, 9))
    statuses = [tracker.process_spots(xy_px, k / 55).status for xy_px, k in frames]
    assert statuses == ["ok", "ok", "ok", "ambiguous"]


def test_sigmas_come_down_when_the_noise_does():
    tracker, rng = KernelTracker(REFERENCE), np.random.default_rng(1)
    spots_px = Scene(REFERENCE, Effects(), waving(32, 30)).pixels(np.arange(300) * 7.3)
    for _ in range(5):
        tracker.process_spots(rng.normal(spots_px[0], 0.1))
    fixes = [tracker.process_spots(rng.normal(xy_px, 0.01)) for xy_px in spots_px]
    assert np.median([fix.sigma_arcsec[2] for fix in fixes[200:]]) == pytest.approx(1.25, rel=0.2)
