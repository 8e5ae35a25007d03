import signal
import socket
import time
from contextlib import ExitStack

import pytest

from airtruth_device.__main__ import main
from airtruth_device.ports import SerialPort, listen, open_port
from airtruth_device.switchboard import MAX_CLIENTS, Switchboard
from airtruth_models.errors import AirtruthError
from support.device import Cable, cpython_device


def passes(sender, receiver, data=bytes(range(256))):
    heard, end_s = b"", time.monotonic() + 10
    while data not in heard and time.monotonic() < end_s:
        sender.read(0)
        sender.write(data)
        heard += receiver.read(0.02)
    return data in heard


@pytest.mark.parametrize("url", ["{}", "spy://{}?file=/dev/null"])
def test_a_port_that_vanishes_is_reopened(tmp_path, url):
    cable = Cable(tmp_path)
    device, host = SerialPort(cable.device_path), SerialPort(url.format(cable.host_path))
    assert passes(device, host)
    cable.unplug()
    for _ in range(3):
        device.read(0.01), host.read(0.01)
    assert device.fault and host.fault and device.write(b"x") == 0
    cable.plug()
    assert passes(device, host) and passes(host, device)
    assert (device.fault, device.losses) == ("", 1)
    device.close(), host.close(), cable.unplug()


def test_a_full_port_never_blocks_and_a_second_user_is_told(tmp_path):
    cable = Cable(tmp_path)
    port = SerialPort(cable.device_path)
    assert sum(port.write(bytes(1000)) for _ in range(2000)) < 1_000_000
    assert "another program" in SerialPort(cable.device_path).fault
    port.close(), cable.unplug()


def test_listening_is_on_loopback_and_serves_one_client_after_another():
    server = open_port("listen://:0")
    assert server.address[0] == "127.0.0.1"
    socket.create_connection(server.address).close()
    client = open_port("socket://{}:{}".format(*server.address))
    assert passes(server, client) and passes(client, server)
    client.close(), server.close()


@pytest.mark.parametrize("name", ["nonsense://x", "listen://", "listen://:99999"])
def test_a_name_that_can_never_work_is_refused(name):
    with pytest.raises(AirtruthError, match="Give"):
        open_port(name)


def test_the_pis_entry_point_serves_until_sigterm(tmp_path):
    with cpython_device(tmp_path, "--camera", "sim", program=["airtruth_device"]) as device:
        device.process.send_signal(signal.SIGTERM)
        assert device.process.wait(20) == 0
    with pytest.raises(SystemExit, match="--size"):
        main(["--port", "loop://", "--state", str(tmp_path), "--camera", "sim", "--size", "big"])


def test_a_full_switchboard_makes_room_only_at_a_silent_clients_cost():
    board = Switchboard(None)
    board.servers.append(server := listen("listen://:0"))
    with ExitStack() as stack:
        stack.callback(board.close)

        def admitted():
            stack.enter_context(socket.create_connection(server.getsockname()))
            return board.wait(10)

        ports = [port for _ in range(MAX_CLIENTS + 1) for port in admitted()]
        assert len(ports) == MAX_CLIENTS
        ports[3].heard_s -= 11
        assert admitted() and [port for port in ports if port.fault] == [ports[3]]
