"""Serial ports and sockets that never block and reopen by themselves, for device and host."""

import errno
import os
import select
import socket
import time
from typing import Any
from urllib.parse import urlsplit

import serial

from airtruth_models.errors import AirtruthError

DEFAULT_BAUD = 115200
_READ_BYTES = 16384
_REOPEN_S = 0.25
_POLL_S = 0.001


class SerialPort:
    """A device path or a pyserial URL. While it cannot be opened, `fault` says why."""

    def __init__(self, name: str, baud: int = DEFAULT_BAUD) -> None:
        self.name = name
        self.fault = ""
        self.losses = 0
        self._baud = baud
        self._stream: Any = None
        self._descriptor = -1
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
            if self._descriptor < 0:
                return self._read_by_polling(timeout_s)
            if not select.select([self._descriptor], [], [], timeout_s)[0]:
                return b""
            if data := os.read(self._descriptor, _READ_BYTES):
                return data
            self._lose("the other end closed it")
        except BlockingIOError:
            pass
        except OSError as error:
            self._lose(_cause(error))
        return b""

    def write(self, data: bytes) -> int:
        """How many of the bytes the port took."""
        try:
            if self._descriptor >= 0:
                return os.write(self._descriptor, data)
            if self._stream is not None:
                return int(self._stream.write(data) or 0)
        except (BlockingIOError, serial.SerialTimeoutException):
            pass
        except OSError as error:
            self._lose(_cause(error))
        return 0

    def backlog(self) -> int:
        """Bytes that the port took and has not yet sent, where it can tell."""
        try:
            return int(getattr(self._stream, "out_waiting", 0))
        except OSError:
            return 0

    def close(self) -> None:
        self._disconnect()

    def _read_by_polling(self, timeout_s: float) -> bytes:
        end_s = time.monotonic() + timeout_s
        while not self._stream.in_waiting and time.monotonic() < end_s:
            time.sleep(_POLL_S)
        data = bytearray()
        # With no timeout, some of pyserial's ports give one byte a call.
        while len(data) < _READ_BYTES and self._stream.in_waiting:
            if not (piece := self._stream.read(_READ_BYTES)):
                break
            data += piece
        return bytes(data)

    def _open(self) -> None:
        try:
            self._stream = self._connect()
        except OSError as error:
            self.fault = f"{self.name} cannot be opened: {_cause(error)}"
            self._retry_at_s = time.monotonic() + _REOPEN_S
            return
        self.fault = ""
        # pyserial's own write waits, even with no timeout. Only spy:// must see the bytes.
        if os.name == "posix" and not self.name.lower().startswith("spy:"):
            try:
                self._descriptor = self._stream.fileno()
            except (AttributeError, OSError):
                return
            os.set_blocking(self._descriptor, False)

    def _connect(self) -> Any:
        try:
            port = serial.serial_for_url(self.name, self._baud, timeout=0, exclusive=True)
        except (ValueError, OverflowError) as error:
            raise AirtruthError(
                f"{self.name}: {error}. Give a device such as /dev/ttyUSB0, or a pyserial URL "
                "such as socket://HOST:PORT, and a baud rate that it supports."
            ) from error
        if isinstance(connection := getattr(port, "_socket", None), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return port

    def _lose(self, cause: str) -> None:
        self._disconnect()
        self.fault = f"{self.name} was lost: {cause}"
        self.losses += 1

    def _disconnect(self) -> None:
        stream, self._stream, self._descriptor = self._stream, None, -1
        try:
            if stream is not None:
                stream.close()
        except OSError:
            pass


class ListeningPort(SerialPort):
    """listen://[HOST]:PORT serves one socket:// client at a time, on loopback by default."""

    def __init__(self, name: str) -> None:
        try:
            url = urlsplit(name)
            if url.port is None:
                raise ValueError("it has no port number")
            host = url.hostname or "127.0.0.1"
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._server = socket.create_server((host, url.port), family=family)
        except (ValueError, OSError) as error:
            raise AirtruthError(
                f"{name}: cannot listen: {_cause(error)}. Give a free port, as in listen://:7447."
            ) from error
        self._server.setblocking(False)
        self.address = self._server.getsockname()[:2]
        super().__init__(name)

    def close(self) -> None:
        super().close()
        self._server.close()

    def _open(self) -> None:
        super()._open()
        self.fault, self._retry_at_s = "", 0.0  # having no client is no fault

    def _connect(self) -> Any:
        client, _ = self._server.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A client whose cable was pulled must not keep the next one out for long.
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 15000)
        return client

    def _lose(self, cause: str) -> None:
        self._disconnect()


def open_port(name: str, baud: int = DEFAULT_BAUD) -> SerialPort:
    return ListeningPort(name) if name.lower().startswith("listen:") else SerialPort(name, baud)


def _cause(error: Exception) -> str:
    """pyserial wraps the system's error in a longer one."""
    inner = error.__context__ if isinstance(error, serial.SerialException) else error
    number = getattr(inner, "errno", None) or getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it"
    if number == errno.EACCES:
        return "permission denied (on Linux, join the dialout group)"
    return str(getattr(inner, "strerror", None) or error)
