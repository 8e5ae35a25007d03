import json

import numpy as np
import pytest

from support.command import run
from support.pendulum import INERTIA, after_move, observe, swing, wheels, write_log


@pytest.fixture(scope="module")
def driven():
    return swing(20, wheel=wheels)


def assert_found(outcome, within=0.01):
    assert outcome.status == 0, outcome.err
    found = json.loads(outcome.out)
    error = np.abs(found["inertia_kg_m2"] - INERTIA)
    assert error.max() < within * INERTIA[0, 0]
    assert (error < 4.5 * np.array(found["inertia_sigma_kg_m2"])).all()


def with_columns(file, path, rng, momentum):
    time_s, wxyz, seen = observe(path, rng, 20, 25)
    columns = dict(zip(["hx_nms", "hy_nms", "hz_nms"], momentum(time_s).T, strict=True))
    return write_log(file, time_s, wxyz, seen, **columns)


def test_from_wheel_columns(driven, tmp_path, rng, body):
    body.write_text("mass_kg = 18")
    log = with_columns(tmp_path / "log.csv", driven, rng, wheels)
    assert_found(run("inertia", log, "--body", body, "--json"), 0.001)


def test_from_a_noisy_wheel_table_with_a_hole(driven, record, tmp_path, rng, body):
    time_s = np.r_[np.arange(1, 8, 0.05), np.arange(11, 20, 0.05)]
    table = np.c_[time_s, wheels(time_s) + rng.normal(size=(len(time_s), 3)) * 1e-4]
    np.savetxt(file := tmp_path / "wheels.csv", table, "%.7f", ",", header="time_s,a,b,c")
    options = ["--wheels", file, "--wheel-columns", "a,b,c", "--json"]
    assert_found(run("inertia", record(driven, seconds=20, rate_hz=25), "--body", body, *options))


def test_from_a_moved_mass(path, record, body):
    logs = [record(path, seconds=30), record(swing(30, **after_move(-0.02)), "b.csv", seconds=30)]
    assert_found(run("inertia", *logs, "--body", body, "--move", "z=-0.02", "--json"), 0.001)
    assert "no mass named 'w'" in run("inertia", *logs, "--body", body, "--move", "w=1").err
    assert "cannot give the size" in run("inertia", *logs, "--body", body).err


def test_the_wrong_sign_is_named(driven, tmp_path, rng, body):
    log = with_columns(tmp_path / "log.csv", driven, rng, lambda t: -wheels(t))
    assert "Check the sign" in run("inertia", log, "--body", body).err


def test_a_turn_about_one_axis_gives_no_tensor(tmp_path, rng, body):
    def about_z(t):
        return wheels(t) * [0, 0, 1]

    upright = {"offset_m": [0, 0, -4e-4], "up": [0, 0, 1], "inertia": np.diag([0.5, 0.6, 0.8])}
    path = swing(20, tilt=(0, 0, 0), rate=(0, 0, 0), wheel=about_z, **upright)
    log = with_columns(tmp_path / "log.csv", path, rng, about_z)
    outcome = run("inertia", log, "--body", body, "--json")
    assert outcome.status == 1
    assert json.loads(outcome.out)["inertia_kg_m2"] is None
    assert "hardly swings" in outcome.err
