import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import airtruth
from airtruth.rotations import from_rotation, to_rotation
from support.command import run
from support.pendulum import UP, columns, gyro_rates, observe, swing, wandering, write_imu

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


def waved(t):
    angles = [0.3 * np.sin(0.9 * t + 0.03 * t**2), 0.25 * np.sin(1.3 * t), 0.8 * np.sin(0.31 * t)]
    return Rotation.from_rotvec(np.transpose(angles))


@pytest.fixture
def gyro(rng):
    """Compares a gyro whose rates are `change`d, 7.3 s ahead of us."""

    def both(change, path=waved):
        time_s = np.arange(2, 28, 0.02)
        rates = change(gyro_rates(path, time_s, MOUNTING) + rng.normal(0, 1e-3, (len(time_s), 3)))
        table = {"t": time_s + 7.3, **dict(zip(["gx", "gy", "gz"], rates.T, strict=True))}
        return airtruth.compare(columns(*observe(path, rng, 30, 25)), table)

    return both


@pytest.mark.parametrize("unit", [1.0, 180 / np.pi])
def test_a_gyro_in_either_unit(gyro, unit):
    scale, bias = np.array([1.02, 0.99, 1.0]), np.array([0.01, -0.02, 0.005])
    found = gyro(lambda rates: (rates * scale + bias) * unit)
    turn_deg = (to_rotation(found.mounting_wxyz) * MOUNTING.inv()).as_rotvec(degrees=True)
    scores = np.r_[
        (found.clock_offset_s - 7.3) / found.clock_offset_sigma_s,
        turn_deg / found.mounting_sigma_deg,
        (found.gyro_scale - scale) / found.gyro_scale_sigma,
        (found.gyro_bias_rad_s - bias) / found.gyro_bias_sigma_rad_s,
    ]
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5
    assert found.clock_offset_sigma_s < 5e-4 and found.gyro_scale_sigma.max() < 1e-3


@pytest.mark.parametrize(
    ("factor", "cause"),
    [([1, 1, -1], "left-handed"), (3.0, r"about (2\.9|3|3\.1) times our rates")],
)
def test_a_gyro_that_is_misread_is_refused(gyro, factor, cause):
    with pytest.raises(airtruth.AirtruthError, match=cause):
        gyro(lambda rates: rates * factor)


def test_a_gyros_report_and_text(record, tmp_path):
    time_s, file, report = np.arange(0, 15, 0.05), tmp_path / "gyro.csv", tmp_path / "report.html"
    np.savetxt(file, np.c_[time_s, gyro_rates(waved, time_s, MOUNTING)], delimiter=",")
    options = ["--columns", "1,2,3,4", "--rotation", "gyro", "--report", report]
    outcome = run("compare", record(waved, seconds=15, rate_hz=20, gaps=False), file, *options)
    assert "Gyro bias" in outcome.out and report.read_text().count("<img") == 1


def test_a_poor_imu_is_measured_and_its_sigmas_cover_the_swings_that_look_alike(path, rng):
    time_s = np.arange(3, 58, 0.05)
    errors_deg = wandering(rng, len(time_s), 0.05, 2.0)
    poor = Rotation.from_rotvec(errors_deg, degrees=True) * WORLD * path(time_s) * MOUNTING
    ours, imu = columns(*observe(path, rng, 60, 10)), columns(time_s + 7.3, from_rotation(poor))
    found = airtruth.compare(ours, imu)
    assert "fit nearly as well" in found.warnings[0]
    assert abs(found.clock_offset_s - 7.3) < found.clock_offset_sigma_s
    found = airtruth.compare(ours, imu, offset_s=7.2)
    assert abs(found.clock_offset_s - 7.3) < 3 * found.clock_offset_sigma_s < 1
    rms_deg = np.linalg.norm(found.difference_rms_arcsec) / 3600
    assert rms_deg == pytest.approx(np.linalg.norm(errors_deg.std(axis=0)), rel=0.15)
