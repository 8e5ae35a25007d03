"""The kernel's attitude and covariance, against the Python model and the Cramér-Rao bound."""

from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import project_leds, random_attitudes, spot_set
from airtruth_models.attitude import invert, solve
from airtruth_models.errors import AirtruthError
from support.layouts import asymmetric, awkward, bound_arcsec


@pytest.mark.parametrize("name", asymmetric())
def test_the_kernel_agrees_with_the_python_model(name):
    rig, rng = asymmetric()[name], np.random.default_rng(1)
    model, tracker = rig.model(), Tracker(rig)
    for q in random_attitudes(rng, 15):
        spots = spot_set(model, q, rng, noise_px=0.1, hidden=2)
        fix = tracker.process_spots(spots.xy_px)
        matches = list(zip(spots.leds, spots.xy_px, strict=True))
        best, covariance_rad2, rms_px = solve(model, q, matches, steps=12)
        assert np.abs(attitude_error_arcsec(fix.quaternion, best)).max() < 0.01
        assert fix.rms_px == pytest.approx(rms_px, rel=1e-6)
        kernel_rad2 = fix.covariance_rad2[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        assert invert(kernel_rad2) == pytest.approx(
            invert(covariance_rad2), abs=1e-4 / min(covariance_rad2[:3])
        )


@pytest.mark.parametrize("name", ["reference 21", "small 6"])
def test_the_scatter_meets_the_bound_and_the_sigmas_match_it(name):
    rig, rng = awkward()[name], np.random.default_rng(2)
    model, tracker = rig.model(), Tracker(rig)
    attitudes = random_attitudes(rng, 2000)
    spots_px = project_leds(model, attitudes)
    spots_px += rng.normal(0, 0.08, spots_px.shape)
    fixes = [tracker.process_spots(frame_px) for frame_px in spots_px]
    ok = np.array([fix.status == "ok" for fix in fixes])
    assert ok.mean() > 0.995
    errors = attitude_error_arcsec([f.quaternion for f in fixes if f.leds], attitudes[ok])
    for sigmas in (
        0.08 * bound_arcsec(model, attitudes[ok]),
        [f.sigma_arcsec for f in fixes if f.leds],
    ):
        assert np.sqrt(np.mean((errors / sigmas) ** 2, axis=0)) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("shifted", [1, 3, 5])
@pytest.mark.parametrize("shift_px", [0.3, 1.5, 4.0])
def test_outliers_are_left_out(shifted, shift_px):
    rig, rng = reference_rig(), np.random.default_rng(3)
    for q in random_attitudes(rng, 10):
        tracker = Tracker(rig)
        spots_px = project_leds(rig.model(), q) + rng.normal(0, 0.01, (21, 2))
        tracker.process_spots(spots_px)
        spots_px[21 - shifted :, 0] += shift_px
        assert tracker.process_spots(spots_px).led_mask == (1 << 21 - shifted) - 1


def test_a_rig_built_in_memory_is_checked():
    with pytest.raises(AirtruthError, match="pivot_in_camera_m"):
        Tracker(replace(reference_rig(), pivot_in_camera_m=(0.0, float("nan"), 1.27)))


def test_spots_of_the_wrong_shape_are_refused():
    with pytest.raises(AirtruthError, match=r"shape \(2, 21\)"):
        Tracker(reference_rig()).process_spots(np.zeros((2, 21)))
