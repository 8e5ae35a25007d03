"""Sends each frame as one datagram of doubles. docs/outputs.md gives the record to the byte."""

import math
import socket
import struct
import threading
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

from airtruth.attitude.tables.derived import Derived, Shown
from airtruth.attitude.tables.statuses import OK
from airtruth.files.console import tell
from airtruth.link.host_clock import now_s
from airtruth.link.readings import LOST, OFFLINE, Reading
from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.telemetry import STATUS_CODES

VERSION = 1
RECORD = struct.Struct("<27d")
STALE, STOPPED = "stale", "stopped"
CODES = {**STATUS_CODES, LOST: 128, OFFLINE: 129, STALE: 130, STOPPED: 131}
OTHER_CODE = 255
# An attitude is stale after this long, or after three frames of a slow camera.
STALE_S = 0.25

_NONE = (math.nan,) * 6


def resolve(address: str) -> tuple[socket.AddressFamily, Any]:
    """HOST:PORT, looked up once so that no name server can hold up a frame."""
    host, _, port = address.strip().rpartition(":")
    if not (host and port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise AirtruthError(
            f"--udp {address}: is not HOST:PORT. Give, for example, 127.0.0.1:25000."
        )
    try:
        found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise AirtruthError(
            f"--udp {address}: no computer of that name was found. Give its IP address."
        ) from error
    # "localhost" is often IPv6 first, and receivers mostly listen on IPv4 alone.
    family, *_, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, target


class UdpSender:
    """Never waits, and never fails once it is open.

    A receiver such as Simulink's holds the last record that it got. So when frames stop coming, and
    at the end, a record without an attitude replaces it.
    """

    def __init__(self, address: str, derived: Derived) -> None:
        self._family, self._target = resolve(address)
        self._address, self._derived = address, derived
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._watch = threading.Thread(target=self._watch_for_silence, daemon=True)
        self._times_s: deque[float] = deque(maxlen=5)
        self._due_s = now_s() + STALE_S
        self._late = self._failed = 0
        self._cause = ""

    def __enter__(self) -> Self:
        self._socket = socket.socket(self._family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._watch.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._watch.join()
        self._put(_NONE[:4], Shown(STOPPED))
        self._socket.close()
        if self._late:
            tell(f"UDP: {self._late} attitudes came too late to send. The table has them.")
        if self._failed:
            tell(f"UDP: {self._failed} records were not sent to {self._address}: {self._cause}.")

    def send(self, reading: Reading, shown: Shown, rates: Sequence[float] | None) -> None:
        self._times_s.append(reading.time_s)
        # The shortest recent step, so that a stall is not taken for a slow camera.
        period_s = min((b - a for a, b in pairwise(self._times_s)), default=0.0)
        stale_s = max(STALE_S, 3 * period_s)
        if reading.age_s > stale_s:
            # A backlog would also keep the next fresh record waiting in the receiver's buffer.
            self._late += reading.status == OK
            return
        with self._lock:
            times = (reading.frame, reading.time_s, reading.unix_time_s, reading.age_s)
            self._put(times, shown, rates)
            self._due_s = now_s() + stale_s

    def _watch_for_silence(self) -> None:
        while not self._closing.wait(STALE_S / 10):
            with self._lock:
                if now_s() >= self._due_s:
                    self._put(_NONE[:4], Shown(STALE))
                    self._due_s = now_s() + STALE_S

    def _put(
        self, times: Sequence[float], shown: Shown, rates: Sequence[float] | None = None
    ) -> None:
        sequence = self._derived.sequence or ""
        record = RECORD.pack(
            VERSION,
            shown.status == OK,
            CODES.get(shown.status, OTHER_CODE),
            *times,
            *(shown.quaternion or _NONE[:4]),
            *(shown.sigma_arcsec or _NONE[:3]),
            *(rates or _NONE),
            *(shown.euler_rad or _NONE[:3]),
            int(sequence.translate(str.maketrans("XYZ", "123")) or 0),
            self._derived.level is not None,
            shown.leds,
            math.nan if shown.rms_px is None else shown.rms_px,
        )
        try:
            self._socket.sendto(record, self._target)
        except OSError as error:
            self._failed, self._cause = self._failed + 1, error.strerror or str(error)
