"""Capture, one kernel call, send; and between frames, everything else."""

import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.telemetry import STATUS_CODES, encode_no_fix, encode_spots

from .commands import Commands
from .health import RECENT
from .peer import ANY_SPOTS, ATTITUDES, SAMPLES, Peer
from .state import DeviceState

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..cameras.base import Clock, Frame, FrameSource
    from .parts import Port, Storage, Switchboard, Vision
    from .samples import SampleReplay

_UNCONFIGURED = encode_no_fix(STATUS_CODES["unconfigured"])
_MISMATCHED = encode_no_fix(STATUS_CODES["mismatched"])

# The loop waits on the camera, unless a host is in conversation; then it waits on the ports.
_CAMERA_WAIT_US = 4000
_CONVERSATION_US = 30_000
_PORT_WAIT_S, _IDLE_WAIT_S = 0.0005, 0.02
_REOPEN_US = 1_000_000


class Device(DeviceState):
    """`boot` is a random number that tells this run from others. `about` goes into its status.

    Further hosts come through `switchboard`, with which `port` may be None. `defer` runs slow work
    beside the loop, where there are threads.
    """

    def __init__(
        self,
        camera: "FrameSource | None",
        vision: "Vision",
        port: "Port | None",
        storage: "Storage",
        clock: "Clock",
        boot: int,
        replays: "dict[str, SampleReplay] | None" = None,
        about: "dict[str, object] | None" = None,
        log: "Callable[[str], None]" = lambda text: None,
        switchboard: "Switchboard | None" = None,
        defer: "Callable[[Callable[[], None]], object]" = lambda work: work(),
    ) -> None:
        super().__init__(
            camera, vision, port, storage, clock, boot, replays or {}, about or {}, log
        )
        self._defer = defer
        self._switchboard = switchboard
        self._commands = Commands(self)
        self._reopen_at_us = self._conversation_ends_us = clock.now_us()
        self.fix = _UNCONFIGURED  # of the latest frame

    def step(self) -> None:
        """One turn of the loop, which waits 20 ms at most."""
        now_us = self._clock.now_us()
        busy = now_us < self._conversation_ends_us or self.is_sending_samples()
        wait_s = _PORT_WAIT_S if busy else _IDLE_WAIT_S
        if self._serve_camera(now_us, 0 if busy else _CAMERA_WAIT_US) and not busy:
            wait_s = 0.0
        for peer in self.peers:
            peer.outbox.flush()
            if peer.outbox.pending:
                wait_s = min(wait_s, _PORT_WAIT_S)
            if peer.replay and peer.topics & SAMPLES:
                if peer.send_samples(peer.replay, now_us):
                    wait_s = 0.0
                self.health.warn("samples", peer.replay.fault)
        if self._switchboard:
            self.peers = [p for p in self.peers if p is self.serial or not p.port.fault]
            for port in self._switchboard.wait(wait_s):
                self.peers.append(Peer(port, self._clock, self.health.frames))
            wait_s = 0.0
        for peer in self.peers:
            if data := peer.port.read(wait_s):
                self._serve_host(peer, data)
            elif now_us > peer.lease_ends_us:
                peer.topics = ATTITUDES
        if self.exposure:
            self.exposure.end_abandoned_trial(now_us)
        if self.serial:
            self.health.warn("port", self.serial.port.fault)

    def handle(self, frame: "Frame") -> None:
        """The per-frame path."""
        now_us, health, tracker = self._clock.now_us, self.health, self.configuration.tracker
        start_us = now_us()
        if frame.number != self.next_frame:
            health.skipped += frame.number - self.next_frame
            if tracker:
                tracker.skip()
        self.next_frame = frame.number + 1
        try:
            fix = tracker.measure(frame) if tracker else _UNCONFIGURED
        except AirtruthError as error:
            fix = _MISMATCHED
            health.warn("rig", str(error))
        for peer in self.peers:
            if peer.topics & ATTITUDES:
                peer.send_about(frame, messages.ATTITUDE, fix)

        end_us, slot = now_us(), health.frames % RECENT
        health.work_us[slot] = end_us - start_us
        health.latency_us[slot] = end_us - frame.time_us
        health.frames += 1
        self.fix = fix
        health.statuses[fix[0]] += 1
        if health.warnings:
            health.warn("camera", "")
            if fix is not _MISMATCHED:
                health.warn("rig", "")
        for peer in self.peers:
            if peer.topics & ANY_SPOTS and frame.number >= peer.next_spots_frame:
                self._send_spots(peer, frame, fix)

    def watch(self, frame: "Frame") -> None:
        """Follows `handle`, in the pause before the next frame."""
        if tracker := self.configuration.tracker:
            self.health.warn("drift", tracker.watch(frame.time_us))

    def _serve_camera(self, now_us: int, wait_us: int) -> bool:
        """Whether the camera is running."""
        camera = self.camera
        if camera is None or (not camera.is_open and now_us < self._reopen_at_us):
            return False
        try:
            if not camera.is_open:
                self.configuration.use_full_scale(camera.open().full_scale_counts)
                self.check_line()
            is_settled = not camera.unsettled_frames
            if frame := camera.grab(wait_us):
                self.faults_since_frame = 0
                self.handle(frame)
                for peer in self.peers:
                    if is_settled and peer.picture and peer.picture.wants_frame:
                        peer.picture.take(frame, self.fix, self.image_of, self._defer)
                camera.release()
                self.watch(frame)
        except (AirtruthError, OSError) as error:
            camera.close()
            self.camera_faults += 1
            self.faults_since_frame += 1
            self._reopen_at_us = self._clock.now_us() + _REOPEN_US
            self.health.warn("camera", str(error))
        return camera.is_open

    def _serve_host(self, peer: Peer, data: bytes) -> None:
        for packet in peer.decoder.feed(data):
            # Anything else is our own output, echoed.
            if packet.type < messages.FIRST_TELEMETRY:
                result, fields = self._commands.answer(peer, packet)
                now_us = self._clock.now_us()
                head = struct.pack(
                    messages.REPLY_LAYOUT, result, self.boot, now_us * 1000, self.health.digest
                )
                type_ = packet.type | messages.REPLY
                peer.outbox.reply(
                    framing.encode(type_, packet.session, packet.sequence, head + fields)
                )
                peer.lease_ends_us = now_us + messages.LEASE_NS // 1000
                if packet.type != messages.SUBSCRIBE:
                    self._conversation_ends_us = now_us + _CONVERSATION_US

    def _send_spots(self, peer: Peer, frame: "Frame", fix: bytes) -> None:
        tracker = None if fix is _MISMATCHED else self.configuration.tracker
        has_room = peer.has_room()
        if has_room:
            peer.next_spots_frame = frame.number + peer.spots_every
        for type_ in (messages.LABELLED_SPOTS, messages.SPOTS):
            if not peer.topics & messages.topic(type_):
                continue
            if not has_room:
                peer.drop(type_)
            elif tracker and type_ == messages.LABELLED_SPOTS:
                peer.send_about(frame, type_, encode_spots(fix[0], tracker.labelled()))
            else:
                peer.send_about(frame, type_, self.detected(frame, peer.detector))
