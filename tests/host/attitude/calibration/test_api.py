import pickle

import numpy as np
import pytest

import airtruth
from airtruth.attitude.calibration.api import calibrate_pivot
from airtruth.attitude.calibration.live import Collector, for_camera
from airtruth.attitude.rig.examples import starting_rig
from airtruth_device.simulation import CameraMove, Effects
from airtruth_device.simulation.reference import FIXED_LEDS_M
from support.layouts import rig_of, scattered
from support.recordings import Waved

EIGHT = rig_of(scattered(8, 0.03))


def test_a_script_calibrates_in_silence_and_its_spots_solve_again(tmp_path, script, monkeypatch):
    monkeypatch.setattr("airtruth.attitude.calibration.report.report_html", lambda *_: b"")
    waved = Waved(EIGHT, Effects(readout_s=0.015), count=120, rate_hz=4.0)
    result = airtruth.calibrate(waved.rough, iter(waved.frames), rate_hz=4.0)
    assert result.rig.camera.readout_s == pytest.approx(0.015, rel=0.02)
    result.save(tmp_path / "rig.toml")
    assert airtruth.load_rig(tmp_path / "rig.toml") == result.rig
    assert airtruth.calibrate(waved.rough, tmp_path / "rig.spots.csv").rig == result.rig
    assert script.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([], {}, "too few frames"),
        ([np.ones((5, 2)), np.ones((5, 3))], {}, "frame 1 is not spots"),
        ([[[1, 2], [3]]], {}, "frame 0 is not spots"),
        ([np.zeros((40, 40), np.uint8)], {}, "frame 0"),
        ([np.ones((5, 2))] * 3, {"times_s": [0.0, 0.1]}, "frame 2 has no time"),
        ([], {"rate_hz": 0}, "frames a second"),
        ([], {"boards": "flat"}, "coplanar, free"),
    ],
)
def test_bad_input_is_named(frames, options, message):
    with pytest.raises(airtruth.AirtruthError, match=message) as caught:
        airtruth.calibrate(EIGHT, frames, **options)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_new_pivot_keeps_lens_and_shutter_and_finds_the_fixed_leds_again():
    def waved(*moves):
        effects = Effects(
            (0.002, 0.001), 0.05, readout_s=0.015, fixed_leds_m=FIXED_LEDS_M, moves=moves
        )
        return Waved(EIGHT, effects, count=150, rate_hz=5.0)

    rig, later = waved().calibrate().rig, waved(CameraMove(shift_m=(0.003, 0.0, 0.0)))
    moved = calibrate_pivot(rig, later.frames, times_s=later.times_s)
    assert moved.shift_m[:2] == pytest.approx([0.003, 0.0], abs=2e-5)
    assert moved.rig.camera == rig.camera
    assert np.array(moved.rig.fixed.seen_px) == pytest.approx(
        later.scene(0).pixels(1.0)[8:], abs=0.02
    )


def test_live_views_are_new_though_most_spots_are_fixed_leds():
    waved = Waved(rig_of(scattered(6)), Effects(fixed_leds_m=FIXED_LEDS_M), count=40, rate_hz=1.0)
    collector = Collector(waved.rough, 40)
    for xy_px, time_s in zip(waved.frames, waved.times_s, strict=True):
        collector.add(xy_px, time_s)
    assert collector.recording.times_s == waved.times_s.tolist()
    assert collector.coverage.yaw_sectors >= 10


def test_a_camera_lends_its_readout_time_to_a_rig_without_one():
    rig = for_camera(starting_rig(), {"readout_s": 0.02}, "port")
    assert rig.camera.readout_s == 0.02
    assert for_camera(rig, {"readout_s": 0.03}, "port") == rig
