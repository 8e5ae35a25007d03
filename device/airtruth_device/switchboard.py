"""Hosts that reach the device through sockets, beside its serial port: by ssh, or by listen://."""

import os
import select
import socket
import sys
import time
from contextlib import suppress

from airtruth_models.protocol.messages import LEASE_NS

from . import relay
from .ports import READ_BYTES, SerialPort, accept

MAX_CLIENTS = 16
# For a serial port that cannot be waited on together with sockets.
_POLL_S = 0.001


class ClientPort:
    """One connection. It is over once it has a `fault`."""

    baud = losses = 0

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.fault = ""
        self.heard_s = time.monotonic()

    def read(self, timeout_s: float) -> bytes:
        """The switchboard has done the waiting."""
        try:
            if data := self.connection.recv(READ_BYTES):
                self.heard_s = time.monotonic()
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.close()
        return b""

    def write(self, data: bytes) -> int:
        try:
            return self.connection.send(data)
        except BlockingIOError:
            return 0
        except OSError:
            self.close()
            return 0

    def backlog(self) -> int:
        return 0

    def close(self) -> None:
        self.fault = "closed"
        self.connection.close()


class Switchboard:
    def __init__(self, serial: SerialPort | None) -> None:
        self.servers: list[socket.socket] = []
        self._serial = serial
        self._clients: list[ClientPort] = []

    def open_to_ssh(self, state: str) -> None:
        """On a local socket, for this user's `relay` alone. Raises OSError if it is taken."""
        if sys.platform == "linux":
            server = socket.socket(socket.AF_UNIX)
            try:
                server.bind(relay.address(state))
                server.listen()
            except OSError:
                server.close()
                raise
            server.setblocking(False)
            self.servers.append(server)

    def wait(self, timeout_s: float) -> list[ClientPort]:
        self._clients = [client for client in self._clients if not client.fault]
        sources: list[socket.socket | int] = [*self.servers]
        sources += [client.connection for client in self._clients]
        if self._serial and self._serial.descriptor >= 0:
            sources.append(self._serial.descriptor)
        elif self._serial and not self._serial.fault:
            timeout_s = min(timeout_s, _POLL_S)
        if not sources:  # which Windows cannot wait on
            time.sleep(timeout_s)
            return []
        ready, known = select.select(sources, [], [], timeout_s)[0], len(self._clients)
        for server in self.servers:
            if server in ready:
                with suppress(OSError):
                    self._admit(accept(server))
        return self._clients[known:]

    def close(self) -> None:
        for client in self._clients:
            client.close()
        for server in self.servers:
            server.close()

    def _admit(self, connection: socket.socket) -> None:
        is_local = connection.family not in (socket.AF_INET, socket.AF_INET6)
        if is_local and relay.user_of(connection) != os.getuid():
            connection.close()
            return
        if len(self._clients) >= MAX_CLIENTS:
            # sshd keeps a relay for many minutes after its host has dropped off the network.
            quietest = min(self._clients, key=lambda client: client.heard_s)
            if time.monotonic() - quietest.heard_s < LEASE_NS / 1e9:
                connection.close()
                return
            quietest.close()
        self._clients.append(ClientPort(connection))
