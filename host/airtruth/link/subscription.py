"""Keeps a device sending one session's telemetry, and notices when it falls silent or restarts."""

import struct
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from airtruth_models.protocol import messages
from airtruth_models.protocol.fields import U32, sized
from airtruth_models.protocol.framing import Packet
from airtruth_models.protocol.telemetry import FRAME_LAYOUT, LATENCY_UNIT_NS

from .connection import Connection, Stale, Unreachable
from .host_clock import STEP_S, UnixClock, now_s

Notify = Callable[[str], None]

_RENEW_S = 0.4871  # no multiple of a usual frame period
_CLOCK_PINGS = 8
_SILENT_S = 2.0
_HEAD = struct.Struct(FRAME_LAYOUT)
# On a crowded line, an attitude that took longer than this has queued; the device is told so often.
_QUEUED_S, _TELL_EVERY_S = 0.02, 0.04


class Subscription:
    """`packets` gives up after `wait_s` without telemetry; None waits for ever.

    `boot`, `clock` and `status` belong to the run of the device that sent the latest packet.
    `on_idle` is called every 20 ms or so while no packet comes.
    """

    def __init__(
        self,
        connection: Connection,
        types: list[int],
        notify: Notify,
        wait_s: float | None,
        on_idle: Callable[[], None],
        spots_every: int = 1,
        sensor: str = "",
        detector: bytes = b"",
    ) -> None:
        self._connection = connection
        self.notify = notify
        self._wait_s, self._on_idle = wait_s, on_idle
        self._types, self._every, self._sensor, self._detector = (
            types,
            spots_every,
            sensor,
            detector,
        )
        self._warnings: list[str] = []
        self._coming_status: Future[dict[str, Any]] | None = None
        self.status: dict[str, Any] = {}
        self.unix_clock = UnixClock()
        self._jump_s, self._doubts_clock, self._vouched = 0.0, False, 0
        self._tell_at_s = 0.0
        self.is_open = True
        self._start()

    def packets(self) -> Iterator[Packet]:
        connection = self._connection
        fed_at_s, silent = now_s(), False
        while self.is_open:
            while connection.telemetry and self._clock_holds(connection.telemetry[0]):
                packet = connection.telemetry.popleft()
                if packet.type in self._types:
                    if silent:
                        self.notify("the device is sending again.")
                    yield packet
                    if not self.is_open:
                        return
                    fed_at_s, silent = now_s(), False
            try:
                self._maintain()
            except (Unreachable, Stale):
                connection.receive()  # the wait below decides when to give up
            if connection.telemetry and not self._doubts_clock:
                fed_at_s = now_s()
                continue
            self._on_idle()
            quiet_s = now_s() - fed_at_s
            if self._wait_s is not None and quiet_s > self._wait_s:
                raise Unreachable(self._why_quiet(self._wait_s))
            if quiet_s > _SILENT_S and not silent:
                silent = True
                self.notify(f"{self._why_quiet(_SILENT_S)} Waiting.")

    def change(self, types: list[int], spots_every: int, detector: bytes) -> None:
        """Asks for other telemetry in the same session."""
        self._connection.request(messages.SUBSCRIBE, self._request(types, spots_every, detector))
        self._types, self._every, self._detector = types, spots_every, detector

    def fresh_status(self) -> dict[str, Any]:
        return self._connection.status()

    def _request(self, types: list[int], every: int, detector: bytes, boot: Any = None) -> bytes:
        topics = sum(map(messages.topic, types))
        head = struct.pack(
            messages.SUBSCRIBE_LAYOUT, self.boot if boot is None else boot, topics, every
        )
        return head + sized(self._sensor.encode()) + sized(detector)

    def _start(self) -> None:
        connection = self._connection
        connection.new_session()
        connection.request(messages.PING)
        boot, clock = connection.boot, connection.clock
        # Asking for nothing empties the line, of old attitudes and for the clock's sake.
        connection.request(messages.SUBSCRIBE, self._request([], 1, b"", boot))
        self._take_status(connection.status())
        self._ping()
        request = self._request(self._types, self._every, self._detector, boot)
        connection.request(messages.SUBSCRIBE, request)
        self.boot: int | None = boot
        self.clock, self._coming_status, self._vouched = clock, None, 0
        clock.missed_s = 0.0
        self._renew_at_s = now_s() + _RENEW_S

    def _ping(self) -> None:
        for _ in range(_CLOCK_PINGS):
            self._connection.request(messages.PING)

    def _maintain(self) -> None:
        connection = self._connection
        if self._doubts_clock:
            self._compare_clocks()
        if connection.boot != self.boot:
            self._start()
            self.notify("the device has restarted.")
            return
        if self._coming_status and self._coming_status.done():
            done, self._coming_status = self._coming_status, None
            self._take_status(done.result())
        if now_s() >= self._renew_at_s:
            self._renew_at_s = now_s() + _RENEW_S
            request = self._request(self._types, self._every, self._detector)
            connection.post(messages.SUBSCRIBE, request)
            if connection.warnings_digest != self._digest and not self._coming_status:
                self._coming_status = connection.start(connection.ask_status())
        # Waking for the renewal keeps it out of step with the frames. Sent just after one, it
        # would always wait behind the camera, and bias the clock by milliseconds.
        connection.receive(self._renew_at_s - now_s())
        if connection.is_crowded and connection.telemetry and now_s() > self._tell_at_s:
            self._tell_if_queued(connection.telemetry[-1])

    def _tell_if_queued(self, packet: Packet) -> None:
        """The device only reckons its queue, and a line may be slower than its baud rate."""
        if packet.type == messages.ATTITUDE and len(packet.payload) >= _HEAD.size:
            dropped, _, time_ns, latency = _HEAD.unpack_from(packet.payload)
            if now_s() - self.clock.host_s(time_ns + latency * LATENCY_UNIT_NS) > _QUEUED_S:
                self._tell_at_s = now_s() + _TELL_EVERY_S
                heard = struct.pack(messages.HEARD_LAYOUT, (packet.sequence - dropped) & U32)
                self._connection.post(messages.HEARD, heard)

    def _clock_holds(self, packet: Packet) -> bool:
        """After a sleep, earlier packets would seem fresh, and later ones from the future."""
        if jump_s := self.unix_clock.follow():
            self._jump_s, self._doubts_clock = self._jump_s + jump_s, True
        elif self._vouched:
            self._vouched -= 1
        elif packet.type < messages.SAMPLES and len(packet.payload) >= _HEAD.size:
            ahead_s = self.clock.host_s(_HEAD.unpack_from(packet.payload)[2]) - now_s()
            self._doubts_clock |= ahead_s > STEP_S + self.clock.uncertainty_s
        self._doubts_clock |= bool(self.clock.missed_s)
        return not self._doubts_clock

    def _compare_clocks(self) -> None:
        self._ping()
        missed_s, self.clock.missed_s = self.clock.missed_s, 0.0
        if missed_s > STEP_S:
            self.notify(f"this computer slept for {missed_s:.1f} s. Its clock is matched again.")
        elif self._jump_s:
            self.notify(
                f"this computer's clock jumped by {self._jump_s:+.2f} s, and unix_time_s with it. "
                "time_s runs on."
            )
        self._jump_s, self._doubts_clock, self._renew_at_s = 0.0, False, now_s()
        self._vouched = len(self._connection.telemetry)

    def _take_status(self, status: dict[str, Any]) -> None:
        self.status, self._digest = status, self._connection.warnings_digest
        warnings = [str(text) for text in status.get("warnings", {}).values()]
        for text in warnings:
            if text not in self._warnings:
                self.notify(f"{text.rstrip('.')}.")
        self._warnings = warnings

    def _why_quiet(self, seconds: float) -> str:
        connection = self._connection
        start = f"{connection.port.name}: no data for {seconds:g} s."
        if connection.port.fault:
            return connection.why_silent(seconds)
        if now_s() - connection.replied_at_s > min(seconds, _SILENT_S) - _RENEW_S:
            return f"{start} The device does not answer: check its power and the cable."
        said = "; ".join(text.rstrip(".") for text in self._warnings) or "see `airtruth status`"
        return f"{start} The device answers, but sends nothing: {said}."
