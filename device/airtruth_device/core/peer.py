"""One host's line: what it has asked for, and what it has been sent."""

import struct

from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import U32
from airtruth_models.protocol.telemetry import FRAME_HEAD_LAYOUT, LATENCY_UNIT_NS, terse_fix

from .outbox import Outbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from airtruth_models.rig import DetectorSettings

    from ..cameras.base import Clock, Frame
    from .parts import Port
    from .pictures import Picture
    from .samples import SampleReplay

ATTITUDES = messages.topic(messages.ATTITUDE)
ANY_SPOTS = messages.topic(messages.LABELLED_SPOTS) | messages.topic(messages.SPOTS)
SAMPLES = messages.topic(messages.SAMPLES)

_LATENCY_UNIT_US = LATENCY_UNIT_NS // 1000
_SAMPLE_PACKETS_A_STEP = 8


class Peer:
    """`frames` is how many the device has handled, where its attitudes' sequence starts."""

    def __init__(self, port: "Port", clock: "Clock", frames: int) -> None:
        self.port = port
        self.outbox = Outbox(port, clock)
        self.decoder = framing.Decoder()
        self._clock = clock
        # By telemetry type: the packets made, and those that the line had no room for.
        types = (messages.ATTITUDE, messages.LABELLED_SPOTS, messages.SPOTS, messages.SAMPLES)
        self.dropped = {type_: 0 for type_ in types}  # noqa: C420
        self._made = dict(self.dropped)
        self._made[messages.ATTITUDE] = frames

        self.session, self.topics, self.lease_ends_us = 0, ATTITUDES, 0
        self.spots_every, self.next_spots_frame = 1, 0
        self.detector: DetectorSettings | None = None  # the subscriber's own
        self.replay: SampleReplay | None = None
        self.staged, self.staged_by = bytearray(), 0
        self.picture: Picture | None = None

    def send_about(self, frame: "Frame", type_: int, fields: bytes) -> None:
        now_us = self._clock.now_us()
        latency = (now_us - frame.time_us) // _LATENCY_UNIT_US
        sequence = self._made[type_]
        self._made[type_] = sequence + 1
        head = struct.pack(
            FRAME_HEAD_LAYOUT,
            framing.VERSION,
            type_,
            self.session,
            sequence & U32,
            self.dropped[type_] & U32,
            frame.number & U32,
            frame.time_us * 1000,
            0 if latency < 0 else latency if latency < 0xFFFF else 0xFFFF,
        )
        outbox, is_attitude = self.outbox, type_ == messages.ATTITUDE
        packet = framing.wrap(
            head + (terse_fix(fields) if outbox.is_terse and is_attitude else fields)
        )
        if not (outbox.send_fresh(packet, now_us) if is_attitude else outbox.send(packet)):
            self.dropped[type_] += 1

    def drop(self, type_: int) -> None:
        self._made[type_] += 1
        self.dropped[type_] += 1

    def note_heard(self, count: int) -> None:
        unheard = (self._made[messages.ATTITUDE] - self.dropped[messages.ATTITUDE] - count) & U32
        self.outbox.note_unheard(unheard)

    def has_room(self) -> bool:
        return self.outbox.has_room(bool(self.topics & ATTITUDES))

    def send_samples(self, replay: "SampleReplay", now_us: int) -> bool:
        """Whether more may be due at once."""
        for _ in range(_SAMPLE_PACKETS_A_STEP):
            payload = replay.due(now_us) if self.has_room() else None
            if payload is None:
                return False
            sequence = self._made[messages.SAMPLES] & U32
            self._made[messages.SAMPLES] += 1
            self.outbox.send(framing.encode(messages.SAMPLES, self.session, sequence, payload))
        return True

    def record(self) -> dict[str, object]:
        return {
            "dropped": self.dropped[messages.ATTITUDE],
            "damaged": self.decoder.damaged,
            "reopened": self.port.losses,
            "baud": self.port.baud or None,
            "load": round(self.outbox.load, 2),
            "line_us": round(self.outbox.line_us),
        }
