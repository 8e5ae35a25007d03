"""Answers the host's commands. Each is safe to repeat."""

import json
import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import MAX_SET_BYTES, checksum, decode_detector, sensor_wire
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import Fields, sized

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..cameras.base import Frame
    from .loop import Device

_MAX_DATA_BYTES = 2048
_MAX_STATUS_BYTES = framing.MAX_PAYLOAD_BYTES - 32


class _Declined(Exception):
    """The result, and the reason."""


class Commands:
    def __init__(self, device: "Device") -> None:
        self._device = device
        self._staged = bytearray()
        self._staged_by = 0
        self._image = b""
        self._image_fault = ""
        self._image_edition = 0
        self.wanted_image: tuple[int, ...] | None = None
        self._handlers = {
            messages.PING: lambda session, fields: b"",
            messages.STATUS: self._status,
            messages.SUBSCRIBE: self._subscribe,
            messages.READ: self._read,
            messages.STAGE: self._stage,
            messages.COMMIT: self._commit,
            messages.ROLLBACK: self._rollback,
            messages.EVALUATE: self._evaluate,
            messages.SNAPSHOT: self._snapshot,
        }

    def answer(self, packet: framing.Packet) -> tuple[int, bytes]:
        """The result, and the reply's own fields."""
        try:
            if packet.version != framing.VERSION:
                raise _Declined(messages.OTHER_VERSION, "the device speaks another protocol")
            if packet.type not in self._handlers:
                raise _Declined(messages.UNKNOWN, _too_old(f"command {packet.type}"))
            handler = self._handlers[packet.type]
            return messages.DONE, handler(packet.session, Fields(packet.payload, "the command"))
        except _Declined as declined:
            result, reason = declined.args
        except AirtruthError as error:
            result, reason = messages.REFUSED, str(error)
        except Exception as error:  # no command may stop the tracking
            result, reason = messages.REFUSED, f"the device failed with {error!r}"
        return result, sized(reason[:500].rstrip(".").encode("utf-8", "replace"))

    def take_image(self, frame: "Frame") -> None:
        assert self.wanted_image
        wanted, self.wanted_image = self.wanted_image, None
        try:
            self._image = self._device.vision.reduce(frame, wanted[:4], wanted[4])
            self._image += self._device.detected(frame, None)
        except AirtruthError as error:
            self._image_fault = str(error)

    def _status(self, session: int, fields: Fields) -> bytes:
        record = self._device.record()
        text = json.dumps(record, separators=(",", ":")).encode()
        if len(text) > _MAX_STATUS_BYTES:
            record["warnings"] = {k: v[:40] for k, v in self._device.health.warnings.items()}
            text = json.dumps(record, separators=(",", ":")).encode()
        return sized(text)

    def _subscribe(self, session: int, fields: Fields) -> bytes:
        device = self._device
        boot, topics, spots_every = fields.take(messages.SUBSCRIBE_LAYOUT)
        sensor, detector = fields.text(), fields.sized()
        if boot != device.boot:
            raise _Declined(messages.STALE, "the device has restarted")
        if topics & messages.topic(messages.SAMPLES) and sensor not in device.replays:
            raise AirtruthError(
                f"the device has no source of {sensor} samples: start it with --sweeps for "
                "Lighthouse, or --returns for LiDAR"
            )
        frames = messages.topic(messages.SPOTS) | messages.topic(messages.LABELLED_SPOTS)
        if topics & frames:
            self._need_camera()
        settings = decode_detector(detector) if detector else None
        if settings and settings != device.detector:
            device.vision.check(settings)
        device.subscribe(session, topics, spots_every, sensor, settings)
        return b""

    def _read(self, session: int, fields: Fields) -> bytes:
        what, offset, count = fields.take(messages.READ_LAYOUT)
        store = self._device.configuration.store
        objects: dict[int, tuple[bytes | bytearray, int]] = {
            messages.ACTIVE: (store.active, store.generation),
            messages.PREVIOUS: (store.previous, store.generation),
            messages.STAGED: (self._staged, self._staged_by),
            messages.IMAGE: (self._image, self._image_edition),
        }
        if what not in objects:
            raise _Declined(messages.UNKNOWN, _too_old(f"object {what}"))
        data, edition = objects[what]
        part = bytes(data[offset : offset + min(count, _MAX_DATA_BYTES)])
        return struct.pack(messages.CONTENT_LAYOUT, len(data), edition) + sized(part)

    def _stage(self, session: int, fields: Fields) -> bytes:
        size, offset = fields.take(messages.STAGE_LAYOUT)
        data = fields.sized()
        if not offset + len(data) <= size <= MAX_SET_BYTES:
            raise AirtruthError(f"the device takes {MAX_SET_BYTES} bytes of parameters at most")
        if (session, size) != (self._staged_by, len(self._staged)):
            self._staged, self._staged_by = bytearray(size), session
        self._staged[offset : offset + len(data)] = data
        return b""

    def _commit(self, session: int, fields: Fields) -> bytes:
        generation, operation, expected = fields.take(messages.COMMIT_LAYOUT)
        if self._is_due(generation, operation):
            staged = bytes(self._staged)
            if not staged or checksum(staged) != expected:
                raise _Declined(messages.STALE, "the device lost the new parameters: flash again")
            self._device.configuration.switch(staged, operation)
        return b""

    def _rollback(self, session: int, fields: Fields) -> bytes:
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

    def _evaluate(self, session: int, fields: Fields) -> bytes:
        kind = fields.text()
        wire, model = sensor_wire(kind), self._device.configuration.models.get(kind)
        if model is None:
            raise AirtruthError(f"the device has no {kind} parameters: `airtruth flash` them first")
        rows, columns = fields.take(messages.TABLE_LAYOUT)
        if 8 * rows * wire.OUTPUTS > _MAX_DATA_BYTES:
            raise AirtruthError(f"{rows} rows are too many for one reply")
        parts = [struct.pack(messages.TABLE_LAYOUT, rows, wire.OUTPUTS)]
        for _ in range(rows):
            result = wire.evaluate(model, fields.take(f"<{columns}d"))
            parts.append(struct.pack(f"<{wire.OUTPUTS}d", *result))
        return b"".join(parts)

    def _snapshot(self, session: int, fields: Fields) -> bytes:
        values = fields.take(messages.SNAPSHOT_LAYOUT)
        self._need_camera()
        if values[0] != self._image_edition:
            self._image_edition, self.wanted_image = values[0], values[1:]
            self._image, self._image_fault = b"", ""
        if self.wanted_image:
            if fault := self._device.health.warnings.get("camera"):
                raise AirtruthError(fault)
            raise _Declined(messages.NOT_YET, "the device is waiting for a frame")
        if self._image_fault:
            raise AirtruthError(self._image_fault)
        return b""

    def _need_camera(self) -> None:
        if self._device.camera is None:
            raise AirtruthError("the device has no camera: start it with --camera")


def _too_old(what: str) -> str:
    return f"the device does not know {what}: update it with `invoke deploy`"
