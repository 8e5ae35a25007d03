import json

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from airtruth.attitude.dynamics.balance import plan_moves
from airtruth.attitude.dynamics.body import load_body
from airtruth_models.errors import AirtruthError
from support.command import run
from support.needs import need_shared
from support.pendulum import ARCSEC, BODY, INERTIA, OFFSET_M, UP, observe, swing, write_log


def balance(log, body, *options):
    outcome = run("balance", log, "--body", body, "--json", *options)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def assert_near(found, truth_m=OFFSET_M, within_m=1e-6):
    error_m = np.abs(found["com_offset_m"] - truth_m)
    assert error_m.max() < within_m
    assert (error_m < 4 * np.array(found["com_offset_sigma_m"])).all()


def test_finds_the_offset_the_vertical_and_the_move(path, record, body):
    found = balance(record(path), body)
    assert_near(found, within_m=2e-8)
    assert np.linalg.norm(found["up"] - UP) < 5 * ARCSEC
    assert found["fit"]["residuals_white"]
    assert found["fit"]["residual_arcsec"] == pytest.approx([30] * 3, rel=0.05)
    assert found["moves"][0]["move_m"] == pytest.approx(410e-6 * 18 / 0.5, rel=1e-4)
    assert "add ballast" in found["warnings"][0]  # nothing moves along x or y


@pytest.mark.parametrize(
    "motion",
    [
        {"rate": (0.1, 0, 1.5)},
        {"offset_m": np.array([1e-4, 0, 5e-4])},  # top-heavy, so it falls right over
        {"offset_m": np.zeros(3)},
        {"tilt": (0, 0, 0), "rate": (0, 0, 0)},
    ],
)
def test_other_motions(motion, record, body):
    found = balance(record(swing(30, **motion), seconds=30), body)
    assert_near(found, motion.get("offset_m", OFFSET_M))


def test_finds_drag(record, body):
    drag = np.array([0.01, 0.02, 0.004])
    found = balance(record(swing(30, drag=drag), seconds=30), body)
    assert_near(found)
    assert found["drag_nms"] == pytest.approx(drag, rel=0.01)


def test_sigmas_match_the_scatter(path, record, body):
    runs = [balance(record(path, seconds=25, rate_hz=10), body) for _ in range(8)]
    scores = [(found["com_offset_m"] - OFFSET_M) / found["com_offset_sigma_m"] for found in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_unknown_torques_widen_the_sigmas(record, body):
    path = swing(30, torque=lambda t: 1e-4 * np.sin(np.array([0.3, 0.7, 1.1]) * t))
    found = balance(record(path, seconds=30), body)
    assert_near(found, within_m=5e-6)
    assert not found["fit"]["residuals_white"]
    assert "not white" in found["warnings"][0]


def test_slow_measurement_errors_widen_the_sigmas_in_proportion(path, record, rng, body):
    slow = lfilter([0.44], [1, -0.9], rng.normal(size=(1200, 3)), axis=0) * 30 * ARCSEC
    log = record(lambda t: Rotation.from_rotvec(slow) * path(t), rate_hz=20, noise_arcsec=5)
    found = balance(log, body)
    assert_near(found)
    assert 3 < found["fit"]["sigmas_widened_by"] < 10
    assert max(found["com_offset_sigma_m"]) < 1e-7


def test_the_wrong_up_axis_is_named(path, record, body):
    assert (
        "Give --up z" in run("balance", record(path, rate_hz=10), "--body", body, "--up", "y").err
    )


def test_a_push_and_wild_rows_are_left_out(tmp_path, rng, body):
    path = swing(40, torque=lambda t: np.array([0.03, 0, 0.02]) * np.exp(-(((t - 25) / 0.3) ** 2)))
    time_s, wxyz, seen = observe(path, rng, 40, gaps=False)
    wxyz[[0, 300, 301, 302, 900]] = Rotation.from_rotvec(rng.normal(size=(5, 3))).as_quat()
    wxyz[1500, 1] += 0.005
    found = balance(write_log(tmp_path / "log.csv", time_s, wxyz, seen), body)
    assert_near(found, within_m=1e-7)
    assert "pushed the platform near 2" in found["warnings"][0]
    assert found["fit"]["rows_left_out"] >= 6


def test_a_wrong_inertia_is_noticed(path, record, body):
    body.write_text(f"mass_kg = 18\ninertia_kg_m2 = {np.diag([0.55, 0.6, 0.85]).tolist()}")
    found = balance(record(path, seconds=30), body)
    assert_near(found, within_m=2e-5)
    assert "does not fit" in found["warnings"][0]
    used = np.array(found["inertia_used_kg_m2"])
    assert used / np.trace(used) == pytest.approx(INERTIA / np.trace(INERTIA), abs=5e-4)


@pytest.mark.parametrize(("spin", "reason"), [(0.0, "at rest"), (0.4, "only spins")])
def test_steady_motion_gives_no_number(spin, reason, record, body):
    log = record(lambda t: Rotation.from_rotvec(np.outer(spin * t, UP)), seconds=20)
    outcome = run("balance", log, "--body", body, "--json")
    assert outcome.status == 1
    assert reason in outcome.err
    assert json.loads(outcome.out)["com_offset_m"] is None


def test_driven_motion_gives_no_number(record, body):
    def driven(t):
        return Rotation.from_rotvec(0.1 * np.sin(np.outer(t + 0.03 * t**2, [0.5, 1.3, 0.8])))

    outcome = run("balance", record(driven, seconds=25, rate_hz=10), "--body", body)
    assert (outcome.status, outcome.out) == (1, "")
    assert "Check the up axis" in outcome.err


def test_another_systems_table_with_y_up(path, tmp_path, rng, body):
    time_s = np.arange(0, 30, 0.1)
    noise = Rotation.from_rotvec(rng.normal(size=(len(time_s), 3)) * 30 * ARCSEC)
    xyzw = (noise * Rotation.from_rotvec([-np.pi / 2, 0, 0]) * path(time_s)).as_quat() * 0.998
    xyzw[40:45] = 0
    log, report = tmp_path / "<b>$x_.csv", tmp_path / "report.html"
    table = np.c_[1.7e12 + 1e3 * time_s, xyzw]
    np.savetxt(log, table, "%.9f", ";", header="Take 1\nTime (ms);X;Y;Z;W", comments="")
    options = ["--columns", "Time (ms),W,X,Y,Z", "--time-unit", "ms", "--up", "y", "--from-s", 2]
    found = balance(log, body, *options, "--report", report)
    assert_near(found)
    assert 270 < found["fit"]["rows"] <= 275
    assert "&lt;b&gt;" in report.read_text()
    assert "<b>" not in report.read_text()


def test_a_table_that_uses_x_y_and_z_for_rotation_and_position(path, tmp_path, body):
    time_s, log = np.arange(0, 20, 0.1), tmp_path / "take.csv"
    table = np.c_[time_s, path(time_s).as_quat(), np.full((len(time_s), 3), 0.4)]
    header = ",Rotation,Rotation,Rotation,Rotation,Position,Position,Position\nTime,X,Y,Z,W,X,Y,Z"
    np.savetxt(log, table, "%.9f", ",", header=header, comments="")
    assert_near(balance(log, body))
    assert_near(balance(log, body, "--columns", "Time,W,X,Y,Z"))
    mixed = run("balance", log, "--body", body, "--columns", "Time,W,X#2,Y#2,Z#2")
    assert "no unit quaternion" in mixed.err
    assert_near(balance(log, body, "--columns", "Time,W,X#1,Y#1,Z#1"))


def test_real_logs(body):
    body.write_text(
        f"mass_kg = 4.917\ninertia_kg_m2 = {np.diag([0.0536, 0.0503, 0.0145]).tolist()}"
    )
    folder = need_shared("data/air-bearing")
    options = ["--columns", "Time (Seconds),W,X,Y,Z", "--up", "y"]
    found = balance(folder / "tumbling.csv", body, *options)
    assert found["fit"]["swing_miss_arcsec"] < 0.1 * found["fit"]["swing_arcsec"]
    assert not found["fit"]["residuals_white"]

    resting = folder / "no_initial_angular_vel.csv"
    assert "hardly swings" in run("balance", resting, "--body", body, *options).err
    # At rest, the centre of mass hangs below the pivot.
    xyzw = np.loadtxt(resting, delimiter=",", skiprows=1, usecols=(3, 4, 5, 2))
    down = -Rotation.from_quat(xyzw).inv().apply(found["up"]).mean(axis=0)
    offset = found["com_offset_m"] / np.linalg.norm(found["com_offset_m"])
    assert np.degrees(np.linalg.norm(offset - down)) < 0.5


def test_moves_reach_the_target_within_their_travel(body):
    axes = [[1, 0, 0], [0, 2, 0], [0, 0, 1], [0, 0, -1]]
    tables = [f"[[masses]]\nmass_kg = 0.9\naxis = {axis}\n" for axis in axes]
    body.write_text(
        f"{BODY}target_offset_m = [0, 0, -1e-5]\n{''.join(tables)}travel_m = [-1e-3, 1]"
    )
    warnings = []
    plan = plan_moves(load_body(body), OFFSET_M, np.eye(3) * 1e-14, warnings)
    moves_m = [move["move_m"] for move in plan["moves"]]
    assert moves_m == pytest.approx([-0.7e-3, 0.44e-3, 7e-3, -1e-3], rel=1e-6)
    assert plan["com_offset_after_m"] == pytest.approx([0, 0, -1e-5], abs=1e-10)
    assert not warnings


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("mass_kg = 18", "inertia_kg_m2: is missing"),
        ("mass_kg = 18\ninertia_kg_m2 = [[1,0.1,0],[0,1,0],[0,0,1]]", "not symmetric"),
        ("mass_kg = 18\ninertia_kg_m2 = [[1,0,0],[0,-1,0],[0,0,1]]", "below zero"),
        ("mass_kg = 18\ninertia_kg_m2 = [[5e5,0,0],[0,5e5,0],[0,0,5e5]]", "divide kg mm"),
        (BODY + "[[masses]]\nmass_kg = 1\naxis = [0,0,0]", "no direction"),
        (BODY + "[[masses]]\nmass_kg = 500\naxis = [0,0,1]", "line 4.*grams"),
        (BODY.replace("18.0", "18000"), "in grams.*18"),
        (BODY + "inertia_sigma_kg_m2 = 5", "less than the inertia"),
        (BODY + "version = 2", "Upgrade"),
    ],
)
def test_a_bad_body_is_refused(text, problem, body):
    body.write_text(text)
    with pytest.raises(AirtruthError, match=problem):
        load_body(body)


def test_a_double_byte_code_page_is_named(body, capsys):
    body.write_text(BODY + '[[masses]]\nname = "表コ"', "cp932")
    with pytest.raises(AirtruthError, match="Shift-JIS"):
        load_body(body)
