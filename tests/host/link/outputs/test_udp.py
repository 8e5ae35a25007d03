"""`stream --udp`. Every datagram goes to a socket that the test has bound on 127.0.0.1."""

import errno
import re
import socket
import struct
from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.attitude import QUALITY_COLUMNS
from airtruth.attitude.tables.derived import Derived
from airtruth.attitude.tables.statuses import ADVICE, UNREADABLE
from airtruth.link.outputs import udp
from airtruth.link.readings import Reading
from airtruth.rotations import from_rotation
from airtruth_device.simulation import spot_set
from airtruth_models.errors import AirtruthError
from support.command import run
from support.core import rig_set
from support.device import cpython_device
from support.motions import motion, numbers
from support.needs import ROOT

MANUAL = (ROOT / "docs/outputs.md").read_text()
PLAIN = Derived(None, None, False)
GOOD = Reading(
    frame=7,
    time_s=0.5,
    unix_time_s=1.8e9,
    age_s=0.125,
    status="ok",
    quaternion=(0.5, -0.5, 0.5, 0.5),
    sigma_arcsec=(30.0, 31.0, 6.0),
    leds=21,
    rms_px=0.25,
)


def documented_record():
    """The layout as a user would take it from the manual."""
    rows = re.findall(r"^\| [\d:]+ \| (\d+) \| (`.*?) \|", MANUAL, re.M)
    fields = [
        (name, int(offset) + 8 * place)
        for offset, names in rows
        for place, name in enumerate(re.findall(r"`(\w+)`", names))
    ]
    names, offsets = zip(*fields, strict=True)
    return np.dtype({"names": names, "offsets": offsets, "formats": ["<f8"] * len(names)})


@pytest.fixture
def peer():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(5)
        yield peer


def address(peer):
    return f"127.0.0.1:{peer.getsockname()[1]}"


def receive(peer):
    (record,) = np.frombuffer(peer.recv(4096), documented_record())
    return record


def until_stopped(peer):
    records = [receive(peer)]
    while records[-1]["status"] != 131:
        records.append(receive(peer))
    return np.array(records)


def send(sender, reading):
    sender.send(reading, PLAIN.show(reading), None)


def test_version_1_never_changes(peer, monkeypatch):
    monkeypatch.setattr(udp, "STALE_S", 60)
    with udp.UdpSender(address(peer), PLAIN) as sender:
        send(sender, GOOD)
    values = [1, 1, 0, 7, 0.5, 1.8e9, 0.125, 0.5, -0.5, 0.5, 0.5, 30, 31, 6]
    values += [np.nan] * 9 + [0, 0, 21, 0.25]
    assert peer.recv(4096) == b"".join(struct.pack("<d", value) for value in values)


def test_the_manual_gives_every_status_its_code():
    assert set(ADVICE) - {UNREADABLE} <= set(udp.CODES)
    assert {word: int(code) for code, word in re.findall(r"(\d+) `(\w+)`", MANUAL)} == udp.CODES


def test_an_old_attitude_is_never_the_last_word(peer):
    with udp.UdpSender(address(peer), PLAIN) as sender:
        send(sender, replace(GOOD, frame=1, age_s=2.0))
        send(sender, GOOD)
        while (record := receive(peer))["status"] == 130:
            pass
        assert record["frame"] == 7
        silence = receive(peer)
        send(sender, Reading(frame=8, time_s=0.52, unix_time_s=0, age_s=0, status="dark"))
    records = np.array([silence, *until_stopped(peer)])
    assert silence["status"] == 130 and set(records["status"]) == {130, 1, 131}
    assert not records["valid"].any() and np.isnan(records["qw"]).all()


def test_a_peer_that_never_reads_and_a_failing_network_stop_nothing(peer, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENETUNREACH, "Network is unreachable")

    peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    with udp.UdpSender(address(peer), PLAIN) as sender:
        assert not sender._socket.getblocking()
        for _ in range(3000):
            send(sender, GOOD)
        monkeypatch.setattr(socket.socket, "sendto", refuse)
        send(sender, GOOD)
    assert "Network is unreachable" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text", ["", "25000", "bench", ":1", "bench:0", "bench:65536", "b:x", "b:1"]
)
def test_bad_addresses(text, monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(AirtruthError, match="no computer" if text == "b:1" else "HOST:PORT"):
        udp.resolve(text)


def test_the_datagrams_are_the_tables_rows(peer, tmp_path, monkeypatch):
    monkeypatch.setattr(udp, "STALE_S", 60)  # a busy computer must not make frames late
    rig = replace(reference_rig(), level=Level((0.0, 0.6, 0.8), 4.0, "pose"))
    save_rig(rig, tmp_path / "rig.toml")
    save_rig(replace(rig, pivot_in_camera_m=(0.0, 0.001, 1.3)), tmp_path / "other.toml")
    attitudes, truth = motion("swinging", np.arange(300) / 55)
    lines, rng, model = ["frame,x_px,y_px\n"], np.random.default_rng(1), rig.model()
    for frame, wxyz in enumerate(from_rotation(attitudes)):
        spots = spot_set(model, wxyz, rng, noise_px=0.03).xy_px[: None if frame % 20 else 2]
        lines += [f"{frame},{x:.5f},{y:.5f}\n" for x, y in spots]
    (tmp_path / "spots.csv").write_text("".join(lines))

    with cpython_device(tmp_path, "--camera", f"replay:{tmp_path / 'spots.csv'}") as device:
        assert run("flash", tmp_path / "rig.toml", "--port", device.port).status == 0
        command = ["stream", "--port", device.port, "--frames", 45, "--level", "--rig"]
        assert "not the rig on the device" in run(*command, tmp_path / "other.toml").err
        options = ["--udp", address(peer), "--rates", "--euler", "ZYX"]
        rows = run(*command, tmp_path / "rig.toml", *options).rows

    records = until_stopped(peer)[:-1]
    assert list(records["valid"]) == [row["status"] == "ok" for row in rows]
    assert list(records["status"]) == [udp.CODES[row["status"]] for row in rows]
    assert 4 in records["status"] and {row["reference_frame"] for row in rows} == {"L"}
    assert set(records["level"]) == {1} and set(records["euler_sequence"]) == {321}
    for name in set(rows[0]) - {"status", "reference_frame", *QUALITY_COLUMNS}:
        sent = records[name.replace("_ZYX", "")]
        np.testing.assert_allclose(sent, numbers(rows, name)[:, 0], 1e-3, 1e-8, err_msg=name)
    error = records["rate_x_rad_s"] - truth[records["frame"].astype(int) % 300, 0]
    assert np.nanmedian(abs(error) / records["rate_sigma_x_rad_s"]) < 1.5


def test_a_full_disk_ends_the_table_but_not_the_datagrams(wire, peer):
    wire.core.flash(rig_set())
    words = ["--frames", 20, "-o", "/dev/full", "--udp", address(peer)]
    outcome = run("stream", "--port", "wire", *words)
    assert until_stopped(peer)["valid"].sum() == 20 and outcome.status == 1
    assert outcome.err.count("No space left") == 2 and "all else goes on" in outcome.err
