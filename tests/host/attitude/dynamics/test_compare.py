import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.rotations import to_rotation
from support.command import run
from support.pendulum import UP, swing, write_imu

MOUNTING = Rotation.from_rotvec([1.9, -0.7, 1.2])
WORLD = Rotation.from_rotvec([0, 0, 2.2]) * Rotation.align_vectors([[0, 0, 1]], [UP])[0]


@pytest.fixture
def compare(record, tmp_path, rng):
    def both(path, offset_s, *options, time_s=None, seconds=40, **imu):
        time_s = np.arange(6, 55, 0.01) if time_s is None else time_s
        other = write_imu(tmp_path / "imu.csv", path, rng, time_s, offset_s, MOUNTING, WORLD, **imu)
        ours = record(path, seconds=seconds)
        outcome = run("compare", ours, other, "--columns", "t,w,x,y,z", "--json", *options)
        found = json.loads(outcome.out)
        assert found["determined"] == (outcome.status == 0)
        return found

    return both


def mounting_error_deg(found):
    return np.degrees((to_rotation(found["mounting_wxyz"]) * MOUNTING.inv()).magnitude())


@pytest.mark.parametrize(("offset_s", "rate_hz"), [(-17.3217, 100), (1.7e9 + 0.4567, 10)])
def test_finds_the_clock_and_the_mounting(offset_s, rate_hz, path, compare):
    found = compare(path, offset_s, time_s=np.arange(6, 55, 1 / rate_hz), noise_arcsec=40)
    assert abs(found["clock_offset_s"] - offset_s) < min(1e-3, 4 * found["clock_offset_sigma_s"])
    assert mounting_error_deg(found) < 0.01
    assert found["gravity_angle_rms_deg"] < 0.025
    assert found["clock_skew_ppm"] is found["heading_drift_deg_s"] is None
    assert found["warnings"] == []


def test_a_fast_clock_and_a_drifting_heading(path, compare, tmp_path):
    time_s, report = np.arange(0, 40, 0.01), tmp_path / "report.html"
    found = compare(
        path,
        3 + 1e-3 * time_s,
        "--report",
        report,
        time_s=time_s,
        drift=2e-4 * time_s,
        noise_arcsec=50,
    )
    assert found["clock_skew_ppm"] == pytest.approx(1000, abs=100)
    assert found["clock_offset_s"] == pytest.approx(3 + 1e-3 * found["clock_offset_at_s"], abs=1e-3)
    assert found["heading_drift_deg_s"] == pytest.approx(np.degrees(2e-4), rel=0.05)
    assert mounting_error_deg(found) < 0.01
    assert report.read_text().count("<img") == 2


def test_one_axis_gives_the_clock_but_no_mounting(compare):
    found = compare(lambda t: Rotation.from_rotvec(np.outer(np.sin(0.01 * t**2), [0, 0, 1])), 2.5)
    assert found["clock_offset_s"] == pytest.approx(2.5, abs=1e-3)
    assert found["mounting_wxyz"] is None
    assert "one axis only" in found["warnings"][0]


def test_a_motion_that_repeats_needs_a_rough_offset(compare):
    def repeating(t):
        return Rotation.from_rotvec(0.2 * np.sin(np.outer(t, [1, 2, 3]) + np.array([0, 0.4, 1.5])))

    assert "repeats" in compare(repeating, 2.5)["reason"]
    found = compare(repeating, 2.5, "--offset-s", 2.3)
    assert found["clock_offset_s"] == pytest.approx(2.5, abs=1e-3)


@pytest.mark.parametrize(("spin", "reason"), [(0.0, "at rest"), (0.3, "too steady")])
def test_steady_motion_gives_no_clock(spin, reason, compare):
    found = compare(lambda t: Rotation.from_rotvec(np.outer(spin * t, UP)), 1.0)
    assert reason in found["reason"]


def test_the_wrong_convention_is_refused(path, compare):
    assert "better inverted" in compare(path, 1.0, "--inverse")["reason"]


def test_another_run_is_refused(path, record):
    other = record(swing(20, tilt=(-0.1, 0.2, 0), rate=(0.05, 0, 0.12)), "b.csv", seconds=20)
    outcome = run("compare", record(path, seconds=20), other)
    assert (outcome.status, outcome.out) == (1, "")
