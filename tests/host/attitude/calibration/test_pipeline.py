from dataclasses import replace

import numpy as np
import pytest

from airtruth import AirtruthError
from airtruth.attitude.calibration import pipeline, recording
from airtruth.attitude.calibration.identify.labels import label_with_moved_pivot, seed
from airtruth.attitude.calibration.live import IDLE_S, Collector
from airtruth.attitude.calibration.parameters import BODY_ORIGIN, PIVOT, Parameters
from airtruth.attitude.calibration.pipeline import calibrate
from airtruth.attitude.rig.description import vector
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import to_rotation
from airtruth_device.simulation import platform_motion
from support.layouts import asymmetric, awkward, rig_of, scattered
from support.recordings import (
    errors_arcsec,
    labelled,
    record,
    swings,
    with_board,
    with_board_moved,
    worst_error_deg,
)

NOMINAL = reference_rig()
LAYOUTS = asymmetric() | awkward()
KEYLESS = with_board(NOMINAL, 0, leds_m=NOMINAL.boards[0].leds_m[:5])


@pytest.mark.parametrize("name", LAYOUTS)
def test_any_layout_is_identified_among_ghosts(name):
    nominal = LAYOUTS[name]
    hidden = (len(nominal.model().leds_from_pivot_m) - 1) // 4
    true, _, frames = record(nominal, len(name), hidden=hidden, ghosts=4, outliers=0.02)
    assert worst_error_deg(calibrate(nominal, frames).rig, true) < 0.5


@pytest.mark.parametrize(
    "conditions",
    [
        {"noise_px": 0.3, "led_sigma_m": 2e-4, "outliers": 0.04},
        {"noise_px": 0.005, "led_sigma_m": 2e-4, "outliers": 0.04},
        {"wxyz": platform_motion(np.linspace(0, 13, 150), 10.0)},
    ],
)
def test_good_data_passes_without_a_warning(conditions):
    true, _, frames = record(NOMINAL, hidden=3, ghosts=3, **conditions)
    result = calibrate(NOMINAL, frames)
    assert result.warnings == []
    assert result.fit.noise_px == pytest.approx(conditions.get("noise_px", 0.05), rel=0.1)
    assert result.fit.built.left_out_px == pytest.approx(result.fit.noise_px, rel=0.2)
    wxyz, pixels = labelled(true, np.random.default_rng(5), 300, result.fit.noise_px)
    aligned = errors_arcsec(result.rig, pixels, wxyz)[1]
    assert aligned == pytest.approx(result.full_range.aligned, rel=0.25)


@pytest.mark.parametrize("board", [1, 2])
def test_a_consistent_mislabelling_is_undone(board, monkeypatch):
    """The first labels come from a rig whose key LED is on the wrong board."""
    x_m, y_m, _ = NOMINAL.boards[board].origin_m
    key_m = (0.05 * np.sign(x_m), 0.05 * np.sign(y_m), 0.0)
    wrong = Parameters(with_board(KEYLESS, board, leds_m=(*KEYLESS.boards[board].leds_m, key_m)))
    true, _, frames = record(NOMINAL, ghosts=2)
    misled = wrong.rig(seed(wrong, frames).state.x)
    misled = with_board(misled, board, leds_m=misled.boards[board].leds_m[:5])
    leds_m = np.array(misled.model().leds_from_pivot_m)

    def recognise(parameters, frames):
        x = np.zeros(parameters.count)
        x[: PIVOT.stop] = seed(wrong, frames).state.x[: PIVOT.stop]
        shifts_m = leds_m - np.delete(parameters.nominal.leds_m, 5, axis=0)
        x[BODY_ORIGIN] = shifts_m[:5].mean(axis=0)
        x[np.delete(parameters.leds, 5, axis=0)] = shifts_m - x[BODY_ORIGIN]
        for b, own in enumerate(np.split(np.delete(parameters.leds, 5, axis=0), 4)):
            x[parameters.boards[b, :3]] = x[own].mean(axis=0)
            x[own] -= x[own].mean(axis=0)
        assert worst_error_deg(parameters.rig(x), true) > 80
        return x, pipeline.label(parameters.rig(x), frames)

    monkeypatch.setattr(pipeline, "recognise", recognise)
    assert worst_error_deg(calibrate(NOMINAL, frames).rig, true) < 0.5


def slipping(rig, progress):
    return with_board_moved(rig, 2, [5e-4 * (progress > 0.6), 0, 0])


def drifting(rig, progress):
    return replace(
        rig, pivot_in_camera_m=vector(np.add(rig.pivot_in_camera_m, [1e-4 * progress, 0, 0]))
    )


@pytest.mark.parametrize(
    ("cause", "conditions"),
    [
        ("too few frames", {"count": 12}),
        ("hardly moved", {"wxyz": swings(0.1, 0.1, 0.1)}),
        ("yaw only", {"wxyz": swings(180, 0.5, 0.5)}),
        ("too few different", {"wxyz": np.repeat(swings(180, 20, 20, 4), 20, axis=0)}),
        ("loose board: 'c'", {"disturb": slipping}),
    ],
)
def test_a_poor_recording_fails_with_its_cause(cause, conditions):
    result = calibrate(NOMINAL, record(NOMINAL, **conditions).frames)
    with pytest.raises(AirtruthError, match=cause):
        _ = result.rig


def test_a_camera_that_drifts_is_named_and_taken_out():
    frames = record(NOMINAL, disturb=drifting, noise_px=0.01).frames
    result = calibrate(NOMINAL, frames)
    assert "camera and the pivot moved against each other" in result.warnings[0]
    assert "0.1 mm" in result.warnings[0] or "0.09" in result.warnings[0]
    assert result.fit.noise_px == pytest.approx(0.01, rel=0.05)


def typo(x_m):
    return with_board(NOMINAL, 1, leds_m=((x_m, 0.0, 0.0), *NOMINAL.boards[1].leds_m[1:]))


def camera(**changes):
    return replace(NOMINAL, camera=NOMINAL.camera.replace(**changes))


@pytest.mark.parametrize(
    ("cause", "built", "start"),
    [
        ("LED 1 of board 'b' seems to be 3", NOMINAL, typo(0.0032)),
        ("LED 1 of board 'b' seems to be 1", NOMINAL, typo(0.016)),
        ("wrong layout", rig_of(scattered(8)), rig_of(scattered(8, seed=1))),
        ("mirrored", rig_of(scattered(8)), rig_of(np.array(scattered(8)) * [-1, 1, 1])),
        ("ambiguous", KEYLESS, NOMINAL),
        ("wrong camera or lens", NOMINAL, camera(focal_px=(2300.0, 2300.0))),
        ("outside the rig's image", NOMINAL, camera(width_px=1280, height_px=1024)),
    ],
)
def test_a_wrong_rig_fails_with_its_cause(cause, built, start):
    assert cause in calibrate(start, record(built, count=40).frames).problem


def test_a_dead_led_is_a_warning():
    built = with_board(NOMINAL, 3, leds_m=NOMINAL.boards[3].leds_m[:4])
    result = calibrate(NOMINAL, record(built, ghosts=3).frames)
    assert result.passed
    assert "LED 5 of board 'd'" in result.warnings[0]


def test_a_long_recording_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(recording, "MAX_FRAMES", 40)
    frames = [[], *record(NOMINAL, count=130).frames]
    assert calibrate(NOMINAL, iter(frames)).recording.numbers == list(range(1, 131, 4))


def test_a_moved_pivot_is_found_from_a_good_rig():
    true, wxyz, frames = record(NOMINAL, hidden=3, ghosts=3)
    stale = replace(
        true, pivot_in_camera_m=vector(np.add(true.pivot_in_camera_m, [0.04, -0.03, 0.05]))
    )
    rig, labels = label_with_moved_pivot(stale, frames)
    assert rig.pivot_in_camera_m == pytest.approx(true.pivot_in_camera_m, abs=1e-4)
    assert len(labels.frames) > 0.9 * len(frames)
    assert np.abs(labels.attitudes - to_rotation(wxyz[labels.frames]).as_matrix()).max() < 0.005


def test_live_collection_asks_for_what_is_missing():
    collector = Collector(NOMINAL, 40)
    for frame in record(NOMINAL, wxyz=swings(40, 20, 20, 45)).frames:
        collector.add(frame, 0.0)
    assert collector.status().endswith("turn it further round")
    for frame in record(NOMINAL, wxyz=swings(180, 20, 20, 60)).frames:
        collector.add(frame, 0.0)
    assert collector.is_complete


def test_live_collection_gives_up_on_a_platform_at_rest():
    frames = iter(record(NOMINAL, wxyz=swings(0, 0, 0), hidden=3, ghosts=3).frames)
    collector, ticks, said = Collector(NOMINAL, 40), iter(range(999)), []
    collector.collect(((frame, 0.0) for frame in frames), said.append, 999, lambda: next(ticks))
    assert said[-1] == "1/40 views: move the platform"
    assert len(list(frames)) == 80 - IDLE_S - 2
