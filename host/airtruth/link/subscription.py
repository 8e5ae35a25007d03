"""Keeps a device sending one session's telemetry, and notices when it falls silent or restarts."""

import struct
import time
from collections.abc import Callable, Iterator
from typing import Any

from airtruth_models.protocol import messages
from airtruth_models.protocol.fields import sized
from airtruth_models.protocol.framing import Packet

from .connection import Connection, Stale, Unreachable

Notify = Callable[[str], None]

_RENEW_S = 0.4871  # no multiple of a usual frame period
_FIRST_PINGS = 4
_SILENT_S = 2.0


class Subscription:
    """`packets` gives up after `wait_s` without telemetry; None waits for ever.

    `boot`, `clock` and `status` belong to the run of the device that sent the latest packet.
    """

    def __init__(
        self,
        connection: Connection,
        types: list[int],
        notify: Notify,
        wait_s: float | None,
        spots_every: int = 1,
        sensor: str = "",
        detector: bytes = b"",
    ) -> None:
        self._connection = connection
        self._types = types
        self._notify = notify
        self._wait_s = wait_s
        self._topics = sum(map(messages.topic, types))
        self._every = spots_every
        self._tail = sized(sensor.encode()) + sized(detector)
        self._warnings: list[str] = []
        self.status: dict[str, Any] = {}
        self.is_open = True
        self._start()

    def packets(self) -> Iterator[Packet]:
        connection = self._connection
        fed_at_s, silent = time.monotonic(), False
        while self.is_open:
            while connection.telemetry:
                packet = connection.telemetry.popleft()
                if packet.type in self._types:
                    if silent:
                        self._notify("the device is sending again.")
                    yield packet
                    if not self.is_open:
                        return
                    fed_at_s, silent = time.monotonic(), False
            try:
                self._maintain()
            except (Unreachable, Stale):
                connection.receive()  # the wait below decides when to give up
            if connection.telemetry:
                fed_at_s = time.monotonic()
                continue
            quiet_s = time.monotonic() - fed_at_s
            if self._wait_s is not None and quiet_s > self._wait_s:
                raise Unreachable(self._why_quiet(self._wait_s))
            if quiet_s > _SILENT_S and not silent:
                silent = True
                self._notify(f"{self._why_quiet(_SILENT_S)} Waiting.")

    def fresh_status(self) -> dict[str, Any]:
        return self._connection.status()

    def close(self) -> None:
        """Asks once for attitudes alone. If that is lost, the lease runs out."""
        self.is_open = False
        topics = messages.topic(messages.ATTITUDE)
        head = struct.pack(messages.SUBSCRIBE_LAYOUT, self.boot, topics, 1)
        self._connection.post(messages.SUBSCRIBE, head + 2 * sized(b""))

    def _start(self) -> None:
        connection = self._connection
        connection.new_session()
        for _ in range(_FIRST_PINGS):
            connection.request(messages.PING)
        boot, clock = connection.boot, connection.clock
        self._read_status()
        request = struct.pack(messages.SUBSCRIBE_LAYOUT, boot, self._topics, self._every)
        connection.request(messages.SUBSCRIBE, request + self._tail)
        self.boot, self.clock, self._request = boot, clock, request + self._tail
        self._renew_at_s = time.monotonic() + _RENEW_S

    def _maintain(self) -> None:
        connection = self._connection
        if connection.boot != self.boot:
            self._start()
            self._notify("the device has restarted.")
            return
        if time.monotonic() >= self._renew_at_s:
            self._renew_at_s = time.monotonic() + _RENEW_S
            connection.post(messages.SUBSCRIBE, self._request)
            if connection.warnings_digest != self._digest:
                self._read_status()
        # Waking for the renewal keeps it out of step with the frames. Sent just after one, it
        # would always wait behind the camera, and bias the clock by milliseconds.
        connection.receive(self._renew_at_s - time.monotonic())

    def _read_status(self) -> None:
        self.status = self._connection.status()
        self._digest = self._connection.warnings_digest
        warnings = [str(text) for text in self.status.get("warnings", {}).values()]
        for text in warnings:
            if text not in self._warnings:
                self._notify(f"{text.rstrip('.')}.")
        self._warnings = warnings

    def _why_quiet(self, seconds: float) -> str:
        connection = self._connection
        start = f"{connection.port.name}: no data for {seconds:g} s."
        if connection.port.fault:
            return f"{connection.port.fault}. Check the cable."
        if time.monotonic() - connection.replied_at_s > min(seconds, _SILENT_S) - _RENEW_S:
            return f"{start} The device does not answer: check its power and the cable."
        said = "; ".join(text.rstrip(".") for text in self._warnings) or "see `airtruth status`"
        return f"{start} The device answers, but sends nothing: {said}."
