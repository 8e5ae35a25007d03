import numpy as np
import pytest

from airtruth.attitude.tables.motion import read_motion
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
