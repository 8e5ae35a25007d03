"""`lidar scan`, against a tilt unit on a pty and a scanner on a loopback port."""

import itertools
import signal
import time

import numpy as np
import pytest

from airtruth.lidar.hardware import ptu, scanner
from airtruth.lidar.sources.simulation import drawn_mount
from support.command import run, start
from support.lidar import save_mount
from support.lidar_hardware import MAGIC, STEP_DEG, Scanner, TiltUnit, scan_message
from support.needs import need_module, need_shared

HARMLESS = {"FT", "ED", "CI", "TR", "TN", "TX", "TP", "H"}


@pytest.fixture(autouse=True)
def _pty():
    need_module("pty")


def position_scans(unit):
    """Each range tells where the unit was. Scans are held back, and come in bursts of four."""
    for burst in itertools.count():
        held = []
        for number in range(4 * burst, 4 * burst + 4):
            time.sleep(0.005)
            held.append(scan_message(number % 2**16, time.monotonic(), [5000 + unit.position] * 8))
        time.sleep(0.005)
        yield b"".join(held)


def words(tmp_path, unit, lidar, first=-1, last=1):
    places = ["--ldmrs", lidar.address, "--ptu", unit.port, "-o", tmp_path / "raw.csv"]
    return ["lidar", "scan", *places, "--from-deg", first, "--to-deg", last, "--settle", 0.02]


def table(tmp_path):
    return np.genfromtxt(tmp_path / "raw.csv", delimiter=",", names=True)


def test_the_real_capture_is_swept_into_a_file_that_cloud_takes(tmp_path):
    data = need_shared("data/lidar/ldmrs_wire_UNLICENSED/capture.bin").read_bytes()
    messages = [MAGIC + part for part in data.split(MAGIC)[2:]]
    (tmp_path / "raw.csv").write_text("earlier")
    with TiltUnit() as unit, Scanner(itertools.cycle(messages), 0.035) as lidar:
        outcome = run(*words(tmp_path, unit, lidar))
    assert outcome.status == 0 and "Warning" not in outcome.err, outcome.err
    rows = table(tmp_path)
    assert np.degrees(rows["tilt_rad"][::740]) == pytest.approx([-1, -0.5, 0, 0.5, 1], abs=STEP_DEG)
    assert {command.rstrip("-0123456789") for command in unit.commands} <= HARMLESS
    assert lidar.commands == [] and next(tmp_path.glob("raw.*.csv")).read_text() == "earlier"
    params = save_mount(tmp_path / "lidar.toml", drawn_mount())
    cloud = run("lidar", "cloud", tmp_path / "raw.csv", "--params", params)
    assert len(cloud.rows) == np.count_nonzero(rows["range_m"]) and "Warning" not in cloud.err


@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\n"])
def test_each_scan_was_taken_at_its_tilt(tmp_path, line_end):
    def stays_verbose(_, command):
        return {"FT": "!T!T!P!P*", "ED": "*"}.get(command) if line_end == "\r" else None

    with TiltUnit(600, line_end, stays_verbose) as unit, Scanner(position_scans(unit), 0) as lidar:
        options = ["--back", "--step-deg", 1, "--scans-per-step", 2]
        outcome = run(*words(tmp_path, unit, lidar, 1, -1), *options)
    assert outcome.status == 0, outcome.err
    rows = table(tmp_path)[::8]
    steps = np.degrees(rows["tilt_rad"]) / STEP_DEG
    assert steps == pytest.approx(np.repeat([78, 0, -78, 0, 78], 2), abs=1e-3)
    assert steps == pytest.approx(100 * rows["range_m"] - 5000, abs=1e-3)


def test_a_scan_that_was_held_up_keeps_its_own_time():
    link = scanner.Scanner.__new__(scanner.Scanner)
    link._offsets_s, link._last_start_s = [], 0.0
    scans = [scanner.Scan(0, 0, start_s, start_s + 0.02, None) for start_s in (7.0, 7.08, 1.0)]
    began_s = map(link._began_s, scans, (100.02, 101.5, 101.6))
    assert list(began_s) == pytest.approx([100.0, 100.08, 101.58])


def test_nothing_moves_for_a_sweep_past_the_limits_or_without_a_scanner(tmp_path):
    with TiltUnit() as unit, Scanner([]) as lidar:
        past = run(*words(tmp_path, unit, lidar, 0, 31))
        assert past.status == 1 and "-45.88 and 30.26 degrees" in past.err
        assert "was lost" in run(*words(tmp_path, unit, lidar)).err
        assert (
            "Missing option '--ldmrs'"
            in run("lidar", "scan", *words(tmp_path, unit, lidar)[4:]).err
        )
    assert set(unit.commands) <= HARMLESS and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("drop", "connection to the scanner was lost"),
        ("!T* 0", "has met its limit"),
        ("! Illegal Command Entered", "refuses TP"),
        ("* ?", "no number"),
        ("* 0", "from its target"),
    ],
)
def test_a_failure_halts_the_unit_and_keeps_the_scans(tmp_path, monkeypatch, fault, cause):
    monkeypatch.setattr(ptu, "_STALL_S", 0.2 if fault == "* 0" else 30)

    def failing(unit, command):
        if command == "TP156":
            unit.speed = 1
        return fault if unit.speed == 1 and command == "TP" and fault != "drop" else None

    with TiltUnit(on_command=failing) as unit:
        scans = itertools.takewhile(
            lambda _: unit.speed > 1 or fault != "drop", position_scans(unit)
        )
        with Scanner(scans, 0) as lidar:
            outcome = run(*words(tmp_path, unit, lidar, 0, 4), "--step-deg", 1)
    assert outcome.status == 1 and cause in outcome.err and "has 2 of 5 scans" in outcome.err
    assert unit.commands[-1] == "H" and unit.target < 156 and len(table(tmp_path)) == 16


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_halts_even_a_unit_that_knows_no_halt(tmp_path, number, status):
    def interrupting(unit, command):
        if command == "TP2333":
            unit.speed = 10
            process.send_signal(number)
        return "! Illegal Command Entered" if command == "H" else None

    with TiltUnit(on_command=interrupting) as unit, Scanner(position_scans(unit), 0) as lidar:
        process = start(*words(tmp_path, unit, lidar, 0, 30), "--step-deg", 30)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == status and "has 1 of 2 scans" in errors
    assert "TP2333" in unit.commands and unit.target < 100 and len(table(tmp_path)) == 8


def test_an_idle_scanner_is_started_and_left_idle(tmp_path, monkeypatch):
    monkeypatch.setattr(scanner, "_IDLE_S", 0.5)
    early = [scan_message(0, 0, [1] * 8, status=0x0303)] * 3
    with TiltUnit() as unit:
        with Scanner(itertools.chain(early, position_scans(unit)), 0.001, idle=True) as lidar:
            assert run(*words(tmp_path, unit, lidar, 0, 0)).status == 0
        assert lidar.commands == [0x0020, 0x0021]
    assert set(table(tmp_path)["range_m"]) == {50}


def test_silent_devices_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(scanner, "_SILENCE_S", 0.3)
    monkeypatch.setattr(scanner, "_IDLE_S", 0.3)
    with TiltUnit() as unit, Scanner(itertools.repeat(b"220 ready\r\n" * 5)) as lidar:
        lidar._obey = lambda _: not lidar.closing.wait(0.01)
        assert "not an LD-MRS's" in run(*words(tmp_path, unit, lidar)).err
    monkeypatch.setattr(ptu, "_REPLY_TIMEOUT_S", 0.1)
    with TiltUnit(on_command=lambda *_: "~") as unit, Scanner([]) as lidar:
        assert "--baud 9600" in run(*words(tmp_path, unit, lidar)).err
