import json

import numpy as np
import pytest

from airtruth.lighthouse.config import load_config
from support.command import run
from support.lighthouse import knocked, real, room, simulate, write_config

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
