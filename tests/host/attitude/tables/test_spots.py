import random

import pytest

from airtruth.attitude.tables import spots as spots_table
from airtruth.attitude.tables.spots import SpotsTable
from airtruth.files import table
from airtruth_models.errors import AirtruthError


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "spots.csv").write_text(text)
        return list(SpotsTable(tmp_path / "spots.csv", rate_hz=10))

    return read


@pytest.mark.parametrize("seed", range(40))
def test_rows_in_any_order_and_blocks_of_any_size(read, monkeypatch, capsys, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(table, "BLOCK_CHARACTERS", rng.choice([30, 1000]))
    monkeypatch.setattr(spots_table, "_BLOCK_BYTES", 32 * rng.choice([1, 3, 1000]))
    frames = [
        sorted([rng.random(), rng.random()] for _ in range(rng.choice([0, 1, 7])))
        for _ in range(20)
    ]
    rows = [f"{i},{x},{y}\n" for i, spots in enumerate(frames) for x, y in spots] + ["19,,\n"]
    if seed % 2:
        rng.shuffle(rows)
    found = read("frame,x_px,y_px\n" + "".join(rows))
    assert [sorted(frame.xy_px.tolist()) for frame in found] == frames
    assert [(frame.index, frame.time_s, frame.status) for frame in found] == [
        (i, i / 10, "ok" if spots else "dark") for i, spots in enumerate(frames)
    ]
    assert ("not in frame order" in capsys.readouterr().err) == bool(seed % 2)


def test_times_are_kept_and_filled_in_across_gaps(read):
    found = read("time_s,frame,x_px,y_px\n100.0,1,5,5\n100.0,1,6,6\n103.0,4,5,5\n")
    assert [frame.time_s for frame in found] == pytest.approx([99.9, 100, 101, 102, 103])


def test_a_frame_without_spots_keeps_its_reason_but_is_never_ok(read):
    found = read("frame,x_px,y_px,status\n0,,,Glare\n1,,,ok\n2,1,1,mine\n3,,,unreadable\n")
    assert [frame.status for frame in found] == ["glare", "dark", "ok", "unreadable"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no row"),
        ("-1,1,1\n", "line 2, frame: -1"),
        ("0,1,1\n0.5,1,1\n", "line 3, frame: 0.5"),
        ("1e18,1,1\n", "not a frame number"),
        ("0,1,\n", "line 2, y_px.*both"),
        ("1700000000,1,1\n", "Number the frames from 0"),
        ("0,1,1\n" * 140_000, "over 100,000 spots"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(read, rows, message):
    with pytest.raises(AirtruthError, match=r"spots\.csv.*" + message):
        read("frame,x_px,y_px\n" + rows)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time,frame,x_px,y_px", "0.0", "0.25"),
        ("Time (ms),frame,x_px,y_px", "0", "250"),
        ("t,frame,x_px,y_px\nus,-,px,px", "0", "250000"),
        ("timestamp,frame,x_px,y_px", "1800000000000", "1800000000250"),
        ("time,frame,x_px,y_px", "2026-03-04T10:00:00Z", "2026-03-04T10:00:00.25Z"),
    ],
)
def test_a_time_column_is_used_under_any_usual_name(read, header, first, second):
    a, b = read(f"{header}\n{first},0,5,5\n{first},0,6,6\n{second},1,5,5\n")
    assert b.time_s - a.time_s == pytest.approx(0.25)


def test_a_doubtful_time_is_asked_about_and_an_exposure_is_no_time(read):
    with pytest.raises(AirtruthError, match="Rename it time_s, time_ms"):
        read("time,frame,x_px,y_px\n0,0,5,5\n100,1,5,5\n")
    assert read("exposure_time,frame,x_px,y_px\n0.002,0,5,5\n0.003,1,5,5\n")[1].time_s == 0.1
