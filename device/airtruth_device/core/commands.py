"""Answers the host's commands. Each is safe to repeat."""

import json
import math
import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import MAX_SET_BYTES, checksum, decode_detector, sensor_wire
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import Fields, sized

from .peer import ANY_SPOTS, SAMPLES, Peer
from .pictures import Picture

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .samples import SampleReplay
    from .state import DeviceState

_MAX_STATUS_BYTES = framing.MAX_PAYLOAD_BYTES - 32


class _Declined(Exception):
    """The result, and the reason."""


class Commands:
    def __init__(self, device: "DeviceState") -> None:
        self._device = device
        self._handlers = {
            messages.PING: lambda peer, session, fields: b"",
            messages.STATUS: self._status,
            messages.SUBSCRIBE: self._subscribe,
            messages.READ: self._read,
            messages.STAGE: self._stage,
            messages.COMMIT: self._commit,
            messages.ROLLBACK: self._rollback,
            messages.EVALUATE: self._evaluate,
            messages.SNAPSHOT: self._snapshot,
            messages.EXPOSE: self._expose,
            messages.LINE_SPEED: self._line_speed,
            messages.EXPECT: self._expect,
            messages.HEARD: self._heard,
        }

    def answer(self, peer: Peer, packet: framing.Packet) -> tuple[int, bytes]:
        """The result, and the reply's own fields."""
        try:
            if packet.version != framing.VERSION:
                raise _Declined(messages.OTHER_VERSION, "the device speaks another protocol")
            if packet.type not in self._handlers:
                raise _Declined(messages.UNKNOWN, _too_old(f"command {packet.type}"))
            handler = self._handlers[packet.type]
            fields = Fields(packet.payload, "the command")
            return messages.DONE, handler(peer, packet.session, fields)
        except _Declined as declined:
            result, reason = declined.args
        except AirtruthError as error:
            result, reason = messages.REFUSED, str(error)
        except Exception as error:  # no command may stop the tracking
            result, reason = messages.REFUSED, f"the device failed with {error!r}"
        return result, sized(reason[:500].rstrip(".").encode("utf-8", "replace"))

    def _status(self, peer: Peer, session: int, fields: Fields) -> bytes:
        record = self._device.record(peer)
        text = json.dumps(record, separators=(",", ":")).encode()
        if len(text) > _MAX_STATUS_BYTES:
            record["warnings"] = {k: v[:40] for k, v in self._device.health.warnings.items()}
            text = json.dumps(record, separators=(",", ":")).encode()
        return sized(text)

    def _subscribe(self, peer: Peer, session: int, fields: Fields) -> bytes:
        device = self._device
        boot, topics, spots_every = fields.take(messages.SUBSCRIBE_LAYOUT)
        sensor, detector = fields.text(), fields.sized()
        if boot != device.boot:
            raise _Declined(messages.STALE, "the device has restarted")
        if topics & ANY_SPOTS:
            self._need_camera()
        settings = decode_detector(detector) if detector else None
        if settings and settings != peer.detector:
            device.vision.check(settings)
        peer.replay = self._replay(peer, session, sensor) if topics & SAMPLES else None
        peer.session, peer.topics, peer.detector = session, topics, settings
        peer.spots_every = spots_every
        peer.next_spots_frame = min(peer.next_spots_frame, device.next_frame + spots_every)
        return b""

    def _replay(self, peer: Peer, session: int, sensor: str) -> "SampleReplay":
        replay = self._device.replays.get(sensor)
        if replay is None:
            raise AirtruthError(
                f"the device has no source of {sensor} samples: start it with --sweeps for "
                "Lighthouse, or --returns for LiDAR"
            )
        for other in self._device.peers:
            if other is not peer and other.replay is replay and other.topics & SAMPLES:
                if other.session != session:
                    raise AirtruthError(f"another host is taking the {sensor} samples: stop it")
                other.replay = None  # the same host, which has connected again
        replay.serve(session)
        return replay

    def _read(self, peer: Peer, session: int, fields: Fields) -> bytes:
        what, offset, count = fields.take(messages.READ_LAYOUT)
        store = self._device.configuration.store
        objects: dict[int, tuple[bytes | bytearray, int]] = {
            messages.ACTIVE: (store.active, store.generation),
            messages.PREVIOUS: (store.previous, store.generation),
            messages.STAGED: (peer.staged, peer.staged_by),
            messages.IMAGE: (peer.picture.data, peer.picture.edition) if peer.picture else (b"", 0),
        }
        if what not in objects:
            raise _Declined(messages.UNKNOWN, _too_old(f"object {what}"))
        data, edition = objects[what]
        part = bytes(data[offset : offset + min(count, messages.MAX_READ_BYTES)])
        return struct.pack(messages.CONTENT_LAYOUT, len(data), edition) + sized(part)

    def _stage(self, peer: Peer, session: int, fields: Fields) -> bytes:
        size, offset = fields.take(messages.STAGE_LAYOUT)
        data = fields.sized()
        if not offset + len(data) <= size <= MAX_SET_BYTES:
            raise AirtruthError(f"the device takes {MAX_SET_BYTES} bytes of parameters at most")
        if (session, size) != (peer.staged_by, len(peer.staged)):
            peer.staged, peer.staged_by = bytearray(size), session
        peer.staged[offset : offset + len(data)] = data
        return b""

    def _commit(self, peer: Peer, session: int, fields: Fields) -> bytes:
        generation, operation, expected = fields.take(messages.COMMIT_LAYOUT)
        if self._is_due(generation, operation):
            staged = bytes(peer.staged)
            if not staged or checksum(staged) != expected:
                raise _Declined(messages.STALE, "the device lost the new parameters: flash again")
            self._device.configuration.switch(staged, operation)
        return b""

    def _rollback(self, peer: Peer, session: int, fields: Fields) -> bytes:
        generation, operation = fields.take(messages.ROLLBACK_LAYOUT)
        configuration = self._device.configuration
        if self._is_due(generation, operation):
            if not configuration.store.previous:
                raise AirtruthError("the device has no previous parameters: flash a file instead")
            configuration.switch(configuration.store.previous, operation)
        return b""

    def _is_due(self, generation: int, operation: int) -> bool:
        """False for a switch that has been made. The store remembers that across a restart."""
        store = self._device.configuration.store
        if (store.generation, store.operation) == (generation + 1, operation):
            return False
        if store.generation != generation:
            raise _Declined(messages.STALE, "the device's parameters changed meanwhile: try again")
        return True

    def _evaluate(self, peer: Peer, session: int, fields: Fields) -> bytes:
        kind = fields.text()
        wire, model = sensor_wire(kind), self._device.configuration.models.get(kind)
        if model is None:
            raise AirtruthError(f"the device has no {kind} parameters: `airtruth flash` them first")
        rows, columns = fields.take(messages.TABLE_LAYOUT)
        if 8 * rows * wire.OUTPUTS > messages.MAX_READ_BYTES:
            raise AirtruthError(f"{rows} rows are too many for one reply")
        parts = [struct.pack(messages.TABLE_LAYOUT, rows, wire.OUTPUTS)]
        for _ in range(rows):
            result = wire.evaluate(model, fields.take(f"<{columns}d"))
            parts.append(struct.pack(f"<{wire.OUTPUTS}d", *result))
        return b"".join(parts)

    def _snapshot(self, peer: Peer, session: int, fields: Fields) -> bytes:
        values = fields.take(messages.SNAPSHOT_LAYOUT)
        self._need_camera()
        if peer.picture is None or peer.picture.edition != values[0]:
            peer.picture = Picture(values[0], values[1:5], values[5])
        fault = peer.picture.fault
        if peer.picture.wants_frame:
            fault = self._device.health.warnings.get("camera", "")
        if fault:
            raise AirtruthError(fault)
        if not peer.picture.data:
            raise _Declined(messages.NOT_YET, "the device is waiting for a frame")
        return b""

    def _expose(self, peer: Peer, session: int, fields: Fields) -> bytes:
        exposure_us, gain_db, keep = fields.take(messages.EXPOSE_LAYOUT)
        self._need_camera()
        assert self._device.exposure
        self._device.exposure.set(_number(exposure_us), _number(gain_db), peer, bool(keep & 1))
        self._device.check_line()
        return b""

    def _line_speed(self, peer: Peer, session: int, fields: Fields) -> bytes:
        if fields.take(messages.LINE_SPEED_LAYOUT)[0] > messages.BEYOND_BAUD * peer.port.baud:
            peer.outbox.ignore_baud()
            self._device.check_line()
        return b""

    def _expect(self, peer: Peer, session: int, fields: Fields) -> bytes:
        count = fields.take("<B")[0]
        self._device.expect_layout([fields.take(messages.LED_LAYOUT) for _ in range(count)])
        return b""

    def _heard(self, peer: Peer, session: int, fields: Fields) -> bytes:
        peer.note_heard(*fields.take(messages.HEARD_LAYOUT))
        return b""

    def _need_camera(self) -> None:
        if self._device.camera is None:
            raise AirtruthError("the device has no camera: start it with --camera")


def _number(value: float) -> "float | None":
    return None if math.isnan(value) else value


def _too_old(what: str) -> str:
    return f"the device does not know {what}: update it with `invoke deploy`"
