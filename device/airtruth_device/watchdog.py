"""Tells systemd that the loop is turning, by the protocol of sd_notify(3).

A driver can hang while it holds the GIL, where no thread or signal handler of ours can run. Only
another process can end that.
"""

import faulthandler
import os
import socket
import time
from contextlib import suppress

# systemd advises twice in its interval. More often, the interval is left for the next hang.
_FEED_EVERY_S = 0.5
_FEEDS_IN_INTERVAL = 4


class Watchdog:
    """It does nothing unless `is_on`, which also means that an exit is followed by a restart."""

    def __init__(self) -> None:
        place, interval_us = (
            os.environ.get("NOTIFY_SOCKET", ""),
            os.environ.get("WATCHDOG_USEC", ""),
        )
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.is_on = place.startswith(("/", "@")) and interval_us.isdecimal() and is_ours
        if not self.is_on:
            return
        self._address = "\0" + place[1:] if place[0] == "@" else place
        self._every_s = min(int(interval_us) / 1e6 / _FEEDS_IN_INTERVAL, _FEED_EVERY_S)
        self._due_s = 0.0
        # Made now, since a driver that leaks descriptors may leave none.
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        faulthandler.enable(2)  # the journal then shows where systemd's SIGABRT found us
        self._send(b"READY=1")

    def feed(self) -> None:
        if self.is_on and (now_s := time.monotonic()) >= self._due_s:
            self._due_s = now_s + self._every_s
            self._send(b"WATCHDOG=1")

    def close(self) -> None:
        if self.is_on:
            self._socket.close()

    def _send(self, message: bytes) -> None:
        with suppress(OSError):
            self._socket.sendto(message, self._address)
