"""Real logs against motion capture, with a geometry of our own."""

import json
from functools import cache

import numpy as np
import pytest

import airtruth
from airtruth.arrays import rms
from airtruth.lighthouse.geometry.moved import check_geometry
from support.command import run
from support.lighthouse import real
from support.lighthouse_rooms import ok_errors, our_geometry, real_tracking

geometry = cache(our_geometry)


@pytest.mark.parametrize(
    ("name", "use_imu", "shares", "rms_m", "over_sigma"),
    [
        ("lh1_crossingBeam_flight/log01", True, (0.90, 0.90), 0.0035, 1.15),
        ("lh1_crossingBeam_move/log04", True, (0.51, 0.66), 0.014, 0.73),
        ("lh2_kalman_flight/log01", True, (0.95, 0.95), 0.003, 1.2),
        ("lh2_crossingBeam_move/log00", True, (0.90, 0.95), 0.006, 0.72),
        ("lh2_crossingBeam_jitter/log04", False, (0.95, 0.95), 0.001, None),
    ],
)
def test_no_ok_row_is_wrong_and_the_sigmas_fit(name, use_imu, shares, rms_m, over_sigma):
    tracking = real_tracking(real(name), geometry(real(""), int(name[2])), use_imu)
    for smooth, least_share in zip((False, True), shares, strict=True):
        share, errors_m, sigmas_m = ok_errors(tracking, smooth)
        sizes_m, ratios = np.linalg.norm(errors_m, axis=1), errors_m / sigmas_m
        assert share > least_share and rms(sizes_m) < rms_m
        assert not ((sizes_m > 0.05) & (np.abs(ratios).max(axis=1) > 6)).any()
        # A resting log shows the jitter, and not the geometry's error that the sigmas allow for.
        assert over_sigma is None or rms(ratios) == pytest.approx(over_sigma, rel=0.2)
    if "move" in name and use_imu:
        assert check_geometry(tracking.recording).suspects == []


def test_a_log_of_ordinary_firmware_is_within_four_millimetres():
    folder = real("stock_firmware")
    outcome = run(
        *("lighthouse", "evaluate", folder / "log19", "--config", folder / "geometry.yaml"),
        *("--truth", folder / "mocap19.csv", "--json"),
    )
    record = json.loads(outcome.out)
    assert record["passed"] and record["truth"]["smoother_ok"]["samples"] > 4700
    for score in (record["truth"][name] for name in ("filter_ok", "smoother_ok")):
        assert score["rms_m"] < 0.004 and score["attitude_rms_rad"] < np.radians(2.3)


def test_a_log_of_ordinary_firmware_gives_its_stations():
    folder = real("stock_firmware")
    theirs = airtruth.lighthouse.load_config(folder / "geometry.yaml")
    ours = airtruth.lighthouse.calibrate(
        [folder / "log19"], theirs, station_distance=(0, 2, 6.961), keep_frame=True
    ).config
    for number, pose in theirs.poses.items():
        assert np.linalg.norm(ours.poses[number].origin_m - pose.origin_m) < 0.045
