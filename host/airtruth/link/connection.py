"""Commands and their replies over an unreliable port."""

import json
import math
import secrets
import struct
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import U32, Fields
from airtruth_models.protocol.line import BITS_A_BYTE, DEFAULT_BAUD, EASY_LOAD

from .clock import ClockSync
from .host_clock import now_s
from .silence import SILENCE, version_advice

T = TypeVar("T")
# A conversation that yields whenever it waits for the device, and returns its result.
Job = Generator[None, None, T]

# With one byte in 2,000 damaged, six of seven such pieces get through at the first try.
CHUNK_BYTES = 256

_WINDOW, _MAX_AHEAD = 4, 256
# Reading keeps this much of the line's time under way, which is the most that an attitude waits.
# Twelve pieces fit a UART's 4 kB queue.
_READ_AHEAD_S, _MAX_READ_WINDOW = 0.04, 12
_FIRST_RETRY_S, _LAST_RETRY_S, _NOT_YET_S = 0.1, 0.4, 0.01
_STATUS_BYTES, _PING_BYTES = 1024, 16
# A USB adapter's frame, and a turn of the device's loop.
_OUTBOUND_S = 0.001
_TICK_S, _INSTANT_S = 0.02, 1e-6
_MAX_REMEMBERED = 1024
_MAX_TELEMETRY = 65536


class Unreachable(AirtruthError):
    """The device gave no answer in time."""


class Stale(AirtruthError):
    """The device restarted, or another host changed it, since the command was prepared."""


class Unknown(AirtruthError):
    """The device's release is older than the command."""


class Port(Protocol):
    """`baud` is 0 where there is no serial line. With a `fault` goes a `remedy`."""

    name: str
    baud: int

    @property
    def fault(self) -> str: ...
    @property
    def remedy(self) -> str: ...
    def read(self, timeout_s: float) -> bytes: ...
    def write(self, data: bytes) -> int: ...
    def close(self) -> None: ...


class Reply(NamedTuple):
    result: int
    fields: Fields


@dataclass
class Request:
    payload: bytes
    reply: Reply | None = None
    sequence: float = math.inf  # of the try that is under way
    retry_at_s: float = 0.0
    wait_s: float = _FIRST_RETRY_S


def random_name() -> int:
    """For a session or an operation. Zero is the device's own session."""
    return 1 + secrets.randbelow(U32)


class Connection:
    """Only packets that carry this session's random number count, so old bytes never do.

    Telemetry that arrives meanwhile waits in `telemetry`. `boot`, `clock` and `warnings_digest`
    follow the latest reply. `baud` is the rate to expect of a port that has none of its own, and
    infinite if it is fast and never damages a byte.
    """

    def __init__(self, port: Port, baud: float | None, timeout_s: float) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self.decoder = framing.Decoder()
        self.telemetry: deque[framing.Packet] = deque(maxlen=_MAX_TELEMETRY)
        self.boot: int | None = None
        self.clock = ClockSync()
        self.warnings_digest = self.retries = self.packets_heard = 0
        self.replied_at_s = 0.0
        self._given_baud = baud or DEFAULT_BAUD
        self._proved_baud = self._told_baud = 0.0
        self._session = random_name()
        self._sequence = self._answered = 0
        self._sent: dict[int, tuple[int, float, Request]] = {}
        self._jobs: dict[Future[Any], Job[Any]] = {}
        self._heard, self._load = "", 0.0

    def new_session(self) -> None:
        self._session = random_name()
        self._sent.clear()
        self.telemetry.clear()

    def run(self, job: Job[T]) -> T:
        try:
            while True:
                next(job)
                self.receive()
        except StopIteration as stop:
            result: T = stop.value
            return result

    def start(self, job: Job[T]) -> Future[T]:
        """The job goes on whenever something calls `receive`, so that telemetry need not wait."""
        future: Future[T] = Future()
        self._jobs[future] = job
        self._advance(future)
        return future

    def request(self, type_: int, payload: bytes = b"") -> Fields:
        """Repeats a command until it is answered, and returns the reply's own fields."""
        return self.run(self.ask(type_, payload))

    def requests(self, type_: int, payloads: Iterable[bytes]) -> Iterator[Fields]:
        """The same for many commands, a few at a time. They may take effect in any order."""
        for fields in self._exchange(type_, payloads, _WINDOW):
            if fields is None:
                self.receive()
            else:
                yield fields

    def status(self) -> dict[str, Any]:
        return self.run(self.ask_status())

    def read(self, what: int) -> tuple[bytes, int]:
        return self.run(self.ask_object(what))

    def ask(self, type_: int, payload: bytes = b"") -> Job[Fields]:
        exchange = self._exchange(type_, [payload], 1)
        while (fields := next(exchange)) is None:
            yield
        return fields

    def ask_status(self) -> Job[dict[str, Any]]:
        """The device's health record."""
        told_baud = self._told_baud
        try:
            record = json.loads((yield from self.ask(messages.STATUS)).text())
        except json.JSONDecodeError:
            record = None
        if not isinstance(record, dict):
            raise AirtruthError(f"{self.port.name}: the device's status is not a JSON object.")
        if self._told_baud != told_baud and "line" in record.get("warnings", ()):
            return (yield from self.ask_status())  # this very reply may have disproved it
        self._load = record.get("link", {}).get("load", 0.0) if self.port.baud else 0.0
        return record

    def ask_object(self, what: int) -> Job[tuple[bytes, int]]:
        """The whole of one of the device's objects, and its edition."""
        count = messages.MAX_READ_BYTES if self._given_baud == math.inf else CHUNK_BYTES

        def part(offset: int) -> bytes:
            return struct.pack(messages.READ_LAYOUT, what, offset, count)

        first = yield from self.ask(messages.READ, part(0))
        size, edition = first.take(messages.CONTENT_LAYOUT)
        # Attitudes go on joining the queue, so a piece has only the rest of the line.
        pieces = _READ_AHEAD_S * (1 - self._load) / max(self._line_s(count), _INSTANT_S)
        parts, window = [first.sized()], round(min(max(pieces, 1), _MAX_READ_WINDOW))
        for reply in self._exchange(messages.READ, map(part, range(count, size, count)), window):
            if reply is None:
                yield
            elif reply.take(messages.CONTENT_LAYOUT) == (size, edition):
                parts.append(reply.sized())
            else:
                raise Stale(f"{self.port.name}: the device changed while it was read. Try again.")
        return b"".join(parts), edition

    def post(self, type_: int, payload: bytes, request: Request | None = None) -> Request:
        """Sends once. Each try has its own number, so a reply's round trip is never in doubt."""
        request = request or Request(payload)
        request.sequence = self._sequence = (self._sequence + 1) & U32
        self._sent[self._sequence] = (type_, now_s(), request)
        self._sent.pop((self._sequence - _MAX_REMEMBERED) & U32, None)
        # If the port takes only a part, that is one more damaged packet.
        self.port.write(framing.encode(type_, self._session, self._sequence, payload))
        return request

    def receive(self, within_s: float = _TICK_S) -> None:
        """Waits a moment for bytes, and sorts the packets in them."""
        data = self.port.read(min(max(within_s, 0.0), _TICK_S))
        received_s = now_s()
        if data and not self._heard:
            self._heard = "noise"
        for packet in self.decoder.feed(data):
            if packet.type < messages.FIRST_TELEMETRY:
                self._heard = "echo" if self._heard == "noise" else self._heard
                continue
            self.packets_heard += 1
            if self._heard != "busy":
                self._heard = "device"
            if packet.session != self._session:
                continue
            if packet.version != framing.VERSION:
                raise AirtruthError(f"{self.port.name}: {version_advice(packet.version)}")
            if packet.type < messages.REPLY:
                self.telemetry.append(packet)
            elif packet.sequence in self._sent:
                self._take_reply(packet, received_s)
        for future in list(self._jobs):
            self._advance(future)

    def why_silent(self, seconds: float) -> str:
        if self.port.fault:
            return f"{self.port.fault}. {self.port.remedy}"
        return f"{self.port.name}: no answer in {seconds:g} s. {SILENCE[self._heard]}"

    @property
    def is_crowded(self) -> bool:
        """Whether attitudes nearly fill this serial line, as of the latest status."""
        return self._load >= EASY_LOAD

    @property
    def _baud(self) -> float:
        return self.port.baud or self._given_baud

    def _advance(self, future: Future[Any]) -> None:
        try:
            if not future.cancelled():
                next(self._jobs[future])
                return
        except StopIteration as stop:
            future.set_result(stop.value)
        except AirtruthError as error:
            future.set_exception(error)
        del self._jobs[future]

    def _exchange(
        self, type_: int, payloads: Iterable[bytes], width: int
    ) -> Iterator[Fields | None]:
        """The replies in order, with `width` commands under way; None whenever it must wait."""
        unsent, window = iter(payloads), deque[Request]()
        self._heard, damaged_before = "", self.decoder.damaged
        give_up_at_s = now_s() + self.timeout_s
        reply_bytes = _STATUS_BYTES if type_ == messages.STATUS else CHUNK_BYTES
        while True:
            while window and (reply := window[0].reply) is not None:
                window.popleft()
                yield self._accepted(reply)
                give_up_at_s = now_s() + self.timeout_s
            waiting = [request for request in window if request.reply is None]
            while len(waiting) < width and len(window) < _MAX_AHEAD:
                if (payload := next(unsent, None)) is None:
                    break
                waiting.append(Request(payload))
                window.append(waiting[-1])
            if not window:
                return
            if now_s() > give_up_at_s:
                # Joining in mid-packet damages one.
                if self._heard == "device" and self.decoder.damaged > damaged_before + 3:
                    self._heard = "garbled"
                raise Unreachable(self.why_silent(self.timeout_s))
            for request in waiting:
                # The device answers in order, so a later command's reply shows this one's loss.
                if now_s() >= request.retry_at_s or request.sequence < self._answered:
                    self.retries += request.sequence != math.inf
                    self.post(type_, request.payload, request)
                    # Long enough for the window's replies to cross a slow line.
                    line_s = self._line_s(2 * len(waiting) * (reply_bytes + len(request.payload)))
                    request.retry_at_s = now_s() + request.wait_s + line_s
                    request.wait_s = min(1.3 * request.wait_s, _LAST_RETRY_S)
            yield None

    def _line_s(self, count: int) -> float:
        return count * BITS_A_BYTE / max(self._baud, self._proved_baud)

    def _take_reply(self, packet: framing.Packet, received_s: float) -> None:
        type_, sent_s, request = self._sent.pop(packet.sequence)
        if packet.type != type_ | messages.REPLY:
            return
        fields = Fields(packet.payload, f"{self.port.name}: the device's reply")
        result, boot, device_ns, self.warnings_digest = fields.take(messages.REPLY_LAYOUT)
        if boot != self.boot:
            self.boot, self.clock, self._told_baud = boot, ClockSync(), 0.0
        if self.port.baud:
            self.clock.outbound_s = self._line_s(_PING_BYTES) + _OUTBOUND_S
        self.clock.add(sent_s, device_ns, received_s)
        self.replied_at_s, self._answered = received_s, packet.sequence
        if len(packet.payload) >= CHUNK_BYTES:
            self._note_speed(
                len(packet.payload) * BITS_A_BYTE / max(received_s - sent_s, _INSTANT_S)
            )
        if result == messages.NOT_YET:
            self._heard, request.sequence = "busy", math.inf
            request.retry_at_s = received_s + _NOT_YET_S + self._line_s(CHUNK_BYTES)
        elif request.reply is None:
            request.reply = Reply(result, fields)

    def _note_speed(self, baud: float) -> None:
        """Pseudo-terminals and USB gadgets ignore their baud rate, which a device cannot see."""
        self._proved_baud = max(self._proved_baud, baud)
        if self._proved_baud > messages.BEYOND_BAUD * max(self._baud, self._told_baud):
            self._told_baud = self._proved_baud
            claim = struct.pack(messages.LINE_SPEED_LAYOUT, int(min(self._told_baud, U32)))
            self.post(messages.LINE_SPEED, claim)

    def _accepted(self, reply: Reply) -> Fields:
        if reply.result == messages.DONE:
            return reply.fields
        kind = {messages.STALE: Stale, messages.UNKNOWN: Unknown}.get(reply.result, AirtruthError)
        raise kind(f"{self.port.name}: {reply.fields.text()}.")
