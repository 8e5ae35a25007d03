"""The deck as users meet it: a file of its bytes, a pty, and a device."""

import signal
import termios
import time

import numpy as np
import pytest

import airtruth
from airtruth.lighthouse.config import config_of, save_config
from airtruth_device import deck as driver
from support.command import run, start
from support.deck import PtyDeck, pack, simulated_pulses
from support.device import Damage, cpython_device
from support.lighthouse import Poses, resting, room, wander, write_config

PAIR = room([2, 7])
DATA = pack(simulated_pulses(PAIR, seconds=3))


def errors_m(table):
    ok = table["status"] == "ok"
    found_m = np.column_stack([table[f"{axis}_m"] for axis in "xyz"])[ok]
    return np.linalg.norm(found_m - wander(table["time_s"][ok])[0], axis=1)


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path / "config.yaml", PAIR)


@pytest.fixture
def stored(tmp_path, config):
    (tmp_path / "deck.bin").write_bytes(DATA)
    return Poses.read(run("lighthouse", "track", tmp_path / "deck.bin", "--config", config).out)


def assert_alike(path, stored):
    live = Poses.read(path.read_text())
    rows = min(len(live.time_s), len(stored.time_s))
    assert rows > 280 and live.ok[20:rows].all()
    assert np.abs(live.position_m[20 : rows - 3] - stored.position_m[20 : rows - 3]).max() < 1e-5


@pytest.mark.parametrize("system", [room([0, 1], 1), PAIR])
def test_bytes_and_one_distance_are_all_that_is_needed(tmp_path, system):
    log, new = tmp_path / "deck.bin", tmp_path / "new.yaml"
    log.write_bytes(pack(simulated_pulses(system, seconds=12))[5:])
    (a, first), (b, second) = system.stations.items()
    metres = np.linalg.norm(np.subtract(first.origin_m, second.origin_m))
    outcome = run(
        "lighthouse", "calibrate", log, "--station-distance", f"{a},{b},{metres}", "-o", new
    )
    assert (outcome.status, outcome.err) == (0, "")
    found = airtruth.lighthouse.load_config(new)
    assert (found.generation, found.uids) == (system.generation, {a: 1000 + a, b: 1000 + b})
    poses = Poses.read(run("lighthouse", "track", log, "--config", new, "--smooth").out)
    # The file begins at its second boundary, and the geometry has a frame of its own.
    steps = [
        np.linalg.norm(p - p[0], axis=1)
        for p in (poses.position_m[poses.ok], wander(poses.time_s[poses.ok])[0])
    ]
    assert poses.ok.mean() > 0.98 and np.abs(steps[0] - steps[1]).max() < 2e-3

    save_config(found.with_identities({a: (5, found.factory[a])}), new)
    assert f"has the uid {1000 + a}" in run("lighthouse", "track", log, "--config", new).err


def test_a_recording_too_short_for_the_factory_calibration_says_so(tmp_path):
    (tmp_path / "deck.bin").write_bytes(DATA)
    with pytest.raises(airtruth.AirtruthError, match="factory calibration of station 2"):
        airtruth.lighthouse.calibrate(tmp_path / "deck.bin", station_distance=(2, 7, 4.0))


@pytest.mark.parametrize("kinds", [("flip",), ("flip", "drop", "insert")])
@pytest.mark.parametrize("system", [room([0, 1], 1), PAIR])
def test_damaged_bytes_give_no_wrong_ok(tmp_path, system, kinds):
    data = pack(simulated_pulses(system, seconds=10))
    damaged = data[:12] + Damage(8000 if "drop" in kinds else 2500, kinds)(data[12:])
    (tmp_path / "deck.bin").write_bytes(damaged)
    with pytest.warns(UserWarning, match="lost or damaged"):
        table = airtruth.lighthouse.track(tmp_path / "deck.bin", config_of(system, "simulated"))
    assert len(errors := errors_m(table)) > 300 and errors.max() < 0.015


def test_a_resting_deck_needs_no_imu(tmp_path):
    (tmp_path / "deck.bin").write_bytes(pack(simulated_pulses(PAIR, resting(0.3, 0, 0.1), 2)))
    table = airtruth.lighthouse.track(tmp_path / "deck.bin", config_of(PAIR, "simulated"))
    assert (table["status"][20:] == "ok").all() and np.abs(table["x_m"][20:] - 0.3).max() < 1e-3


def test_a_deck_is_started_and_tracked_until_ctrl_c(tmp_path, config, stored):
    table = tmp_path / "pose.csv"
    with PtyDeck(DATA) as deck:
        process = start("lighthouse", "track", "--deck", deck.port, "--config", config, "-o", table)
        while process.poll() is None and not (
            table.exists() and table.read_text().count("\n") > 285
        ):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert " ok" in process.communicate()[1] and process.returncode == 0
    assert b"".join(part for part, _ in deck.received).startswith(b"\xbc\x00")
    assert_alike(table, stored)


def test_the_boot_command_goes_at_the_bootloaders_rate(monkeypatch):
    monkeypatch.setattr(driver, "_LISTEN_S", 0.0)
    with PtyDeck(DATA) as deck:
        chunks = driver.deck_bytes(deck.port)
        # The driver stands still between polls, so the deck sees the rate that it wrote at.
        while not deck.received:
            next(chunks)
            deck.catch_up()
        chunks.close()
    assert deck.received == [(b"\xbc\x00", termios.B115200)]


def test_a_running_deck_is_sent_nothing_and_its_rows_outlast_it(
    tmp_path, config, stored, monkeypatch
):
    monkeypatch.setattr(driver, "_LISTEN_S", 60.0)
    table = tmp_path / "pose.csv"
    with PtyDeck(DATA, running=True, unplugs=True) as deck:
        outcome = run("lighthouse", "track", "--deck", deck.port, "--config", config, "-o", table)
    assert outcome.status == 1 and "the deck was lost" in outcome.err and deck.received == []
    assert_alike(table, stored)


def test_its_bytes_are_recorded_as_they_came(tmp_path):
    with PtyDeck(DATA[:3000]) as deck:
        outcome = run(
            "lighthouse", "record", "--deck", deck.port, "--seconds", 1, "-o", tmp_path / "d"
        )
    assert outcome.status == 0 and "Stations seen: 2, 7" in outcome.err
    assert (tmp_path / "d").read_bytes().startswith(DATA[:3000])


def test_what_is_no_deck_is_named(tmp_path, config, monkeypatch):
    monkeypatch.setattr(driver, "_BOOT_S", 0.05)
    track = ("lighthouse", "track", "--config", config, "-o", tmp_path / "pose.csv", "--deck")
    assert "cannot be opened" in run(*track, tmp_path / "absent").err
    assert "no deck answers" in run(*track, "loop://").err
    assert not (tmp_path / "pose.csv").exists()


def test_a_device_serves_its_deck(tmp_path, config, stored):
    with (
        PtyDeck(DATA, unplugs=True) as deck,
        cpython_device(tmp_path, "--sweeps", f"deck:{deck.port}", "--baud", 921600) as device,
    ):
        port = ("--port", device.port, "--baud", 921600)
        outcome = run("lighthouse", "track", *port, "--config", config, "-o", tmp_path / "pose.csv")
    assert outcome.status == 1 and "the deck was lost" in outcome.err
    assert_alike(tmp_path / "pose.csv", stored)
