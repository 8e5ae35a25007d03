"""Drift, with and without fixed LEDs, on a rig with a real lens and shutter."""

from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import (
    CameraMove,
    Cover,
    Effects,
    Renderer,
    Scene,
    Slip,
    knock,
    resting,
    warming,
    waving,
)
from airtruth_device.simulation.reference import FIXED_LEDS_M
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rig import FixedLeds, TrackerSettings
from support.built import Run
from support.known import LEVEL, exactly_known

TRUE = reference_rig().model()
BARE = Effects(tangential=(0.005, -0.002), field_px=0.1, readout_s=0.015)
ANCHORED = replace(BARE, fixed_leds_m=FIXED_LEDS_M)
MODELS = {effects: exactly_known(TRUE, effects) for effects in (BARE, ANCHORED)}
FIXED = tuple(range(21, 27))
WAVING = waving(32, 30, seed=1)
WARM = (warming(0.5, start_s=-1e4),)

either_rig = pytest.mark.parametrize("effects", [BARE, ANCHORED], ids=["bare", "anchored"])
either_motion = pytest.mark.parametrize(
    "motion", [WAVING, resting(LEVEL)], ids=["waved", "at rest"]
)


def run(effects, motion=WAVING, seconds=8, correct=True, **changes):
    model = MODELS[effects].replace(tracker=TrackerSettings(correct_drift=correct))
    return Run(model, Scene(TRUE, replace(effects, **changes), motion), seconds)


def mean_error_arcsec(tracked, from_s):
    return np.nanmean(tracked.error_arcsec[tracked.time_s > from_s], axis=0)


@either_rig
@either_motion
def test_a_still_camera_gets_no_correction_at_all(effects, motion):
    corrected, left = (run(effects, motion, 4, correct) for correct in (True, False))
    assert [fix.quaternion for fix in corrected.fixes] == [fix.quaternion for fix in left.fixes]
    assert corrected.ok.all() and not corrected.tracker.drift.significant


@either_rig
@either_motion
def test_warming_is_cancelled(effects, motion):
    still, warm = (run(effects, motion, 12, moves=moves) for moves in ((), (warming(0.5),)))
    assert warm.ok.all() and warm.fixes[-1].correction_arcsec > 60
    assert warm.tilt_and_yaw_arcsec()[0] < 1.6 * still.tilt_and_yaw_arcsec()[0]
    assert warm.error_over_sigma().max() < 1.3
    assert warm.tracker.drift.warning == ""


@pytest.mark.parametrize(
    "move",
    [
        *WARM,
        CameraMove(pan_px=(0.3, 0.4)),
        CameraMove(shift_m=(2e-4, 0, 1e-4)),
        CameraMove(turn_rad=5e-4),
    ],
)
def test_fixed_leds_keep_n_where_it_was_whatever_the_cause(move):
    tracked = run(ANCHORED, seconds=4, moves=(replace(move, start_s=-1e4),))
    assert tracked.ok.all() and tracked.worst_sigmas() < 4.5
    assert np.abs(mean_error_arcsec(tracked, 2)).max() < 6


def test_without_them_the_turn_that_cannot_be_seen_is_in_the_sigma():
    tracked = run(BARE, seconds=4, moves=WARM)
    assert tracked.tilt_and_yaw_arcsec(from_s=1)[0] < 8
    assert tracked.error_over_sigma()[2] == pytest.approx(0.9, abs=0.3)


@either_rig
@either_motion
@pytest.mark.parametrize("at_s", [1.99, 2.0, 2.003])  # between frames, and within one
@pytest.mark.parametrize("size_px", [0.3, 2.0])
def test_a_knock_costs_a_frame_or_two_and_fools_none(effects, motion, at_s, size_px):
    tracked = run(effects, motion, 2.5, moves=(knock(size_px, at_s),))
    assert set(tracked.statuses) <= {"ok", "settling"} and tracked.statuses["settling"] <= 2
    assert tracked.worst_sigmas() < 5


@either_rig
def test_a_knock_beyond_the_gate_is_recovered_and_a_gross_one_is_displaced(effects):
    assert run(effects, seconds=2, moves=(knock(12, 1.01),)).ok[-45:].all()
    gross = run(effects, seconds=2, moves=(knock(30, 1.01),))
    assert not gross.ok[-50:].any() and "`displaced`" in gross.tracker.drift.warning


@pytest.mark.parametrize("shift_m", [5e-5, 8e-3])
def test_a_knocked_fixed_led_is_named_and_left_out(shift_m):
    tracked = run(ANCHORED, seconds=5, moves=WARM, slips=(Slip((22,), (shift_m, 0, 0), 2.0),))
    assert tracked.ok.all() and np.abs(mean_error_arcsec(tracked, 2)).max() < 4
    assert tracked.tracker.drift.fixed_used == [1, 3, 4, 5, 6]
    assert "fixed LED 2 has been knocked" in tracked.tracker.drift.warning


def test_the_pivot_takes_over_while_a_hand_hides_the_fixed_leds():
    tracked = run(ANCHORED, seconds=10, moves=(warming(1.0),), covers=(Cover(FIXED, 3.0),))
    assert tracked.ok.all() and tracked.fixes[-1].fixed_leds == 0
    assert np.abs(mean_error_arcsec(tracked, 9)).max() < 8
    assert tracked.fixes[-1].correction_arcsec > 100
    assert tracked.tracker.drift.record()["fixed_hidden"] == [1, 2, 3, 4, 5, 6]


def test_a_bearing_that_moves_on_its_stand_is_followed_too():
    moved = TRUE.replace(pivot_in_camera_m=(1e-4, 0.0, 1.27))
    stand_m = tuple((x - 1e-4, y, z) for x, y, z in FIXED_LEDS_M)
    tracked = Run(
        MODELS[ANCHORED], Scene(moved, replace(ANCHORED, fixed_leds_m=stand_m), WAVING), 4
    )
    assert np.abs(mean_error_arcsec(tracked, 2)).max() < 6


def test_switched_off_it_warns_and_widens_the_sigma():
    tracked = run(ANCHORED, seconds=2, correct=False, moves=(warming(0.15, start_s=-1e4),))
    assert tracked.tilt_and_yaw_arcsec()[0] > 80 and tracked.worst_sigmas() < 3
    assert "switched off" in tracked.tracker.drift.warning


@either_motion
def test_errors_of_the_rig_are_not_taken_for_drift(motion):
    leds_m = np.random.default_rng(3).normal(TRUE.leds_from_pivot_m, 5e-5)
    true = TRUE.replace(leds_from_pivot_m=leds_m.tolist())
    tracked = Run(TRUE, Scene(true, Effects(led_shift_m=1e-5, sag_m=2e-5), motion), 15)
    assert tracked.ok.all() and not any(fix.drift_px for fix in tracked.fixes)


def test_an_led_that_calibration_never_saw_keeps_the_others_numbers():
    known = MODELS[ANCHORED]
    model = known.replace(fixed=FixedLeds(known.fixed.leds_m, ((), *known.fixed.seen_px[1:])))
    assert Run(model, Scene(TRUE, ANCHORED, WAVING), 0.5).tracker.drift.fixed_used == [
        2,
        3,
        4,
        5,
        6,
    ]


def test_fixed_leds_alone_are_too_few_spots():
    assert set(run(ANCHORED, seconds=0.2, covers=(Cover(tuple(range(21))),)).statuses) == {"sparse"}


def test_rendered_frames_are_corrected_in_windows_and_a_far_knocked_led_is_found():
    scene = Scene(
        TRUE, replace(ANCHORED, moves=WARM, slips=(Slip((24,), (0, 6e-3, 0), 0.5),)), WAVING
    )
    renderer, tracker = Renderer(TRUE.camera), KernelTracker(MODELS[ANCHORED])
    times_s = np.arange(130) / 30
    fixes = [tracker.process(renderer.scene(scene, time_s), time_s) for time_s in times_s]
    errors_arcsec = attitude_error_arcsec(
        [fix.quaternion for fix in fixes], scene.attitude(times_s)
    )
    assert np.sqrt(np.mean(errors_arcsec[30:] ** 2)) < 4
    assert sum(fix.searched for fix in fixes) <= 3
    assert tracker.drift.fixed_knocked == [4]
