import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from airtruth.lighthouse.config import config_text, load_config
from airtruth.lighthouse.sources.log import read_log
from airtruth.lighthouse.sources.recording import interpret, time_sweeps
from airtruth.lighthouse.sources.timing import SLOW_CLOCK
from airtruth.lighthouse.sources.vehicle_log import read_records
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse import wire
from support.lighthouse import OTHER_DECKS, real, room, simulate
from support.needs import ROOT, need_module

FIXTURES = ROOT / "tests/host/fixtures"
STORED = (FIXTURES / "lighthouse_v1.yaml").read_text()
FLIGHT = simulate(room([2, 7]), seconds=0.3)
DATA = FLIGHT.to_bytes()


def read(tmp_path, data):
    (tmp_path / "log").write_bytes(data)
    return read_log(tmp_path / "log")


@pytest.mark.parametrize(("version", "tick_s"), [(1, 1e-3), (2, 1e-6)])
def test_a_binary_log_is_read_whole(tmp_path, capsys, version, tick_s):
    log = read(tmp_path, FLIGHT.to_bytes(version))
    assert np.allclose(log.frames.raw_rad, FLIGHT.raw, 0, 1e-7)
    assert np.allclose(log.frames.stamp_s, FLIGHT.stamp_s, 0, tick_s)
    assert np.allclose(log.imu[:, 1:], FLIGHT.imu[:, 1:], 0, 1e-5)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("tail", [b"", bytes(500)])
def test_a_log_cut_anywhere_gives_what_it_holds_and_a_warning(tmp_path, capsys, tail):
    for lost in range(1 + 3 * bool(tail), 60):
        log = read(tmp_path, DATA[:-lost] + tail)
        assert "cut short" in capsys.readouterr().err
        seen = np.isfinite(log.frames.raw_rad)
        assert seen.sum() >= FLIGHT.raw.size - 3
        assert np.allclose(log.frames.raw_rad[seen], FLIGHT.raw[seen], 0, 1e-7)


def test_any_altered_byte_is_refused(tmp_path):
    for at in [*range(1, len(DATA), 37), *range(len(DATA) - 4, len(DATA))]:
        with pytest.raises(AirtruthError, match=r"checksum|version"):
            read(tmp_path, DATA[:at] + bytes([DATA[at] ^ 0x10]) + DATA[at + 1 :])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(derandomize=True, deadline=None, max_examples=150)
@given(at=st.integers(0, 600), patch=st.binary(max_size=12), length=st.integers(0, 900))
def test_garbage_gives_an_error_or_plausible_angles(tmp_path_factory, at, patch, length):
    data = (DATA[:at] + patch + DATA[at + len(patch) :])[:length]
    with contextlib.suppress(AirtruthError):
        assert np.nanmax(np.abs(read(tmp_path_factory.getbasetemp(), data).frames.raw_rad)) <= np.pi


def test_repeated_frames_are_dropped():
    log = read_log(real("lh1_crossingBeam_flight/log01"))
    assert len(log.repeats_s) / (len(log.repeats_s) + len(log.frames)) == pytest.approx(
        0.33, abs=0.01
    )


def test_real_sweeps_are_timed_as_the_decks_own_pulses_say():
    path = real("lh2_kalman_flight/log01")
    log, pulses = read_log(path), read_records(path, {"lhUartFrame"})["lhUartFrame"]
    log = replace(log, frames=log.logged)
    time_s, rate = time_sweeps(log, 2)
    deck_s = np.unwrap(pulses["timestampFPGA"], period=2**24) / 24e6
    line = np.polyfit(deck_s, pulses["time_s"], 1)
    assert rate == SLOW_CLOCK == pytest.approx(line[0], abs=1e-4)
    pulse_s = np.polyval(line, deck_s)
    pulse_s += np.quantile(pulses["time_s"] - pulse_s, 0.001)
    for station in (0, 1):
        own, ours = (
            pulse_s[pulses["basestation"] == station],
            time_s[log.frames.station == station].ravel(),
        )
        after = np.searchsorted(own, ours).clip(1, len(own) - 1)
        apart_s = np.minimum(np.abs(own[after] - ours), np.abs(own[after - 1] - ours))
        assert np.quantile(apart_s, 0.99) < 4e-4


def test_a_stored_table_of_sweeps_still_opens():
    log = read_log(FIXTURES / "sweeps_v1.csv")
    recording = interpret(log, load_config(FIXTURES / "lighthouse_v1.yaml"))
    assert log.frames.stations() == [2, 7] and len(log.imu) == 4
    assert recording.timing_sigma_s == 0
    assert np.isfinite(log.frames.raw_rad).sum() == 32


def test_stored_files_of_another_deck_and_of_a_decks_bytes_still_open():
    config = load_config(FIXTURES / "lighthouse_sensors.yaml")
    flashed = wire.decode_parameters((FIXTURES / "lighthouse_v2.bin").read_bytes())
    assert config.sensors_m == flashed.sensors_m == OTHER_DECKS[0]
    log = read_log(FIXTURES / "lighthouse_deck.bin")
    assert (log.generation, log.frames.stations(), len(log.frames)) == (2, [2, 7], 20)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,16,0,0,0.1", "line 2, station: 16"),
        ("1,0,2,0,0.1", "line 2, sweep: 2"),
        ("1,0,0,,0.1", "line 2, sensor: an empty"),
        ("1,0,0,0,25", "radians"),
        ("1,0,0,0,0.1\n1e6,0,0,0,0.1", "seconds"),
        ("", "no sweep angles"),
    ],
)
def test_a_bad_table_is_named(tmp_path, row, message):
    with pytest.raises(AirtruthError, match=message):
        read(tmp_path, f"time_s,station,sweep,sensor,angle_rad\n{row}\n".encode())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type: lighthouse_system", "type: other", "lacks the line"),
        ("version: '1'", "version: '2'", "version must be '1'"),
        ("systemType: 2", "systemType: 3", "systemType must be 1 or 2"),
        ("systemType: 2", "systemtype: 1", "must be spelt systemType"),
        ("geos:\n  2:", "geos:\n  16:", "geos.16 is no station id"),
        ("geos:\n  2:", "geos:\n  7:", "7 appears twice"),
        ("origin: [", "origin: [1, ", "geos.2.origin must be a list of 3"),
        ("    - [", "    - [0.5, 0.5, 0.5] #", "geos.2.rotation is not a rotation"),
        ("tilt:", "tlit:", r"calibs.2.sweeps\[0\].tilt must be a number"),
        ("calibs:", "sensor_positions: [[1, 2, 3]]\ncalibs:", "must be a list of 4"),
        ("calibs:", f"sensor_positions: {[[15, 7, 0]] * 4}\ncalibs:", "in metres"),
        ("calibs:", f"sensor_positions: {[[0.1, 0, 0]] * 4}\ncalibs:", "not along a line"),
        ("calibs:", "calibs: [", "is not valid YAML"),
    ],
)
def test_a_bad_configuration_is_named(tmp_path, old, new, message):
    (tmp_path / "c.yaml").write_text(STORED.replace(old, new, 1))
    with pytest.raises(AirtruthError, match=message):
        load_config(tmp_path / "c.yaml")


def test_a_configuration_saved_on_windows_is_the_same(tmp_path):
    (tmp_path / "c.yaml").write_bytes(STORED.replace("\n", "\r\n").encode("utf-16"))
    assert (
        load_config(tmp_path / "c.yaml").system()
        == load_config(FIXTURES / "lighthouse_v1.yaml").system()
    )


def test_cflib_reads_what_we_write_as_it_read_the_original(tmp_path):
    manager = need_module("cflib.localization").LighthouseConfigFileManager
    original = real("configs/Lighthouse_x16.yaml")
    (tmp_path / "c.yaml").write_text(config_text(load_config(original), "caf\xe9\x0b: [\n\x85x"))
    (geos, calibs, generation), theirs = manager.read(tmp_path / "c.yaml"), manager.read(original)
    assert len(geos) == 16 and generation == theirs[2]
    for number, geo in theirs[0].items():
        assert geos[number].origin == geo.origin
        assert np.allclose(geos[number].rotation_matrix, geo.rotation_matrix, 0, 1e-6)
    assert {n: c.as_file_object() for n, c in calibs.items()} == {
        n: c.as_file_object() for n, c in theirs[1].items()
    }
