"""Serial ports and sockets that never block and reopen by themselves, for device and host."""

import errno
import os
import select
import socket
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import serial

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.line import DEFAULT_BAUD

READ_BYTES = 65536
_REOPEN_S = 0.25
_POLL_S = 0.001
_WITHOUT_BAUD = ("socket:", "listen:")
_BUSY = "another program is using it"
# A client whose cable was pulled must not keep its place for long.
_DEAD_CLIENT_MS = 15000


class SerialPort:
    """A device path or a pyserial URL. While it cannot be opened, `fault` says why.

    `baud` is 0 for a socket.
    """

    def __init__(self, name: str, baud: int = DEFAULT_BAUD) -> None:
        self.name = name
        self.fault = ""
        self.losses = 0
        self.baud = 0 if name.lower().startswith(_WITHOUT_BAUD) else baud
        self._stream: Any = None
        self.descriptor = -1
        self._retry_at_s = 0.0
        self._open()

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, after waiting up to `timeout_s` for the first byte."""
        if self._stream is None:
            if time.monotonic() >= self._retry_at_s:
                self._open()
            if self._stream is None:
                time.sleep(timeout_s)
                return b""
        try:
            if self.descriptor < 0:
                return self._read_by_polling(timeout_s)
            if not select.select([self.descriptor], [], [], timeout_s)[0]:
                return b""
            if data := os.read(self.descriptor, READ_BYTES):
                return data
            self._lose("the other end closed it")
        except BlockingIOError:
            pass
        except OSError as error:
            self._lose(cause(error))
        return b""

    def write(self, data: bytes) -> int:
        """How many of the bytes the port took."""
        try:
            if self.descriptor >= 0:
                return os.write(self.descriptor, data)
            if self._stream is not None:
                return int(self._stream.write(data) or 0)
        except (BlockingIOError, serial.SerialTimeoutException):
            pass
        except OSError as error:
            self._lose(cause(error))
        return 0

    def backlog(self) -> int:
        """Bytes that the port took and has not yet sent, where it can tell."""
        try:
            return int(getattr(self._stream, "out_waiting", 0))
        except OSError:
            return 0

    def set_baud(self, baud: int) -> bool:
        """False if the port lacks that rate. What came at the earlier one is discarded."""
        try:
            if self._stream is not None:
                self._stream.baudrate = baud
                self._stream.reset_input_buffer()
        except Exception:  # pyserial lets through ValueError, OSError and termios.error
            with suppress(Exception):
                self._stream.baudrate = self.baud
            return False
        self.baud = baud
        return True

    @property
    def is_busy(self) -> bool:
        return self.fault.endswith(_BUSY)

    @property
    def remedy(self) -> str:
        if self.is_busy:
            return "Stop that program, or reach the device beside it with --port ssh://USER@HOST."
        return "Check the name and the cable, and that the device is on."

    def close(self) -> None:
        self._disconnect()

    def _read_by_polling(self, timeout_s: float) -> bytes:
        end_s = time.perf_counter() + timeout_s  # on Windows, `monotonic` is too coarse
        while not self._stream.in_waiting and time.perf_counter() < end_s:
            time.sleep(_POLL_S)
        data = bytearray()
        # With no timeout, some of pyserial's ports give one byte a call.
        while len(data) < READ_BYTES and self._stream.in_waiting:
            if not (piece := self._stream.read(READ_BYTES)):
                break
            data += piece
        return bytes(data)

    def _open(self) -> None:
        try:
            self._stream = self._connect()
        except OSError as error:
            why = cause(error)
            self.fault = f"{self.name} {'is busy' if why == _BUSY else 'cannot be opened'}: {why}"
            self._retry_at_s = time.monotonic() + _REOPEN_S
            return
        self.fault = ""
        # pyserial's own write waits, even with no timeout. Only spy:// must see the bytes.
        if os.name == "posix" and not self.name.lower().startswith("spy:"):
            try:
                self.descriptor = self._stream.fileno()
            except (AttributeError, OSError):
                return
            os.set_blocking(self.descriptor, False)

    def _connect(self) -> Any:
        try:
            baud = self.baud or DEFAULT_BAUD
            port: Any = serial.serial_for_url(self.name, baud, timeout=0, exclusive=True)
        except (ValueError, OverflowError) as error:
            raise AirtruthError(
                f"{self.name}: {error}. Give a device such as /dev/ttyUSB0, or a pyserial URL "
                "such as socket://HOST:PORT, and a baud rate that it supports."
            ) from error
        if isinstance(connection := getattr(port, "_socket", None), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # An FTDI adapter otherwise holds bytes for up to 16 ms. Only Linux has the setting, and
        # not for every port.
        with suppress(AttributeError, NotImplementedError, ValueError, OSError):
            port.set_low_latency_mode(True)
        with suppress(AttributeError):  # Windows keeps only 4 kB for a program that is busy
            port.set_buffer_size(rx_size=READ_BYTES)
        return port

    def _lose(self, why: str) -> None:
        self._disconnect()
        self.fault = f"{self.name} was lost: {why}"
        self.losses += 1

    def _disconnect(self) -> None:
        stream, self._stream, self.descriptor = self._stream, None, -1
        if stream is not None:
            with suppress(OSError):
                stream.close()


class ListeningPort(SerialPort):
    """For a host that waits for a device to connect to it. A device listens by `Switchboard`."""

    def __init__(self, name: str) -> None:
        self._server = listen(name)
        self.address = self._server.getsockname()[:2]
        super().__init__(name)

    def close(self) -> None:
        super().close()
        self._server.close()

    def _open(self) -> None:
        super()._open()
        self.fault, self._retry_at_s = "", 0.0  # having no client is no fault

    def _connect(self) -> Any:
        return accept(self._server)

    def _lose(self, why: str) -> None:
        self._disconnect()


def listen(name: str) -> socket.socket:
    """listen://[HOST]:PORT, on loopback by default."""
    try:
        url = urlsplit(name)
        if url.port is None:
            raise ValueError("it has no port number")
        host = url.hostname or "127.0.0.1"
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = socket.create_server((host, url.port), family=family)
    except (ValueError, OSError) as error:
        raise AirtruthError(
            f"{name}: cannot listen: {cause(error)}. Give a free port, as in listen://:7447."
        ) from error
    server.setblocking(False)
    return server


def accept(server: socket.socket) -> socket.socket:
    client, _ = server.accept()
    client.setblocking(False)
    if server.family in (socket.AF_INET, socket.AF_INET6):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_CLIENT_MS)
    return client


def open_port(name: str, baud: int = DEFAULT_BAUD) -> SerialPort:
    return ListeningPort(name) if name.lower().startswith("listen:") else SerialPort(name, baud)


def cause(error: Exception) -> str:
    """pyserial wraps the system's error in a longer one."""
    inner = error.__context__ if isinstance(error, serial.SerialException) else error
    number = getattr(inner, "errno", None) or getattr(error, "errno", None)
    # Windows denies access to a port that is open, and pyserial passes on only the text.
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):
        return _BUSY
    if number == errno.EACCES:
        return "permission denied (on Linux, join the dialout group)"
    return str(getattr(inner, "strerror", None) or error)
