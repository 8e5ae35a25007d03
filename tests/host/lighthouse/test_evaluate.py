import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.lighthouse.config import load_config
from support.command import run
from support.lighthouse import knocked, real, room, simulate, wander, write_config

PAIR, THREE = room([2, 7]), room([2, 7, 9])


@pytest.fixture
def evaluate(tmp_path):
    def evaluated(flight, system, *options):
        log = flight.write(tmp_path / "log") if hasattr(flight, "write") else flight
        config = write_config(tmp_path / "config.yaml", system)
        outcome = run("lighthouse", "evaluate", log, "--config", config, "--json", *options)
        return json.loads(outcome.out) if outcome.status == 0 else outcome.err

    return evaluated


def test_a_true_configuration_leaves_only_noise(evaluate, tmp_path):
    record = evaluate(simulate(PAIR, seconds=5), PAIR, "-o", tmp_path / "report.html")
    assert record["passed"] and record["moved_stations"] == []
    assert [(r["station"], r["sweep"]) for r in record["residuals"]] == [
        (2, 0),
        (2, 1),
        (7, 0),
        (7, 1),
    ]
    assert all(4e-5 < r["rms_rad"] < 7e-5 for r in record["residuals"])
    assert (tmp_path / "report.html").read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("system", "station", "turn_deg", "shift_m", "named"),
    [
        (PAIR, 7, (0, 0.3, 0.3), (0, 0, 0), [7]),
        (PAIR, 2, (0, 0, 20), (0, 0, 0), [2]),
        (PAIR, 7, (0, 0, 0), (0.1, 0, 0.1), [2, 7]),
        (THREE, 7, (0, 0, 0), (0.05, 0, 0.05), [7]),
    ],
)
def test_a_moved_station_is_named(evaluate, system, station, turn_deg, shift_m, named):
    record = evaluate(simulate(knocked(system, station, turn_deg, shift_m)), system)
    assert record["moved_stations"] == named and "has moved" in record["verdict"]


def test_a_knock_during_the_log_is_timed(evaluate):
    flight, later = simulate(PAIR), simulate(knocked(PAIR, 2, (0, 1, 1)))
    after = flight.stamp_s > 17
    flight.raw[after], flight.corrected[after] = later.raw[after], later.corrected[after]
    assert evaluate(flight, PAIR)["verdict"].startswith("Station 2 has moved at about 17.")


@pytest.mark.parametrize("station", [0, 1])
def test_a_turned_station_is_named_in_a_real_room(evaluate, station):
    folder = real("lh1_crossingBeam_flight")
    system = knocked(load_config(folder / "system-config.yaml").system(), station, (0, 0, 2))
    assert evaluate(folder / "log01", system)["moved_stations"] == [station]


@pytest.mark.parametrize(("start_s", "end_s"), [(3, 6), (8, 11)])
def test_bad_sweeps_are_not_called_a_moved_station(evaluate, start_s, end_s):
    flight = simulate(PAIR).reflect(PAIR, 2, start_s, end_s, (0, 0, 1.5), (1, 0.3, 0.5))
    record = evaluate(flight, PAIR)
    assert record["passed"] and record["moved_stations"] == []


@pytest.mark.parametrize(
    "header", ["time_s,x_m,y_m,z_m,qx,qy,qz,qw", "timestamp,x,y,z,q0,q1,q2,q3"]
)
def test_a_capture_on_its_own_clock_and_axes_is_laid_over_the_log(evaluate, tmp_path, header):
    time_s, world = np.arange(-3, 8, 0.005), Rotation.from_rotvec([0.1, 0.2, 2])
    position_m, attitude = wander(time_s)
    wobble = Rotation.from_rotvec(np.outer(np.sin(9 * time_s), [0, 0.05, 0]))
    q = (world * attitude * wobble * Rotation.from_rotvec([0.3, 0, 1])).as_quat()
    table, truth = (
        np.column_stack([time_s + 1.7e9, world.apply(position_m) + 3, q]),
        tmp_path / "t.csv",
    )
    np.savetxt(
        truth, np.delete(table, range(900, 1100), 0), "%.6f", ",", header=header, comments=""
    )
    score = evaluate(simulate(PAIR), PAIR, "--truth", truth)["truth"]["smoother_ok"]
    assert score["rms_m"] < 5e-4 and 650 < score["samples"] < 700
    assert score["attitude_rms_rad"] == pytest.approx(0.05 / 2**0.5, rel=0.05)
    table[:, 1:4] *= 1000
    np.savetxt(truth, table, "%.6f", ",", header=header, comments="")
    assert "in seconds and metres" in evaluate(tmp_path / "log", PAIR, "--truth", truth)


def test_one_station_cannot_be_checked(evaluate):
    record = evaluate(simulate(room([4]), seconds=2), room([4]))
    assert not record["passed"] and "cannot be checked" in record["verdict"]


def test_a_capture_that_does_not_belong_is_refused(evaluate, tmp_path):
    folder, truth = real("lh2_crossingBeam_jitter"), tmp_path / "truth.npy"
    system = load_config(folder / "system-config.yaml").system()
    for table, message in [
        (np.zeros((50, 3)), "shape (50, 3)"),
        (np.arange(200.0).reshape(50, 4), "Give the capture of this log"),
        (np.array(["text"], object), "not a whole NumPy array"),
    ]:
        np.save(truth, table)
        assert message in evaluate(folder / "log00", system, "--truth", truth)
