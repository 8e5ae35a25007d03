"""Which spot is which LED, and when the tracker must refuse to say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import attitude_error_arcsec, from_rotation
from airtruth_device.simulation import platform_motion, project_leds, random_attitudes, spot_set
from airtruth_models.rig import TrackerSettings
from support.layouts import asymmetric, awkward, rig_of, ring, scattered, trial

KEY_LED = 5  # without it the reference rig looks the same every quarter turn


def attitude(yaw_deg, pitch_deg=5.0):
    return from_rotation(Rotation.from_euler("zy", [yaw_deg, pitch_deg], degrees=True))


def reference_spots(q, hidden=()):
    return np.delete(project_leds(reference_rig().model(), q), list(hidden), axis=0)


def is_near(fix, q):
    return fix.status == "ok" and np.abs(attitude_error_arcsec(fix.quaternion, q)).max() < 1


@pytest.mark.parametrize("name", asymmetric())
def test_asymmetric_layouts_are_nearly_always_identified_and_never_wrongly(name):
    counts = trial(asymmetric()[name], 400, seed=1)
    assert set(counts) <= {"ok", "ambiguous"}
    assert counts["ambiguous"] <= 1  # the benchmark finds one set in 10,000


@pytest.mark.parametrize("name", awkward())
def test_awkward_layouts_are_never_wrongly_identified(name):
    counts = trial(awkward()[name], 400, seed=2)
    assert counts["wrong"] == 0
    assert counts["ok"] >= 160


@pytest.mark.parametrize("count", [4, 6, 12, 64])
def test_a_ring_is_ambiguous(count):
    rig, rng = rig_of(ring(count)), np.random.default_rng(count)
    tracker = Tracker(rig)
    for q in random_attitudes(rng, 10):
        spots_px = spot_set(rig.model(), q, rng, noise_px=0.05).xy_px
        assert tracker.process_spots(spots_px).status == "ambiguous"


def test_a_quarter_turn_jump_is_not_taken_for_standing_still():
    tracker = Tracker(reference_rig())
    for _ in range(3):
        tracker.process_spots(reference_spots(attitude(10)))
    assert is_near(tracker.process_spots(reference_spots(attitude(100))), attitude(100))
    fix = tracker.process_spots(reference_spots(attitude(190), [KEY_LED]))
    assert (fix.status, fix.quaternion) == ("ambiguous", None)


def test_a_slightly_misplaced_key_led_still_decides_but_is_not_fitted():
    spots_px = reference_spots(attitude(100))
    spots_px[KEY_LED] += 0.4
    fix = Tracker(reference_rig()).process_spots(spots_px)
    assert is_near(fix, attitude(100))
    assert fix.leds == 20


def test_a_promised_step_carries_tracking_through_an_ambiguous_view():
    tracker = Tracker(replace(reference_rig(), tracker=TrackerSettings(max_step_deg=10.0)))
    assert tracker.process_spots(reference_spots(attitude(0), [KEY_LED])).status == "ambiguous"
    tracker.process_spots(reference_spots(attitude(0)))
    for yaw_deg in range(4, 200, 4):
        q = attitude(yaw_deg)
        assert is_near(tracker.process_spots(reference_spots(q, [KEY_LED])), q)
    tracker.process_spots([])
    assert tracker.process_spots(reference_spots(q, [KEY_LED])).status == "ambiguous"


def test_losing_any_led_but_the_key_needs_no_search():
    tracker = Tracker(reference_rig())
    attitudes = platform_motion(np.arange(200) / 55, 32.0)
    fixes = [
        tracker.process_spots(reference_spots(q, [6 + i % 15] if i > 1 else []))
        for i, q in enumerate(attitudes)
    ]
    assert all(map(is_near, fixes, attitudes))
    assert not any(fix.searched for fix in fixes[2:])


def test_stray_light_alone_is_never_an_attitude():
    rng = np.random.default_rng(3)
    for rig in [reference_rig(), *awkward().values()]:
        tracker = Tracker(rig)
        for count in rng.integers(4, 30, 40):
            assert tracker.process_spots(rng.uniform(400, 1400, (count, 2))).status == "unmatched"


def test_another_rigs_leds_are_never_an_attitude():
    rng = np.random.default_rng(4)
    leds_m = np.array(scattered(16, 0.04))
    tracker = Tracker(rig_of(leds_m))
    for other in (rig_of(leds_m * [-1, 1, 1]), rig_of(leds_m * 1.1), reference_rig()):
        for q in random_attitudes(rng, 30):
            assert tracker.process_spots(project_leds(other.model(), q)).status != "ok"


def test_a_hundred_ghosts_do_not_hide_the_leds():
    rig, rng = asymmetric()["stepped 20"], np.random.default_rng(5)
    for q in random_attitudes(rng, 10):
        spots_px = spot_set(rig.model(), q, rng, ghosts=100).xy_px
        assert is_near(Tracker(rig).process_spots(spots_px), q)


@pytest.mark.parametrize(
    ("spots_px", "status"),
    [
        ([], "dark"),
        ([[np.nan, 1.0], [np.inf, 2.0]], "dark"),
        (reference_spots(attitude(0))[:3], "sparse"),
        (np.full((30, 2), 900.0), "unmatched"),
        (np.random.default_rng(0).uniform(0, 1500, (5000, 2)), "crowded"),
        (reference_spots(attitude(0, pitch_deg=36)), "tilted"),
    ],
)
def test_a_frame_without_an_answer_never_repeats_the_last(spots_px, status):
    tracker = Tracker(reference_rig())
    assert tracker.process_spots(reference_spots(attitude(0))).status == "ok"
    fix = tracker.process_spots(spots_px)
    assert (fix.status, fix.quaternion, fix.sigma_arcsec, fix.leds) == (status, None, None, 0)


def test_a_knocked_camera_is_not_read_as_tilt():
    rng = np.random.default_rng(6)
    knocked = replace(reference_rig(), pivot_in_camera_m=(0.0005, 0.0, 1.27)).model()
    uncorrected = replace(reference_rig(), tracker=TrackerSettings(correct_drift=False))
    for q in random_attitudes(rng, 30):
        spots_px = spot_set(knocked, q, rng, noise_px=0.01).xy_px
        assert Tracker(uncorrected).process_spots(spots_px).status == "displaced"
        fix = Tracker(reference_rig()).process_spots(spots_px)
        error_arcsec = np.abs(attitude_error_arcsec(fix.quaternion, q))
        assert (error_arcsec < np.minimum(3 * np.array(fix.sigma_arcsec), 300)).all()


def test_the_sign_is_continuous_through_half_turns_and_gaps():
    tracker, quaternions = Tracker(reference_rig()), []
    for yaw_deg in range(0, 721, 2):
        if yaw_deg % 100 == 78:
            tracker.process_spots([])
        q = attitude(yaw_deg, pitch_deg=0.0)
        fix = tracker.process_spots(reference_spots(q))
        assert is_near(fix, q)
        quaternions.append(fix.quaternion)
    assert np.abs(np.diff(quaternions, axis=0)).max() < 0.02
