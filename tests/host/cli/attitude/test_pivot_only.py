from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from airtruth import load_rig
from airtruth.attitude.calibration import pipeline
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.rig.description import vector
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.attitude.rig.level import Level
from airtruth_device.simulation import random_attitudes, spot_set
from support.command import run
from support.device import cpython_device
from support.recordings import with_board_moved, write_spots

TRUE = draw_true_rig(reference_rig(), np.random.default_rng(0), 5e-5)


def seen(true, count=120, moving=True, seed=1):
    rng, model = np.random.default_rng(seed), true.model()
    wxyz = random_attitudes(rng, count) if moving else [(1.0, 0.0, 0.0, 0.0)] * count
    return [spot_set(model, q, rng, noise_px=0.02, hidden=1, ghosts=1).xy_px for q in wxyz]


def moved(*shift_m):
    return replace(TRUE, pivot_in_camera_m=vector(np.add(TRUE.pivot_in_camera_m, shift_m)))


@cache
def calibrated(method):
    return pipeline.calibrate(reference_rig(), seen(TRUE, 200, seed=2), method).rig


def pivot_only(rig, frames, *options):
    save_rig(rig, "rig.toml")
    write_spots(Path("spots.csv"), frames)
    return run("calibrate", "rig.toml", "spots.csv", "--pivot-only", "-o", "new.toml", *options)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("method", "moving", "shift_m"),
    [
        ("refined", False, (20e-6, 0.0, 0.0)),
        ("refined", True, (0.01, -0.02, 0.005)),
        ("paper", True, (0.0, 3e-4, 0.0)),
    ],
)
def test_only_the_pivot_changes(method, moving, shift_m):
    rig = replace(calibrated(method), level=Level((0.0, 0.6, 0.8), 2.5, "pose"))
    outcome = pivot_only(rig, seen(moved(*shift_m), moving=moving))
    assert outcome.status == 0 and "airtruth level" in outcome.err
    new = load_rig("new.toml")
    found_m = np.subtract(new.pivot_in_camera_m, rig.pivot_in_camera_m)
    # The calibration's own scale is good to about a thousandth.
    assert found_m[:2] == pytest.approx(shift_m[:2], abs=4e-6 + 2e-3 * np.linalg.norm(shift_m))
    assert replace(new, pivot_in_camera_m=rig.pivot_in_camera_m) == rig


REFOCUSED = replace(
    TRUE, camera=TRUE.camera.replace(focal_px=vector(1.01 * np.array(TRUE.camera.focal_px)))
)
SLIPPED = with_board_moved(TRUE, 2, (2e-4, 0, 0))


@pytest.mark.parametrize(
    ("method", "frames", "message"),
    [
        ("refined", lambda: seen(SLIPPED), "does not explain"),
        ("refined", lambda: seen(REFOCUSED), "does not explain"),
        ("paper", lambda: seen(REFOCUSED), "does not explain"),
        (None, lambda: seen(TRUE, 40), "does not explain"),
        ("refined", lambda: seen(TRUE, 60) + seen(moved(3e-5, 0, 0), 60), "during this recording"),
        ("paper", lambda: seen(TRUE, moving=False), "turn the platform"),
        ("refined", lambda: seen(TRUE, 5), "too few frames"),
    ],
)
def test_refusals_write_nothing(folder, method, frames, message):
    outcome = pivot_only(calibrated(method) if method else reference_rig(), frames())
    assert outcome.status == 1 and message in outcome.err
    assert sorted(path.name for path in folder.iterdir()) == ["rig.toml", "spots.csv"]


def test_the_options_of_a_full_calibration_are_refused():
    assert "do not go with" in pivot_only(TRUE, seen(TRUE, 1), "--method", "refined").err


def test_a_device_warns_and_is_put_right(folder):
    save_rig(calibrated("refined"), "rig.toml")
    write_spots(Path("spots.csv"), seen(moved(20e-6, 0, 0), 200))
    with cpython_device(folder, "--camera", f"replay:{folder / 'spots.csv'}") as device:
        port = ("--port", device.port)
        run("flash", "rig.toml", *port)
        run("stream", *port, "--frames", 110)
        status = run("status", *port).out
        assert "Drift:" in status and ("20." in status or "has moved" in status)
        outcome = run("calibrate", "rig.toml", "--pivot-only", *port, "--views", 40)
        assert outcome.status == 0 and "Flashed" in outcome.err
        assert "the camera has moved" not in run("status", *port).out
    found_m = load_rig("rig-calibrated.toml").pivot_in_camera_m[0]
    assert found_m - calibrated("refined").pivot_in_camera_m[0] == pytest.approx(20e-6, abs=3e-6)
