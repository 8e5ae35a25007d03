"""`airtruth.balance` on what platforms and their logs have beyond a pendulum."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import airtruth
from airtruth.attitude.dynamics import free_motion
from support.needs import need_shared
from support.pendulum import INERTIA, MASS_KG, OFFSET_M, columns, observe, swing

BODY = {"mass_kg": MASS_KG, "inertia_kg_m2": INERTIA}
WHEEL_NMS = np.array([0.02, 0.0, 0.1])


@pytest.fixture
def log(rng):
    return lambda **motion: columns(*observe(swing(40, **motion), rng, 40, 10, 10))


def assert_within_3_sigma(found, most_sigma_m):
    assert (np.abs(found.com_offset_m - OFFSET_M) < 3 * found.com_offset_sigma_m).all()
    assert found.com_offset_sigma_m.max() < most_sigma_m


def test_a_constant_wheel_is_fitted_or_given(log, script):
    table = log(wheel=lambda t: WHEEL_NMS)
    fitted = airtruth.balance(table, BODY)
    assert_within_3_sigma(fitted, 2e-7)
    assert fitted.wheel_momentum_nms == pytest.approx(WHEEL_NMS, abs=1e-4)
    assert fitted.warnings == []
    given = airtruth.balance(table, BODY | {"wheel_momentum_nms": WHEEL_NMS})
    assert_within_3_sigma(given, 2e-8)
    assert not given.wheel_momentum_sigma_nms.any()


def test_a_turbine_torque(log):
    found = airtruth.balance(log(body_torque=np.array([2e-4, -1e-4, 5e-5])), BODY)
    assert_within_3_sigma(found, 2e-7)
    assert found.turbine_torque_nm[:2] == pytest.approx([2e-4, -1e-4], abs=2e-5)
    assert found.sag_m is found.wheel_momentum_nms is None


def test_sag(log):
    found = airtruth.balance(log(sag_m=np.array([30e-6, 10e-6, 8e-6])), BODY)
    assert_within_3_sigma(found, 4e-5)
    assert found.sag_m[0, 0] - found.sag_m[1, 1] == pytest.approx(20e-6, rel=0.05)


def test_sag_that_hides_is_allowed_for_apart(rng):
    path = swing(30, tilt=(0.05, 0.03, 0), sag_m=np.array([10e-6, 10e-6, 0]))
    found = airtruth.balance(columns(*observe(path, rng, 30, 10, 60)), BODY)
    assert found.sag_m is None
    assert 0.5 < (found.com_offset_m - OFFSET_M)[2] / found.unseen_sag_sigma_m < 1.1


def test_the_inertias_stated_sigma_passes_into_the_offset(log):
    body = BODY | {"inertia_kg_m2": 1.05 * INERTIA, "inertia_sigma_kg_m2": 0.05 * np.abs(INERTIA)}
    found = airtruth.balance(log(), body)
    scores = (found.com_offset_m - OFFSET_M) / found.com_offset_sigma_m
    assert scores == pytest.approx(np.sign(OFFSET_M), abs=0.15)


@pytest.mark.parametrize(
    ("names", "cause"),
    [("qz qw qx qy", "scalar last"), ("qw qx qy qz", "--inverse")],
)
def test_a_misread_quaternion_is_named(log, names, cause):
    table = log()
    parts = [table[name] for name in ("qw", "qx", "qy", "qz")]
    table |= zip(names.split(), parts, strict=True)
    with pytest.raises(airtruth.AirtruthError, match=cause):
        airtruth.balance(table, BODY, inverse=cause == "--inverse")


def test_times_in_the_wrong_unit_are_refused_before_any_fit(log):
    table = log()
    with pytest.raises(airtruth.AirtruthError, match="--time-unit"):
        airtruth.balance(table | {"time_s": table["time_s"] * 1e3}, BODY)


def test_of_a_decaying_log_the_part_with_the_swing_is_used(rng, monkeypatch):
    monkeypatch.setattr(free_motion, "_PART_STEPS", 1)
    monkeypatch.setattr(free_motion, "_PART_S", 20.0)
    path = swing(80, drag=0.08, torque=lambda t: 1e-4 * np.sin(np.array([0.3, 0.9, 1.1]) * t))
    found = airtruth.balance(columns(*observe(path, rng, 80, 10, gaps=False)), BODY)
    assert "from 0 to 20 s" in found.warnings[-1]
    assert np.abs(found.com_offset_m - OFFSET_M).max() < 5e-6


def test_a_long_log_is_used_whole_if_the_model_holds(log, monkeypatch):
    monkeypatch.setattr(free_motion, "_PART_STEPS", 1)
    monkeypatch.setattr(free_motion, "_PART_S", 15.0)
    table = log()
    found = airtruth.balance(table, BODY)
    assert (found.fit["rows"], found.warnings) == (len(table["qw"]), [])


def test_the_real_long_log():
    body = {"mass_kg": 4.917, "inertia_kg_m2": np.diag([0.0536, 0.0503, 0.0145])}
    log = need_shared("data/air-bearing") / "high_initial_angular_vel.csv"
    found = airtruth.balance(log, body, up="y")
    assert found.com_offset_m * 1e3 == pytest.approx([-0.36, -18.9, -0.09], rel=0.01, abs=0.02)


def test_too_few_rows_are_put_down_to_their_cause(log):
    table = log()
    with pytest.raises(airtruth.AirtruthError, match="--from-s and --to-s leave 0 rows"):
        airtruth.balance(table, BODY, from_s=100)
    table = {name: values * (1 if name == "time_s" else np.nan) for name, values in table.items()}
    with pytest.raises(airtruth.AirtruthError, match="are unmatched"):
        airtruth.balance(table | {"status": ["unmatched"] * len(table["qw"])}, BODY)


def test_a_disturbed_spin_with_y_up_is_not_called_balanced(rng):
    path = swing(15, rate=(0, 0, 1), torque=lambda t: 1e-3 * np.sin(np.array([0.3, 0.9, 1.1]) * t))
    tipped = Rotation.from_rotvec([-np.pi / 2, 0, 0])
    table = columns(*observe(lambda t: tipped * path(t), rng, 15, 10, gaps=False))
    with pytest.raises(airtruth.AirtruthError, match="table: gravity seems to act along y"):
        airtruth.balance(table, BODY)
