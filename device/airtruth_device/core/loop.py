"""Capture, one kernel call, send; and between frames, everything else."""

import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import U32
from airtruth_models.protocol.telemetry import (
    FRAME_HEAD_LAYOUT,
    LATENCY_UNIT_NS,
    STATUS_CODES,
    encode_no_fix,
    encode_spots,
)

from .commands import Commands
from .configuration import Configuration
from .health import RECENT, Health
from .outbox import Outbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from airtruth_models.rig import DetectorSettings

    from ..cameras.base import Clock, Frame, FrameSource
    from .parts import Port, Storage, Vision
    from .samples import SampleReplay

_UNCONFIGURED = encode_no_fix(STATUS_CODES["unconfigured"])
_MISMATCHED = encode_no_fix(STATUS_CODES["mismatched"])
_ATTITUDES = messages.topic(messages.ATTITUDE)
_LABELLED_SPOTS = messages.topic(messages.LABELLED_SPOTS)
_SPOTS = messages.topic(messages.SPOTS)
_SAMPLES = messages.topic(messages.SAMPLES)
_LATENCY_UNIT_US = LATENCY_UNIT_NS // 1000

# The loop waits on the camera, unless a host is in conversation; then it waits on the port.
_CAMERA_WAIT_US = 4000
_CONVERSATION_US = 30_000
_PORT_WAIT_S, _IDLE_WAIT_S = 0.0005, 0.02
_REOPEN_US = 1_000_000
_SAMPLE_PACKETS_A_STEP = 8


class Device:
    """`boot` is a random number that tells this run from others. `about` goes into its status."""

    def __init__(
        self,
        camera: "FrameSource | None",
        vision: "Vision",
        port: "Port",
        storage: "Storage",
        clock: "Clock",
        boot: int,
        replays: "dict[str, SampleReplay] | None" = None,
        about: "dict[str, object] | None" = None,
        log: "Callable[[str], None]" = lambda text: None,
    ) -> None:
        self.camera = camera
        self.vision = vision
        self.boot = boot
        self.replays = replays or {}
        self.health = Health(log)
        self.configuration = Configuration(storage, vision, self.health)
        self._port = port
        self._clock = clock
        self._about = about or {}
        self._outbox = Outbox(port)
        self._decoder = framing.Decoder()
        self._commands = Commands(self)
        self._started_us = self._reopen_at_us = self._conversation_ends_us = clock.now_us()
        self._lease_ends_us = self._camera_faults = 0
        self._next_frame = self._next_spots_frame = 0
        # By telemetry type, since boot: the packets made, and those that the link had no room for.
        types = (messages.ATTITUDE, messages.LABELLED_SPOTS, messages.SPOTS, messages.SAMPLES)
        self._made = {type_: 0 for type_ in types}  # noqa: C420
        self._dropped = dict(self._made)
        self._session = self._topics = 0
        self.detector: DetectorSettings | None = None  # the subscriber's own
        self.subscribe(0, _ATTITUDES, 1, "", None)

    def step(self) -> None:
        """One turn of the loop, which waits 20 ms at most."""
        now_us = self._clock.now_us()
        busy = now_us < self._conversation_ends_us or bool(self._topics & _SAMPLES)
        wait_s = _PORT_WAIT_S if busy or self._outbox.pending else _IDLE_WAIT_S
        if self._serve_camera(now_us, 0 if busy else _CAMERA_WAIT_US) and not busy:
            wait_s = 0.0
        self._outbox.flush()
        if self._topics & _SAMPLES and self._send_samples(now_us):
            wait_s = 0.0
        if data := self._port.read(wait_s):
            self._serve_host(data)
        elif self._topics != _ATTITUDES and now_us > self._lease_ends_us:
            self._topics = _ATTITUDES
        self.health.warn("port", self._port.fault)

    def handle(self, frame: "Frame") -> None:
        """The per-frame path."""
        now_us, health, tracker = self._clock.now_us, self.health, self.configuration.tracker
        start_us = now_us()
        if frame.number != self._next_frame:
            health.skipped += frame.number - self._next_frame
            if tracker:
                tracker.skip()
        self._next_frame = frame.number + 1
        try:
            fix = tracker.measure(frame) if tracker else _UNCONFIGURED
        except AirtruthError as error:
            fix = _MISMATCHED
            health.warn("rig", str(error))
        if self._topics & _ATTITUDES:
            self._send_about(frame, messages.ATTITUDE, fix)

        end_us, slot = now_us(), health.frames % RECENT
        health.work_us[slot] = end_us - start_us
        health.latency_us[slot] = end_us - frame.time_us
        health.frames += 1
        health.statuses[fix[0]] += 1
        if health.warnings:
            health.warn("camera", "")
            if fix is not _MISMATCHED:
                health.warn("rig", "")
        if self._topics & (_SPOTS | _LABELLED_SPOTS) and frame.number >= self._next_spots_frame:
            self._send_spots(frame, fix)
        if self._commands.wanted_image:
            self._commands.take_image(frame)

    def watch(self, frame: "Frame") -> None:
        """Follows `handle`, in the pause before the next frame."""
        if tracker := self.configuration.tracker:
            self.health.warn("drift", tracker.watch(frame.time_us))

    def subscribe(
        self,
        session: int,
        topics: int,
        spots_every: int,
        sensor: str,
        detector: "DetectorSettings | None",
    ) -> None:
        if replay := self.replays.get(sensor):
            replay.end_is_sent = False  # a host that renews has not heard the end
            if session != self._session:
                replay.restart()
        self._session, self._topics, self._spots_every = session, topics, spots_every
        self._sensor, self.detector = sensor, detector
        self._next_spots_frame = min(self._next_spots_frame, self._next_frame + spots_every)

    def detected(self, frame: "Frame", settings: "DetectorSettings | None") -> bytes:
        """The encoded spots of a whole frame."""
        settings = self.configuration.for_camera(settings or self.configuration.detector)
        return encode_spots(*self.vision.detect(frame, settings))

    def record(self) -> dict[str, object]:
        """The health record. Hosts ignore the keys that they do not know."""
        record = self.health.record()
        record.update(self._about)
        record["tracker"] = self.vision.name
        record["uptime_s"] = (self._clock.now_us() - self._started_us) // 1_000_000
        record["parameters"] = self.configuration.record()
        tracker = self.configuration.tracker
        record["drift"] = tracker.drift() if tracker else None
        record["sources"] = sorted(self.replays)
        record["link"] = {
            "dropped": self._dropped[messages.ATTITUDE],
            "damaged": self._decoder.damaged,
            "reopened": self._port.losses,
        }
        if camera := self.camera:
            about = {key: v for key, v in camera.settings.__dict__.items() if v is not None}
            about.update({"open": camera.is_open, "faults": self._camera_faults})
            about.update({"damaged": camera.damaged, "stale": camera.stale})
            record["camera"] = about
        return record

    def _serve_camera(self, now_us: int, wait_us: int) -> bool:
        """Whether the camera is running."""
        camera = self.camera
        if camera is None or (not camera.is_open and now_us < self._reopen_at_us):
            return False
        try:
            if not camera.is_open:
                self.configuration.use_full_scale(camera.open().full_scale_counts)
            if frame := camera.grab(wait_us):
                self.handle(frame)
                camera.release()
                self.watch(frame)
        except (AirtruthError, OSError) as error:
            camera.close()
            self._camera_faults += 1
            self._reopen_at_us = self._clock.now_us() + _REOPEN_US
            self.health.warn("camera", str(error))
        return camera.is_open

    def _serve_host(self, data: bytes) -> None:
        for packet in self._decoder.feed(data):
            # Anything else is our own output, echoed.
            if packet.type < messages.FIRST_TELEMETRY:
                result, fields = self._commands.answer(packet)
                now_us = self._clock.now_us()
                head = struct.pack(
                    messages.REPLY_LAYOUT, result, self.boot, now_us * 1000, self.health.digest
                )
                type_ = packet.type | messages.REPLY
                self._outbox.reply(
                    framing.encode(type_, packet.session, packet.sequence, head + fields)
                )
                self._lease_ends_us = now_us + messages.LEASE_NS // 1000
                if packet.type != messages.SUBSCRIBE:
                    self._conversation_ends_us = now_us + _CONVERSATION_US

    def _send_about(self, frame: "Frame", type_: int, fields: bytes) -> None:
        latency = (self._clock.now_us() - frame.time_us) // _LATENCY_UNIT_US
        sequence = self._made[type_]
        self._made[type_] = sequence + 1
        head = struct.pack(
            FRAME_HEAD_LAYOUT,
            framing.VERSION,
            type_,
            self._session,
            sequence & U32,
            self._dropped[type_] & U32,
            frame.number & U32,
            frame.time_us * 1000,
            0 if latency < 0 else latency if latency < 0xFFFF else 0xFFFF,
        )
        if not self._outbox.send(framing.wrap(head + fields)):
            self._dropped[type_] += 1

    def _send_spots(self, frame: "Frame", fix: bytes) -> None:
        tracker = None if fix is _MISMATCHED else self.configuration.tracker
        has_room = self._outbox.has_room()
        if has_room:
            self._next_spots_frame = frame.number + self._spots_every
        for type_ in (messages.LABELLED_SPOTS, messages.SPOTS):
            if not self._topics & messages.topic(type_):
                continue
            if not has_room:
                self._made[type_] += 1
                self._dropped[type_] += 1
            elif tracker and type_ == messages.LABELLED_SPOTS:
                self._send_about(frame, type_, encode_spots(fix[0], tracker.labelled()))
            else:
                self._send_about(frame, type_, self.detected(frame, self.detector))

    def _send_samples(self, now_us: int) -> bool:
        """Whether more may be due at once."""
        replay = self.replays[self._sensor]
        for _ in range(_SAMPLE_PACKETS_A_STEP):
            payload = replay.due(now_us) if self._outbox.has_room() else None
            if payload is None:
                return False
            self.health.warn("samples", replay.fault)
            sequence = self._made[messages.SAMPLES] & U32
            self._made[messages.SAMPLES] += 1
            self._outbox.send(framing.encode(messages.SAMPLES, self._session, sequence, payload))
        return True
