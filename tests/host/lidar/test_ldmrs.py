import gzip

import numpy as np
import pytest

from airtruth.lidar.sources.ldmrs_wire import Decoder
from airtruth.lidar.sources.simulation import drawn_mount
from airtruth_models.lidar.mount import Mount
from support.command import run
from support.lidar import save_mount
from support.lidar_hardware import message, scan_message
from support.needs import need_shared

FLAT = Mount("fixed", [0.0] * 4, [0.0] * 4)
SCANS = [scan_message(n, 0.08 * n, 300 + 100 * n + np.arange(12)) for n in range(3)]
WARNING = message(0x2030, bytes(6) + b"\x02" + bytes(9))
STREAM = SCANS[0] + WARNING + SCANS[1] + SCANS[2]
SPANS = [(STREAM.index(scan), STREAM.index(scan) + len(scan)) for scan in SCANS]


def decoded(data, piece=10**6):
    """Each scan's points as bytes, and whether there is a warning."""
    decoder = Decoder()
    scans = [s for i in range(0, len(data), piece) for s in decoder.feed(data[i : i + piece])]
    scans += decoder.feed(b"", ended=True)
    return [scan.points.tobytes() for scan in scans], bool(decoder.faults())


POINTS = [scan[68:] for scan in SCANS]


@pytest.fixture
def cloud(tmp_path):
    def convert(data, mount=FLAT):
        (tmp_path / "scan.txt").write_bytes(data)
        params = save_mount(tmp_path / "lidar.toml", mount)
        return run("lidar", "cloud", tmp_path / "scan.txt", "--params", params)

    return convert


def test_the_real_capture(cloud):
    data = need_shared("data/lidar/ldmrs_wire_UNLICENSED/capture.bin").read_bytes()
    outcome = cloud(data)
    assert "37,133 points from 37,740 returns. Left out 607 of range 0." in outcome.err
    assert "Warning" not in outcome.err
    rows = outcome.rows
    points_m = np.array([[row["x_m"], row["y_m"]] for row in rows], float)
    assert np.hypot(*points_m.T).sum() == pytest.approx(41_115.76, abs=1e-3)
    assert points_m[0] == pytest.approx(
        1.8 * np.array([-np.sin(5 / 18 * np.pi), np.cos(5 / 18 * np.pi)])
    )
    assert [rows[0][name] for name in ("scan", "flags", "pulse_width_m")] == ["1523", "64", "1.68"]
    cut = cloud(gzip.compress(data[100:-100]))
    assert "Warning" in cut.err and len({row["scan"] for row in cut.rows}) == 49


@pytest.mark.parametrize("piece", [1, 3, 7, 100])
def test_any_pieces_give_the_same_scans(piece):
    assert decoded(STREAM, piece) == (POINTS, False)


def test_a_cut_at_any_byte_leaves_the_whole_scans():
    edges = {edge for span in SPANS for edge in span}
    for cut in range(1, len(STREAM)):
        before = [points for points, span in zip(POINTS, SPANS, strict=True) if span[1] <= cut]
        after = [points for points, span in zip(POINTS, SPANS, strict=True) if span[0] >= cut]
        assert decoded(STREAM[:cut]) == (before, cut not in edges)
        assert decoded(STREAM[cut:]) == (after, cut not in edges)


@pytest.mark.parametrize("count", [1, 2, 10, 33])
@pytest.mark.parametrize("gained", [False, True])
def test_bytes_lost_or_gained_anywhere_cost_only_their_scans(count, gained):
    for at in range(len(STREAM) - count):
        end = at if gained else at + count
        found, warned = decoded(STREAM[:at] + b"\xe7" * count * gained + STREAM[end:], piece=50)
        spared = [p for p, (a, b) in zip(POINTS, SPANS, strict=True) if end <= a or at >= b]
        assert warned and set(spared) <= set(found) <= set(POINTS), at


def test_a_changed_byte_is_noticed_wherever_the_format_can_show_it():
    framing = [*range(4), *range(8, 12), 14, 15, 46, 47, 52, 53]
    for at in range(len(SCANS[1])):
        data = bytearray(STREAM)
        data[SPANS[1][0] + at] ^= 0xFF
        found, warned = decoded(bytes(data))
        assert (found[0], found[-1]) == (POINTS[0], POINTS[2])
        if at in framing or (at >= 68 and (at - 68) % 10 == 0) or at == 68 + 53:
            assert warned and len(found) == 2, at
        else:
            assert warned == (len(found) == 2), at


def test_the_magic_word_among_the_points_is_data():
    scan = bytearray(SCANS[0])
    scan[72:76] = scan[:4]
    assert decoded(bytes(scan) + SCANS[1]) == ([bytes(scan[68:]), POINTS[1]], False)


def test_what_the_scanner_says_of_itself_is_passed_on(cloud):
    early = scan_message(9, 0, [100] * 12, status=0x0303)
    outcome = cloud(early + message(0x2030, b"\x00\x02" + bytes(14)) + STREAM)
    assert len(outcome.rows) == 36 and "0x0200" in outcome.err and "its speed" in outcome.err
    assert "no whole scan" in cloud(SCANS[0][:-1]).err
    assert "parameters have 1" in cloud(STREAM, drawn_mount(1)).err
