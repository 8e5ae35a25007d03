"""What `track` adds on request, and what it says of drift."""

from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.rates import smoothed
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tracking import recording
from airtruth.rotations import attitude_error_arcsec, from_rotation, to_rotation
from airtruth_device.simulation import spot_set
from support.command import run
from support.motions import motion, numbers

UP = (0.0, 0.6, 0.8)
TIME_S = np.arange(220) / 55 + np.random.default_rng(0).uniform(0, 0.005, 220)
ATTITUDES, RATE = motion("swinging", TIME_S)
RATES = [f"{kind}_{axis}_rad_s" for kind in ("rate", "rate_sigma") for axis in "xyz"]


def record(path, shift_m=0.0):
    rig, rng = reference_rig(), np.random.default_rng(1)
    x, y, z = rig.pivot_in_camera_m
    model = replace(rig, pivot_in_camera_m=(x + shift_m, y, z)).model()
    lines = ["frame,x_px,y_px,time_s\n"]
    for frame, wxyz in enumerate(from_rotation(ATTITUDES)):
        spots = spot_set(model, wxyz, rng, noise_px=0.03).xy_px
        for x, y in spots[: 2 if 100 <= frame < 105 else None]:
            lines.append(f"{frame},{x:.5f},{y:.5f},{TIME_S[frame]:.9f}\n")
    path.write_text("".join(lines))
    return path


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("track")
    save_rig(replace(reference_rig(), level=Level(UP, 4.0, "pose")), folder / "rig.toml")
    return folder / "rig.toml", record(folder / "spots.csv")


def test_rates_follow_the_truth_across_blocks(inputs, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_ROWS", 110)
    monkeypatch.setattr(smoothed, "RUN_UP_FRAMES", 40)
    outcome = run("track", *inputs, "--rates")
    cells = numbers(outcome.rows, *RATES)
    assert [int(row["frame"]) for row in outcome.rows] == list(range(220))
    assert list(np.flatnonzero(np.isnan(cells[:, 0]))) == list(range(100, 105))
    assert 0.5 < np.nanstd((cells[:, :3] - RATE) / cells[:, 3:]) < 1.3
    assert "Warning" not in outcome.err


def test_track_and_export_agree_on_the_level_frame(inputs, tmp_path):
    options = ["--level", "--euler", "ZXY"]
    outcome = run("track", *inputs, *options)
    assert "4 arcsec" in outcome.err
    assert run("track", *inputs, "-o", tmp_path / "n.csv").status == 0
    later = run("export", tmp_path / "n.csv", *options, "--rig", inputs[0]).rows
    assert set(later[0]) == set(outcome.rows[0])
    names = ["qw", "qx", "qy", "qz", "euler_ZXY_1_rad", "euler_ZXY_3_rad"]
    found = numbers(outcome.rows, *names)
    np.testing.assert_allclose(found, numbers(later, *names), atol=1e-9)
    up_in_body = to_rotation(found[0, :4]).inv().apply([0, 0, 1])
    np.testing.assert_allclose(up_in_body, ATTITUDES[0].inv().apply(UP), atol=1e-3)
    assert {row["reference_frame"] for row in outcome.rows} == {"L"}


def test_a_moved_camera_is_corrected_or_else_warned_of(inputs, tmp_path):
    moved = record(tmp_path / "moved.csv", 60e-6)
    corrected, left = (run("track", inputs[0], moved, *x) for x in ([], ["--no-drift-correction"]))
    assert "Drift: The image has moved by 0.1" in corrected.err and "Warning" not in corrected.err
    assert left.err.count("the camera has moved") == 1

    def errors_arcsec(outcome):
        return attitude_error_arcsec(
            numbers(outcome.rows[110:], "qw", "qx", "qy", "qz"), from_rotation(ATTITUDES[110:])
        )

    change_arcsec = np.linalg.norm(errors_arcsec(corrected) - errors_arcsec(left), axis=1)
    assert numbers(corrected.rows[110:], "correction_arcsec")[:, 0] == pytest.approx(
        change_arcsec, rel=0.05
    )
    assert np.abs(errors_arcsec(corrected).mean(axis=0)).max() < 20 < change_arcsec.min()
    assert not numbers(left.rows[110:], "correction_arcsec").any()
    sigmas_arcsec = numbers(left.rows[110:], *(f"sigma_{axis}_arcsec" for axis in "xyz"))
    assert np.abs(errors_arcsec(left) / sigmas_arcsec).max() < 3


def test_rates_without_times_say_what_they_assume(inputs, tmp_path):
    (tmp_path / "spots.csv").write_text("frame,x_px,y_px\n0,1,1\n")
    assert "assume 55 Hz" in run("track", inputs[0], tmp_path / "spots.csv", "--rates").err
