"""Commands and their replies over an unreliable port."""

import json
import secrets
import struct
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from airtruth_device.ports import SerialPort
from airtruth_models.errors import AirtruthError
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import U32, Fields

from .clock import ClockSync

DEFAULT_TIMEOUT_S = 8.0
# With one byte in 2,000 damaged, six of seven such pieces get through at the first try.
CHUNK_BYTES = 256

_WINDOW = 4
_FIRST_RETRY_S = 0.1
_LAST_RETRY_S = 0.4
_TICK_S = 0.02
_MAX_REMEMBERED = 1024
_MAX_TELEMETRY = 65536


class Unreachable(AirtruthError):
    """The device gave no answer in time."""


class Stale(AirtruthError):
    """The device restarted, or another host changed it, since the command was prepared."""


class Reply(NamedTuple):
    result: int
    fields: Fields


@dataclass
class _Request:
    payload: bytes
    reply: Reply | None = None
    retry_at_s: float = 0.0
    wait_s: float = _FIRST_RETRY_S


def random_name() -> int:
    """For a session or an operation. Zero is the device's own session."""
    return 1 + secrets.randbelow(U32)


class Connection:
    """Only packets that carry this session's random number count, so old bytes never do.

    Telemetry that arrives meanwhile waits in `telemetry`. `boot`, `clock` and `warnings_digest`
    follow the latest reply.
    """

    def __init__(self, port: SerialPort, baud: int, timeout_s: float) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self.decoder = framing.Decoder()
        self.telemetry: deque[framing.Packet] = deque(maxlen=_MAX_TELEMETRY)
        self.boot: int | None = None
        self.clock = ClockSync()
        self.warnings_digest = 0
        self.retries = 0
        self.replied_at_s = 0.0
        self._byte_s = 10 / baud
        self._session = random_name()
        self._sequence = 0
        self._sent: dict[int, tuple[int, float, _Request | None]] = {}
        self._heard = ""

    def new_session(self) -> None:
        self._session = random_name()
        self._sent.clear()
        self.telemetry.clear()

    def request(self, type_: int, payload: bytes = b"") -> Fields:
        """Repeats a command until it is answered, and returns the reply's own fields."""
        return next(self.requests(type_, [payload]))

    def requests(self, type_: int, payloads: Iterable[bytes]) -> Iterator[Fields]:
        """The same for many commands, a few at a time. They may take effect in any order."""
        unsent, window = iter(payloads), deque[_Request]()
        self._heard, damaged_before = "", self.decoder.damaged
        give_up_at_s = time.monotonic() + self.timeout_s
        while True:
            while len(window) < _WINDOW and (payload := next(unsent, None)) is not None:
                window.append(_Request(payload))
            if not window:
                return
            if (reply := window[0].reply) is not None:
                window.popleft()
                yield self._accepted(reply)
                give_up_at_s = time.monotonic() + self.timeout_s
                continue
            now_s = time.monotonic()
            if now_s > give_up_at_s:
                # Joining in mid-packet damages one.
                if self._heard == "device" and self.decoder.damaged > damaged_before + 3:
                    self._heard = "garbled"
                raise Unreachable(self.why_silent(self.timeout_s))
            for request in window:
                if request.reply is None and now_s >= request.retry_at_s:
                    self.retries += request.retry_at_s > 0
                    self.post(type_, request.payload, request)
                    # Long enough for the window's replies to cross a slow line.
                    line_s = 2 * len(window) * (CHUNK_BYTES + len(request.payload)) * self._byte_s
                    request.retry_at_s = now_s + request.wait_s + line_s
                    request.wait_s = min(1.3 * request.wait_s, _LAST_RETRY_S)
            self.receive()

    def post(self, type_: int, payload: bytes, request: _Request | None = None) -> None:
        """Sends once. Each try has its own number, so a reply's round trip is never in doubt."""
        self._sequence = (self._sequence + 1) & U32
        self._sent[self._sequence] = (type_, time.monotonic(), request)
        self._sent.pop((self._sequence - _MAX_REMEMBERED) & U32, None)
        # If the port takes only a part, that is one more damaged packet.
        self.port.write(framing.encode(type_, self._session, self._sequence, payload))

    def receive(self, within_s: float = _TICK_S) -> None:
        """Waits a moment for bytes, and sorts the packets in them."""
        data = self.port.read(min(max(within_s, 0.0), _TICK_S))
        now_s = time.monotonic()
        if data and not self._heard:
            self._heard = "noise"
        for packet in self.decoder.feed(data):
            if packet.type < messages.FIRST_TELEMETRY:
                self._heard = "echo" if self._heard == "noise" else self._heard
                continue
            if self._heard != "busy":
                self._heard = "device"
            if packet.session != self._session:
                continue
            if packet.version != framing.VERSION:
                raise AirtruthError(self._version_advice(packet.version))
            if packet.type < messages.REPLY:
                self.telemetry.append(packet)
            elif packet.sequence in self._sent:
                self._take_reply(packet, now_s)

    def status(self) -> dict[str, Any]:
        """The device's health record."""
        try:
            record = json.loads(self.request(messages.STATUS).text())
        except json.JSONDecodeError:
            record = None
        if not isinstance(record, dict):
            raise AirtruthError(f"{self.port.name}: the device's status is not a JSON object.")
        return record

    def read(self, what: int) -> tuple[bytes, int]:
        """The whole of one of the device's objects, and its edition."""

        def ask(offset: int) -> bytes:
            return struct.pack(messages.READ_LAYOUT, what, offset, CHUNK_BYTES)

        first = self.request(messages.READ, ask(0))
        size, edition = first.take(messages.CONTENT_LAYOUT)
        parts = [first.sized()]
        for reply in self.requests(messages.READ, map(ask, range(CHUNK_BYTES, size, CHUNK_BYTES))):
            if reply.take(messages.CONTENT_LAYOUT) != (size, edition):
                raise Stale(f"{self.port.name}: the device changed while it was read. Try again.")
            parts.append(reply.sized())
        return b"".join(parts), edition

    def why_silent(self, seconds: float) -> str:
        if self.port.fault:
            return f"{self.port.fault}. Check the name and the cable, and that the device is on."
        cause = {
            "": "Nothing arrives. Check the cable, that `airtruth device` runs at the other end, "
            "and that this is the right port.",
            "noise": "Bytes arrive, but no valid packet. Give both ends the same --baud, and turn "
            "off any login console on the device's port.",
            "echo": "Our own commands come back. The port is looped back, or a login console "
            "holds the device's end; start `airtruth device` there.",
            "device": "The device sends, but does not hear us. Check the wire to its RX pin, and "
            "that no other program reads this port.",
            "garbled": "Many packets arrive damaged. Check the ground wire, shorten the cable, or "
            "lower --baud at both ends.",
            "busy": "The device answers, but cannot finish. See `airtruth status`.",
        }[self._heard]
        return f"{self.port.name}: no answer in {seconds:g} s. {cause}"

    def _take_reply(self, packet: framing.Packet, now_s: float) -> None:
        type_, sent_s, request = self._sent.pop(packet.sequence)
        if packet.type != type_ | messages.REPLY:
            return
        fields = Fields(packet.payload, f"{self.port.name}: the device's reply")
        result, boot, device_ns, self.warnings_digest = fields.take(messages.REPLY_LAYOUT)
        if boot != self.boot:
            self.boot, self.clock = boot, ClockSync()
        self.clock.add(sent_s, device_ns, now_s)
        self.replied_at_s = now_s
        if result == messages.NOT_YET:
            self._heard = "busy"
        elif request and request.reply is None:
            request.reply = Reply(result, fields)

    def _accepted(self, reply: Reply) -> Fields:
        if reply.result == messages.DONE:
            return reply.fields
        kind = Stale if reply.result == messages.STALE else AirtruthError
        raise kind(f"{self.port.name}: {reply.fields.text()}.")

    def _version_advice(self, theirs: int) -> str:
        remedy = (
            "Update the device with `invoke deploy`."
            if theirs < framing.VERSION
            else "Update airtruth on this computer."
        )
        return (
            f"{self.port.name}: the device speaks protocol {theirs}, and this program protocol "
            f"{framing.VERSION}. {remedy}"
        )
