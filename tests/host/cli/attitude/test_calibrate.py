from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from airtruth import load_rig
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import rig_text, save_rig
from airtruth.attitude.rig.level import Level
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.cameras import Settings
from airtruth_device.cameras.clock import SystemClock
from airtruth_device.cameras.sim import SimCamera
from airtruth_device.simulation import Renderer, platform_motion, random_attitudes
from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings, TrackerSettings
from support.command import run
from support.device import cpython_device
from support.recordings import record, swings, with_board, worst_error_deg, write_spots

ROUGH = replace(
    with_board(reference_rig(), 1, name="<b>$x$"),
    detector=DetectorSettings(threshold_counts=12),
    tracker=TrackerSettings(1.5, 10.0),
)
# A small sensor keeps rendering quick.
SMALL = replace(ROUGH, camera=Camera(640, 640, (1300.0, 1300.0), (320.0, 320.0)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_rig(ROUGH, "rough.toml")
    return tmp_path


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("airtruth.attitude.calibration.report.report_html", lambda *_: b"")


def test_a_calibration_is_kept_whole_and_survives_a_failed_one(folder):
    true, _, frames = record(ROUGH, hidden=2, ghosts=2)
    write_spots(folder / "spots.csv", frames)
    assert run("calibrate", "rough.toml", "spots.csv", "-o", "rig.toml").status == 0
    rig, page = load_rig("rig.toml"), Path("rig.html").read_text()
    assert worst_error_deg(rig, true) < 0.2
    assert (rig.detector, rig.tracker) == (ROUGH.detector, ROUGH.tracker)
    assert "Passed." in page and page.count("<img") == 4 and "<b>" not in page
    assert run("calibrate", "rough.toml", "rig.spots.csv").out == Path("rig.toml").read_text()

    before = {path: path.read_bytes() for path in folder.glob("rig.*")}
    write_spots(folder / "spots.csv", record(ROUGH, wxyz=swings(180, 0, 0)).frames)
    outcome = run("calibrate", "rough.toml", "spots.csv", "-o", "rig.toml")
    assert outcome.status == 1 and "yaw only" in outcome.err
    assert "Failed." in Path("rig.failed.html").read_text()
    assert all(path.read_bytes() == data for path, data in before.items())


def test_a_calibrated_rig_can_start_another_calibration(folder, no_report):
    write_spots(folder / "spots.csv", record(ROUGH).frames)
    run("calibrate", "rough.toml", "spots.csv", "-o", "first.toml")
    run("calibrate", "first.toml", "first.spots.csv", "-o", "second.toml")
    options = ("-o", "first.toml", "--method", "paper", "--boards", "free")
    first, second = load_rig("first.toml"), load_rig("second.toml")
    assert second.pivot_in_camera_m == pytest.approx(first.pivot_in_camera_m, abs=5e-5)
    sigmas = (rig.calibration.sigma.pivot_in_camera_m for rig in (first, second))
    assert next(sigmas) == pytest.approx(next(sigmas), rel=0.05)
    assert run("calibrate", "rough.toml", "first.spots.csv", *options).status == 0
    record_ = load_rig("first.toml").calibration
    assert (record_.method, record_.boards, record_.held) == ("paper", "free", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either FRAMES or --port"),
        (["spots.csv", "--views", "50"], "need --port"),
        (["spots.csv", "-o", "rough.toml"], "also an input"),
        (["spots.csv", "-o", "a.toml", "--report", "a.toml"], "two outputs"),
        (["spots.csv"], "too few frames"),
    ],
)
def test_mistakes_write_nothing(folder, arguments, message):
    write_spots(folder / "spots.csv", [np.ones((5, 2))])
    outcome = run("calibrate", "rough.toml", *arguments)
    assert outcome.status and message in outcome.err and not outcome.out
    assert sorted(path.name for path in folder.iterdir()) == ["rough.toml", "spots.csv"]


def test_a_stored_calibrated_rig_opens_whole():
    path = Path(__file__).parents[2] / "fixtures" / "rig_v1_calibrated.toml"
    rig = load_rig(path)
    assert rig.calibration.method == "refined"
    assert len(rig.calibration.sigma.leds_m) == 6
    assert rig_text(rig) == path.read_text()


def test_a_level_is_stored_but_does_not_outlive_a_calibration(folder, no_report):
    levelled = replace(ROUGH, level=Level((0.0, 0.6, 0.8), 2.5, "pose"))
    save_rig(levelled, "rough.toml")
    assert load_rig("rough.toml") == levelled
    write_spots(folder / "spots.csv", record(ROUGH).frames)
    assert "airtruth level" in run("calibrate", "rough.toml", "spots.csv", "-o", "rig.toml").err
    assert load_rig("rig.toml").level is None


def test_images_calibrate(folder, no_report):
    rng = np.random.default_rng(0)
    true = draw_true_rig(SMALL, rng, 5e-5)
    renderer, model = Renderer(true.camera), true.model()
    np.save("frames.npy", [renderer.platform(model, q) for q in random_attitudes(rng, 40)])
    save_rig(SMALL, "rough.toml")
    assert run("calibrate", "rough.toml", "frames.npy", "-o", "rig.toml").status == 0
    assert worst_error_deg(load_rig("rig.toml"), true) < 0.2


def test_from_waving_to_a_stream_that_matches_offline_tracking(folder, no_report):
    true = draw_true_rig(SMALL, np.random.default_rng(0), 5e-5)
    save_rig(SMALL, "rough.toml")
    save_rig(true, "true.toml")
    options = ("--camera", "sim", "--truth", folder / "true.toml")
    with cpython_device(folder, *options) as device:
        outcome = run(
            "calibrate", "rough.toml", "--port", device.port, "--views", 60, "--duration", 6
        )
        assert outcome.status == 0, outcome.err
        assert "/60 views, yaw" in outcome.err
        rows = run("stream", "--port", device.port, "--frames", 20).rows
    rows = [row for row in rows if row["status"] != "lost"]
    numbers = [int(row["frame"]) for row in rows]

    camera = SimCamera(SystemClock(), Settings(rate_hz=55), true.model())
    camera.open()
    np.save("frames.npy", [camera.render(number).copy() for number in numbers])
    offline = run("track", "rough-calibrated.toml", "frames.npy").rows
    live, expected = (
        [[r["q" + axis] for axis in "wxyz"] for r in table] for table in (rows, offline)
    )
    assert np.abs(attitude_error_arcsec(live, expected)).max() < 0.01
    truth = platform_motion(np.array(numbers) / 55, true.max_tilt_deg)
    assert np.abs(attitude_error_arcsec(live, truth)).max() < 600
