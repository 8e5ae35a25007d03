"""Sends packets without ever waiting for the port, and keeps old attitudes out of its queue."""

from airtruth_models.protocol.line import (
    ATTITUDE_BYTES,
    BITS_A_BYTE,
    EASY_LOAD,
    OPTIONAL_BYTES,
    attitude_load,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..cameras.base import Clock
    from .parts import Port

# Room for a window of replies to a host that asks and does not read.
_MAX_PENDING_BYTES = 131072
# An attitude may wait behind a message of spots, but not behind a host that has stopped reading.
_MAX_PENDING_BEFORE_TELEMETRY = 512
# 22 ms of a 115200 baud line.
_MAX_BACKLOG_BEFORE_BULK = 256
# What Linux queues for a UART, beyond which a write is cut short.
_QUEUE_BYTES = 4096
# A UART's clock may run 2 or 3 % slow. Counting on all of the rate would let its queue creep up.
_USABLE_SHARE = 0.96
# On an easy line, attitudes may wait behind long messages. On any other, behind one attitude.
_EASY_WAIT_US = 150_000
# A host asks again only when it has been answered, so replies cannot pile up. On an easy line they
# count for less, or the margin above would pile up instead; on a crowded one for more, to be safe.
_EASY_REPLY_WEIGHT, _CROWDED_REPLY_WEIGHT = 0.5, 1.1
_MEAN_OF = 16


class Outbox:
    """A packet goes whole or not at all.

    Not every driver tells what it has queued, so that is also reckoned from the baud rate.
    """

    def __init__(self, port: "Port", clock: "Clock") -> None:
        self._port = port
        self._clock = clock
        self.pending = b""
        self.line_us = 0.0  # from writing an attitude until its last byte has left, on average
        self._byte_us = BITS_A_BYTE * 1e6 / (_USABLE_SHARE * port.baud) if port.baud else 0.0
        self._idle_at_us = 0
        self.expect(0.0)

    def expect(self, rate_hz: float) -> None:
        """Sets `load`, the share of the line that the camera's attitudes need."""
        self.load = attitude_load(rate_hz, self._port.baud) if self._byte_us else 0.0
        # Better every attitude without its optional fields, than only most of them.
        terse_load = self.load * (1 - OPTIONAL_BYTES / ATTITUDE_BYTES)
        self.is_terse = terse_load <= _USABLE_SHARE < self.load
        if self.is_terse:
            self.load = terse_load
        is_easy = self.load < EASY_LOAD
        self._max_wait_us = _EASY_WAIT_US if is_easy else ATTITUDE_BYTES * self._byte_us
        self._max_backlog = _QUEUE_BYTES - ATTITUDE_BYTES if is_easy else 2 * ATTITUDE_BYTES

    @property
    def is_overloaded(self) -> bool:
        return self.load > _USABLE_SHARE

    def ignore_baud(self) -> None:
        """For a line that has proved faster, as pseudo-terminals and USB gadgets are."""
        self._byte_us, self._idle_at_us, self.line_us = 0.0, 0, 0.0
        self.expect(0.0)

    def send_fresh(self, packet: bytes, now_us: int) -> bool:
        """False if the packet was dropped, because it would have grown old on the way."""
        if self._idle_at_us - now_us > self._max_wait_us:
            return False
        if self._port.backlog() > self._max_backlog or not self.send(packet):
            return False
        self.line_us += (max(self._idle_at_us - now_us, 0) - self.line_us) / _MEAN_OF
        return True

    def note_unheard(self, attitudes: int) -> None:
        """On a crowded line, the host says when it is further behind than was reckoned."""
        if self.load >= EASY_LOAD:
            queued = min((attitudes - 1) * ATTITUDE_BYTES, _QUEUE_BYTES)  # one is under way
            idle_at_us = self._clock.now_us() + int(queued * self._byte_us)
            self._idle_at_us = max(self._idle_at_us, idle_at_us)

    def send(self, packet: bytes, limit: int = _MAX_PENDING_BEFORE_TELEMETRY) -> bool:
        """False if the packet was dropped, because over `limit` bytes are waiting."""
        if self.pending:
            self.flush()
            if len(self.pending) > limit:
                return False
            packet = self.pending + packet
        self._write(packet)
        return True

    def reply(self, packet: bytes) -> None:
        before_us = max(self._idle_at_us, self._clock.now_us())
        self.send(packet, _QUEUE_BYTES if self._byte_us else _MAX_PENDING_BYTES)
        if self._idle_at_us > before_us:
            weight = _EASY_REPLY_WEIGHT if self.load < EASY_LOAD else _CROWDED_REPLY_WEIGHT
            self._idle_at_us = before_us + int(weight * (self._idle_at_us - before_us))

    def flush(self) -> None:
        if self.pending:
            self._write(self.pending)

    def has_room(self, beside_attitudes: bool) -> bool:
        """Whether the line is idle enough for a long message."""
        queued_us = self._idle_at_us - self._clock.now_us()
        if beside_attitudes and queued_us > _MAX_BACKLOG_BEFORE_BULK * self._byte_us:
            return False
        return not self.pending and self._port.backlog() <= _MAX_BACKLOG_BEFORE_BULK

    def _write(self, data: bytes) -> None:
        count = self._port.write(data)
        self.pending = data[count:]
        if self._byte_us:
            now_us = self._clock.now_us()
            queued_us = max(self._idle_at_us - now_us, 0) + count * self._byte_us
            self._idle_at_us = now_us + int(min(queued_us, _QUEUE_BYTES * self._byte_us))
