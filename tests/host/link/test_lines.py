"""Real processes behind a model of a UART, a real sshd, and a stand-in for systemd."""

import json
import signal
from itertools import islice

import pytest

import airtruth
from airtruth.attitude.rig.examples import reference_rig
from airtruth.link import Link
from airtruth_device.service import RESTART_STATUS
from support.command import run, start
from support.device import cpython_device
from support.sshd import running_pi
from support.systemd import faulty_device
from support.uart import Uart

PI_PROGRAM = ["airtruth_device"]


@pytest.fixture(scope="module")
def pi(tmp_path_factory):
    with running_pi(tmp_path_factory.mktemp("pi")) as pi:
        yield pi


@pytest.fixture(scope="module")
def device(pi):
    """Where a deploy would put it."""
    folder, options = pi.home / "airtruth-device", ("--rate-hz", 20, "--baud", 921600)
    with faulty_device(folder, *options, scale=0.25, cable=Uart) as device:
        with airtruth.Client(device.port, baud=921600) as client:
            client.flash(reference_rig())
        yield device


def good(readings, count=3):
    return list(islice((reading for reading in readings if reading.status == "ok"), count))


def test_the_rate_is_found_and_a_wrong_one_is_named(device):
    assert json.loads(run("status", "--json", "--port", device.port).out)["link"]["baud"] == 921600
    wrong = run("status", "--port", device.port, "--baud", 115200, "--timeout", 0.5)
    assert wrong.status == 1 and "--baud" in wrong.err


def test_a_slow_device_that_sends_nothing_unasked_is_found_too(tmp_path):
    with cpython_device(tmp_path, "--baud", 38400, program=PI_PROGRAM, cable=Uart) as device:
        assert "38400 baud" in run("status", "--port", device.port, "--timeout", 30).out


def test_ssh_works_beside_a_controller_on_the_busy_serial_port(device, pi):
    with airtruth.Client(device.port) as controller, Link(pi.url()) as beside:
        readings, others = controller.readings(rates=False), beside.readings(spots_every=1)
        busy = run("status", "--port", device.port, "--timeout", 0.1).err
        assert "is busy" in busy and "ssh://" in busy and "cable" not in busy
        snapshot = beside.snapshot(1024)
        assert len(snapshot.spots) == 21 and snapshot.fix.status == "ok"
        assert beside.status()["clients"] == 1
        mine, theirs = ({r.frame: r.quaternion for r in good(s, 25)} for s in (readings, others))
    shared = mine.keys() & theirs.keys()
    assert shared and all(mine[frame] == theirs[frame] for frame in shared)


@pytest.mark.parametrize(("fault", "status"), [("hang", -signal.SIGABRT), ("busy", RESTART_STATUS)])
def test_a_stuck_camera_ends_without_a_person_and_shows_as_a_gap(device, pi, fault, status):
    told, supervisor = [], device.process
    with Link(pi.url(), timeout_s=30, notify=told.append) as link:
        link.set_exposure(9.0)
        stream, runs = link.readings(wait_s=60), len(supervisor.statuses)

        def mend_once_it_has_ended():
            if len(supervisor.statuses) > runs:
                (device.folder / fault).unlink(missing_ok=True)

        good(stream)
        link.on_idle = mend_once_it_has_ended
        (device.folder / fault).touch()
        assert next(reading for reading in stream if reading.status == "offline") and good(stream)
        assert link.status()["camera"]["exposure_us"] == 9.0
    assert supervisor.statuses[runs] == status and "the device has restarted." in told
    assert fault != "hang" or "in _newest" in device.log()


def test_a_lost_login_is_made_again(device, pi):
    with Link(pi.url(device.state), notify=lambda text: None) as link:
        stream = link.readings()
        good(stream)
        link.connection.port._login.process.kill()
        assert next(reading for reading in stream if reading.status == "lost") and good(stream)


def test_a_login_that_cannot_reach_a_device_says_why(pi, tmp_path):
    assert "invoke deploy" in run("status", "--port", pi.url(tmp_path), "--timeout", 0.2).err
    pi.trust(None)
    try:
        assert "host key is unknown" in run("status", "--port", pi.url()).err
    finally:
        pi.trust("host_key")


@pytest.mark.parametrize("name", ["ssh://", "ssh://-x", "ssh://a b", "ssh://pi:x", "ssh://pi?x=1"])
def test_a_malformed_login_is_refused_before_ssh_runs(name, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(airtruth.AirtruthError, match="give ssh://USER@HOST"):
        Link(name)


def test_listening_serves_several_hosts_at_once(tmp_path):
    with start("device", "--port", "listen://:0", "--state", tmp_path) as process:
        try:
            port = process.stderr.readline().split()[-1]
            with Link(port) as first, Link(port) as second:
                assert first.flash("later", b"1") and second.parameters("later") == b"1"
                assert first.status()["clients"] == 2
        finally:
            process.kill()
