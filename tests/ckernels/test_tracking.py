"""From rendered frames to attitudes, through `Tracker.process`."""

import numpy as np
import pytest

from airtruth import AirtruthError, Tracker
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import Imaging, Renderer, platform_motion
from support.layouts import asymmetric, attitudes_with_jumps

RIG = reference_rig()
MODEL = RIG.model()
SMOOTH = platform_motion(np.arange(150) / 55, RIG.max_tilt_deg)


@pytest.mark.parametrize("bits", [8, 12])
def test_smooth_motion_is_followed_in_windows_with_honest_sigmas(bits):
    renderer, tracker = Renderer(RIG.camera, Imaging().with_bits(bits), seed=1), Tracker(RIG)
    fixes = [tracker.process(renderer.platform(MODEL, q)) for q in SMOOTH]
    assert not any(fix.searched for fix in fixes[2:])
    errors = attitude_error_arcsec([fix.quaternion for fix in fixes], SMOOTH)
    ratios = errors / [fix.sigma_arcsec for fix in fixes]
    assert np.sqrt(np.mean(ratios**2, axis=0)) == pytest.approx(1, abs=0.2)
    assert np.abs(errors).max() < 10


def test_following_and_searching_give_one_answer():
    renderer, warm = Renderer(RIG.camera, seed=2), Tracker(RIG)
    for q in SMOOTH[:20]:
        frame = renderer.platform(MODEL, q)
        answers = warm.process(frame).quaternion, Tracker(RIG).process(frame).quaternion
        assert np.abs(attitude_error_arcsec(*answers)).max() < 0.01


def test_jumps_hidden_leds_and_ghosts_cost_no_frame():
    rig, rng = asymmetric()["stepped 20"], np.random.default_rng(3)
    renderer, tracker = Renderer(rig.camera, seed=3), Tracker(rig)
    for q in attitudes_with_jumps(rng, 100):
        frame = renderer.platform(rig.model(), q, hidden=rng.integers(7), ghosts=rng.integers(11))
        fix = tracker.process(frame)
        assert (np.abs(attitude_error_arcsec(fix.quaternion, q) / fix.sigma_arcsec) < 6).all()


def test_frames_without_leds_give_no_attitude():
    rng, renderer, tracker = np.random.default_rng(4), Renderer(RIG.camera), Tracker(RIG)
    good = renderer.platform(MODEL, SMOOTH[0])
    for frame in (
        np.zeros_like(good),
        np.full_like(good, 255),
        rng.integers(0, 256, good.shape, np.uint8),
        renderer.spots(rng.uniform(10, 1500, (3000, 2))),
    ):
        assert tracker.process(good).status == "ok"
        fix = tracker.process(frame)
        assert fix.status in ("dark", "glare", "crowded")
        assert fix.quaternion is None


def test_a_frame_of_another_size_is_refused():
    with pytest.raises(AirtruthError, match=r"640 by 480 .* 2048 by 1536"):
        Tracker(RIG).process(np.zeros((480, 640), np.uint8))


def test_a_first_search_finds_spots_too_narrow_for_its_coarse_scan():
    renderer = Renderer(RIG.camera, Imaging(sigma_px=0.6, peak_counts=60), seed=5)
    for q in SMOOTH[::10]:
        assert Tracker(RIG).process(renderer.platform(MODEL, q)).leds == 21
