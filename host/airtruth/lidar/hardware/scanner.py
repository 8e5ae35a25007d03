"""A live LD-MRS: its scans, each with the time at which it began on this computer's clock.

It sends the scanner no command but to start measuring, if it is idle, and then to stop again.
"""

import queue
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from airtruth.files.console import warn
from airtruth.lidar.sources.ldmrs_wire import (
    REFUSED,
    START_MEASURING,
    STOP_MEASURING,
    Decoder,
    Scan,
    command_bytes,
)
from airtruth_models.errors import AirtruthError

DATA_PORT = 12002

_CONNECT_S, _SILENCE_S = 5.0, 5.0
# A scanner that is measuring sends 12.5 scans a second or more.
_IDLE_S = 1.5
# The mirror takes a while to reach its speed.
_SPIN_UP_S = 30.0
# The least delayed of this many scans ties the scanner's clock to ours.
_CLOCK_SCANS = 25
_MAX_SCAN_S = 0.1
_KEPT_SCANS = 500
_POLL_S = 0.05


def split_address(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and not parts.username and parts.port != 0:
            return parts.hostname, parts.port or DATA_PORT
    except ValueError:
        pass
    raise AirtruthError(f"--ldmrs {address}: is no address. Give HOST, or HOST:PORT.")


@contextmanager
def open_scanner(address: str) -> Iterator["Scanner"]:
    try:
        connection = socket.create_connection(split_address(address), _CONNECT_S)
    except (OSError, UnicodeError) as error:
        raise AirtruthError(
            f"{address}: no scanner answers: {getattr(error, 'strerror', None) or error}. Check "
            "its power and address, and that this computer is on its subnet."
        ) from None
    with connection:
        scanner = Scanner(connection, address)
        try:
            yield scanner
        finally:
            scanner.close()


class Scanner:
    """A thread reads all the while, since the scanner drops scans when its socket is full."""

    def __init__(self, connection: socket.socket, address: str) -> None:
        self._connection, self._address = connection, address
        self._decoder = Decoder()
        self._scans: queue.Queue[tuple[float, Scan]] = queue.Queue(_KEPT_SCANS)
        self._offsets_s: deque[float] = deque(maxlen=_CLOCK_SCANS)
        self._last_start_s = 0.0
        self._loss = ""
        self._started = self._measuring = self._spinning_up = self._closing = False
        connection.settimeout(_POLL_S)
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def wait_until_measuring(self) -> None:
        start_s = time.monotonic()
        while not self._measuring:
            self.check()
            waited_s = time.monotonic() - start_s
            if waited_s > _IDLE_S and not (self._started or self._spinning_up):
                self._started = True
                self._send(START_MEASURING)
            alive = self._spinning_up or START_MEASURING in self._decoder.replies
            if waited_s > (_SPIN_UP_S if alive else _IDLE_S + _SILENCE_S):
                raise self._silence()
            time.sleep(_POLL_S)

    def scan_after(self, moment_s: float) -> Scan:
        """The next scan that began after that time of `time.monotonic`."""
        deadline_s = max(moment_s, time.monotonic()) + _SILENCE_S
        while time.monotonic() < deadline_s:
            try:
                began_s, scan = self._scans.get(timeout=_POLL_S)
            except queue.Empty:
                self.check()
                continue
            if began_s >= moment_s:
                return scan
        raise self._silence()

    def check(self) -> None:
        if self._loss:
            raise AirtruthError(
                f"{self._address}: the connection to the scanner was lost: {self._loss}. Check its "
                "power and cable."
            )

    def close(self) -> None:
        if START_MEASURING in self._decoder.replies:
            self._send(STOP_MEASURING)
            # Closing a socket that has unread bytes may discard what was last sent.
            deadline_s = time.monotonic() + _IDLE_S
            while time.monotonic() < deadline_s and not self._loss:
                if STOP_MEASURING in self._decoder.replies:
                    break
                time.sleep(_POLL_S)
        self._closing = True
        self._thread.join()
        for fault in self._decoder.faults():
            warn(f"{self._address}: {fault}")

    def _silence(self) -> AirtruthError:
        if self._spinning_up:
            cause = "its mirror does not reach its speed. Check its supply and temperature"
        elif START_MEASURING | REFUSED in self._decoder.replies:
            cause = "it refuses to start measuring. Switch it off and on, and check its settings"
        elif self._decoder.skipped_bytes and not self._measuring:
            cause = f"its bytes are not an LD-MRS's. Check the port, which is usually {DATA_PORT}"
        else:
            cause = "it has fallen silent. Check its power and cable"
        return AirtruthError(f"{self._address}: no scan arrives: {cause}.")

    def _send(self, command: int) -> None:
        with suppress(OSError):  # the thread notices a lost connection
            self._connection.sendall(command_bytes(command))

    def _read(self) -> None:
        loss = ""
        while not (self._closing or loss):
            try:
                data = self._connection.recv(1 << 16)
                loss = "" if data else "the scanner closed it"
            except TimeoutError:
                continue
            except OSError as error:
                data, loss = b"", error.strerror or str(error)
            arrived_s = time.monotonic()
            for scan in self._decoder.feed(data, paused=True, ended=bool(loss)):
                self._spinning_up = scan.spinning_up
                if not scan.spinning_up:
                    if self._scans.full():
                        with suppress(queue.Empty):
                            self._scans.get_nowait()
                    self._scans.put((self._began_s(scan, arrived_s), scan))
                    self._measuring = True
        self._loss = loss

    def _began_s(self, scan: Scan, arrived_s: float) -> float:
        """A scan that was held up on the way must not pass for a fresh one."""
        if scan.start_s <= self._last_start_s:
            self._offsets_s.clear()  # the scanner's clock was set
        self._last_start_s = scan.start_s
        length_s = min(max(scan.end_s - scan.start_s, 0.0), _MAX_SCAN_S)
        self._offsets_s.append(arrived_s - length_s - scan.start_s)
        return scan.start_s + min(self._offsets_s)
