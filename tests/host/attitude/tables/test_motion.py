import calendar
from itertools import combinations

import numpy as np
import pytest

from airtruth.attitude.tables.motion import SIGMA_COLUMNS, read_motion
from airtruth.files.table_time import out_of_order
from airtruth.rotations import attitude_error_arcsec
from airtruth_models.errors import AirtruthError


def read(tmp_path, rows, header="time_s,status,qw,qx,qy,qz"):
    file = tmp_path / "log.csv"
    file.write_text("\n".join([header, *rows, ""]))
    return read_motion(file)


def test_quaternions_come_out_unit_and_continuous(tmp_path):
    rng = np.random.default_rng(1)
    half_rad = np.cumsum(rng.uniform(0, 0.5, 200))
    truth = np.c_[np.cos(half_rad), np.outer(np.sin(half_rad), [0.6, 0, 0.8])]
    written = truth * rng.choice([-1, 1], (200, 1)) * rng.uniform(0.95, 1, (200, 1))
    rows = [f"{i},ok,{','.join(map(str, q))}" for i, q in enumerate(written)]
    wxyz = read(tmp_path, rows).wxyz
    assert wxyz * np.sign(wxyz[0] @ truth[0]) == pytest.approx(truth)


def test_rows_without_an_attitude_keep_their_reason(tmp_path, capsys):
    motion = read(tmp_path, ["0,OK,1,0,0,0", ",lost,,,,", "2,glare,1,0,0,0", "3,ok,0,0,0,0"])
    assert motion.status.tolist() == ["ok", "lost", "glare", "missing"]
    assert np.isnan(motion.wxyz[1:]).all()
    assert motion.valid().time_s.tolist() == [0]
    assert "line 4: the status is 'glare'" in capsys.readouterr().err


def test_another_systems_statuses_are_not_ours(tmp_path):
    assert read(tmp_path, ["0,3,1,0,0,0", "1,3,,,,"]).status.tolist() == ["ok", "missing"]


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ([], "no rows"),
        (["1,ok,1,0,0,0", "1,ok,0,1,0,0"], "line 3, time_s: 1 is not later"),
        (["1,ok,10,20,30,0"], "line 2, qw: 10 begins no unit quaternion"),
        ([",ok,1,0,0,0"], "is no time"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, rows, problem):
    with pytest.raises(AirtruthError, match=problem):
        read(tmp_path, rows)


@pytest.mark.parametrize(
    "stamp",
    ["2026-03-04T10:00:0{}.25Z", "2026-03-04 11:00:0{}.25+01:00", "2026/03/04 10:00:0{}.250"],
)
def test_dates_become_unix_times(tmp_path, stamp):
    rows = [f"{stamp.format(second)},1,0,0,0" for second in range(3)]
    start_s = calendar.timegm((2026, 3, 4, 10, 0, 0)) + 0.25
    assert read(tmp_path, rows, "time,qw,qx,qy,qz").time_s.tolist() == [
        start_s + s for s in range(3)
    ]


def test_a_few_bad_stamps_are_dropped_and_counted(tmp_path, capsys):
    times = np.arange(100.0)
    times[[20, 40, 60]] = 19, 3, 1e6
    motion = read(tmp_path, [f"{time},ok,1,{i / 1e9},0,0" for i, time in enumerate(times)])
    assert motion.time_s.tolist() == np.delete(times, [20, 40, 60]).tolist()
    assert "line 22: the time is" in (warning := capsys.readouterr().err) and "that: 3." in warning


def test_a_restarted_clock_is_refused_but_rows_written_twice_are_not(tmp_path, capsys):
    rows = [f"{i},ok,1,{i / 1e9},0,0" for i in range(50)]
    assert len(read(tmp_path, np.repeat(rows, 2)).time_s) == 50
    with pytest.raises(AirtruthError, match=r"line 52.*clock restarts"):
        read(tmp_path, rows * 2)


def test_no_fewer_rows_would_put_the_times_in_order():
    rng = np.random.default_rng(2)
    for times in rng.integers(6, size=(100, 7)).astype(float):
        kept = times[~out_of_order(times)]
        assert (np.diff(kept) > 0).all()
        assert not any((np.diff(more) > 0).all() for more in combinations(times, len(kept) + 1))


@pytest.mark.parametrize("form", [".3f", ".3g"])
def test_rounding_widens_the_sigmas_to_its_error(tmp_path, capsys, form):
    truth = np.random.default_rng(1).normal(size=(500, 4))
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    rows = [f"{i},{','.join(format(part, form) for part in q)},5,5,5" for i, q in enumerate(truth)]
    motion = read(tmp_path, rows, "time_s,qw,qx,qy,qz," + ",".join(SIGMA_COLUMNS))
    scores = attitude_error_arcsec(motion.wxyz, truth) / motion.sigma_arcsec
    assert 0.85 < scores.std() < 1.1
    assert "rounded to 3 decimals" in capsys.readouterr().err
