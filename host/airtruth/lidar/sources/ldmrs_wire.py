"""The SICK LD-MRS's Ethernet messages, after SICK's "Ethernet data protocol LD-MRS".

A header is big-endian and a payload little-endian. Nothing has a checksum, so damage shows only
where it breaks the framing or makes a field impossible.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Array

from .returns import Returns

MAGIC = b"\xaf\xfe\xc0\xc2"
SCAN, COMMAND, REPLY, FAULTS = 0x2202, 0x2010, 0x2020, 0x2030
START_MEASURING, STOP_MEASURING = 0x0020, 0x0021
REFUSED = 0x8000  # added to the command in its reply
LAYERS = 4
# The data sheet's reach. The field could hold 655 m.
MAX_RANGE_M = 320.0

# Magic word, previous size, size, reserved, device, type, time.
_HEADER = struct.Struct(">4sIIBBHQ")
# Number, status, sync phase, start and end time, ticks a turn, start and end angle, points.
_SCAN_HEADER = struct.Struct("<HHHQQHhhH14x")
_POINT = np.dtype(
    [
        ("layer_echo", "u1"),
        ("flags", "u1"),
        ("ticks", "<i2"),
        ("range_cm", "<u2"),
        ("width_cm", "<u2"),
        ("reserved", "<u2"),
    ]
)
_MAX_PAYLOAD_BYTES = _SCAN_HEADER.size + 0xFFFF * _POINT.itemsize
_TICKS_PER_TURN = 11520
# The scanner sees from +50 to -60 degrees, or the reverse if it is set to hang upside down.
_MAX_TICKS = 62 * _TICKS_PER_TURN // 360
_MAX_ECHO = 3
# Neighbouring points are a degree apart at most, unless beams between them did not return.
_MAX_STEP_TICKS, _TAIL_POINTS = 64, 5
# A wrong high byte moves a length by 256 cm or more.
_MAX_GAP_CM = 64
_MOTOR_ON, _FREQUENCY_REACHED = 0x01, 0x08
_NTP_TICKS_PER_S = 2**32


@dataclass(frozen=True)
class Scan:
    """Times are on the scanner's clock."""

    number: int
    status: int
    start_s: float
    end_s: float
    points: Array

    @property
    def spinning_up(self) -> bool:
        """The mirror is not at its set speed yet, so the angles are not to be trusted."""
        return self.status & (_MOTOR_ON | _FREQUENCY_REACHED) == _MOTOR_ON

    def returns(self, tilt_rad: float = 0.0) -> Returns:
        points = self.points
        ranges_m = points["range_cm"] / 100
        return Returns.of(
            {
                "tilt_rad": tilt_rad,
                "beta_rad": points["ticks"] * (2 * math.pi / _TICKS_PER_TURN),
                "layer": points["layer_echo"] & 0x0F,
                "echo": points["layer_echo"] >> 4,
                "range_m": np.where(ranges_m > MAX_RANGE_M, np.inf, ranges_m),
                "pulse_width_m": points["width_cm"] / 100,
                "flags": points["flags"],
                "scan": self.number,
                "frame": 1,
            }
        )


def command_bytes(command: int) -> bytes:
    payload = struct.pack("<HH", command, 0)
    return _HEADER.pack(MAGIC, 0, len(payload), 0, 0, COMMAND, 0) + payload


class Decoder:
    """Finds the whole scans in a stream that arrives in any pieces, and notes what else it sees."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._offset = 0
        self.skipped_bytes = 0
        self.first_skipped: int | None = None
        self.errors = (0, 0)  # the two error registers, over all messages
        self.replies: set[int] = set()

    def feed(self, data: bytes, paused: bool = False, ended: bool = False) -> Iterator[Scan]:
        """A message is judged with the start of the next, unless the stream has `paused` there."""
        buffer = self._buffer
        buffer += data
        while buffer:
            start = buffer.find(MAGIC)
            if start < 0:
                # The end may be the first bytes of a magic word.
                self._skip(len(buffer) if ended else max(len(buffer) - len(MAGIC) + 1, 0))
                return
            self._skip(start)
            size = self._message_size()
            judged = size is not None and (
                len(buffer) >= size + len(MAGIC) or (paused and len(buffer) == size)
            )
            if size != 0 and not (judged or ended):
                return
            try:
                scan = self._decode(size or 0)
            except ValueError:
                self._skip(len(MAGIC))
                continue
            self._drop(size or 0)
            if scan:
                yield scan

    def faults(self) -> list[str]:
        """What a user should know of the stream so far."""
        found = []
        if self.skipped_bytes:
            found.append(
                f"{self.skipped_bytes:,} bytes are cut off or damaged, the first at byte "
                f"{self.first_skipped:,}. They are left out, and only whole scans are kept."
            )
        if any(self.errors):
            found.append(
                "the scanner reports the errors 0x{:04X} and 0x{:04X}. Look them up in SICK's "
                "protocol before trusting its ranges.".format(*self.errors)
            )
        return found

    def _message_size(self) -> int | None:
        """Of the message at the start of the buffer: None if not known yet, 0 if it is damaged."""
        buffer = self._buffer
        if len(buffer) < _HEADER.size:
            return None
        _, _, payload, _, _, kind, _ = _HEADER.unpack_from(buffer)
        size = _HEADER.size + payload
        if payload > _MAX_PAYLOAD_BYTES:
            return 0
        fits_scan = None
        if payload >= _SCAN_HEADER.size and len(buffer) >= _HEADER.size + _SCAN_HEADER.size:
            *_, ticks, _, _, count = _SCAN_HEADER.unpack_from(buffer, _HEADER.size)
            fits_scan = ticks == _TICKS_PER_TURN and (
                payload == _SCAN_HEADER.size + count * _POINT.itemsize
            )
        if kind == SCAN:
            return 0 if payload < _SCAN_HEADER.size or fits_scan is False else size
        # A scan whose type is damaged, or a size that reaches over the messages behind it.
        return 0 if fits_scan or self._holds_magic(size) else size

    def _holds_magic(self, size: int) -> bool:
        return self._buffer.find(MAGIC, 1, size + len(MAGIC) - 1) > 0

    def _decode(self, size: int) -> Scan | None:
        """Raises ValueError for a message that is not whole."""
        buffer = self._buffer
        if not 0 < size <= len(buffer):
            raise ValueError
        kind, payload = _HEADER.unpack_from(buffer)[5], bytes(buffer[_HEADER.size : size])
        if kind == FAULTS and len(payload) >= 4:
            first, second = struct.unpack_from("<HH", payload)
            self.errors = (self.errors[0] | first, self.errors[1] | second)
        elif kind == REPLY and len(payload) >= 2:
            self.replies.add(int.from_bytes(payload[:2], "little"))
        if kind != SCAN:
            return None
        number, status, _, start, end, *_ = _SCAN_HEADER.unpack_from(payload)
        points = np.frombuffer(payload, _POINT, offset=_SCAN_HEADER.size)
        following = bytes(buffer[size : size + len(MAGIC)])
        # If no message follows, either that one is damaged or this one has lost or gained bytes.
        if not MAGIC.startswith(following) and (
            self._holds_magic(size) or not _ends_cleanly(points, following)
        ):
            raise ValueError
        if not _are_possible(points):
            raise ValueError
        return Scan(number, status, start / _NTP_TICKS_PER_S, end / _NTP_TICKS_PER_S, points)

    def _skip(self, count: int) -> None:
        if count and self.first_skipped is None:
            self.first_skipped = self._offset
        self.skipped_bytes += count
        self._drop(count)

    def _drop(self, count: int) -> None:
        del self._buffer[:count]
        self._offset += count


def _are_possible(points: Array) -> bool:
    ticks, layer_echo = points["ticks"].astype(int), points["layer_echo"]
    wrong = (
        (layer_echo & 0x0F >= LAYERS) | (layer_echo >> 4 > _MAX_ECHO) | (abs(ticks) > _MAX_TICKS)
    )
    # The mirror sweeps from left to right, so one angle that alone breaks that order is damaged.
    ticks = ticks[points["range_cm"] > 0]
    rises = np.flatnonzero(np.diff(ticks) > 0)
    strays = [rises[0], rises[0] + 1] if len(rises) == 1 and len(ticks) > 2 * LAYERS else []
    return not wrong.any() and not any(np.diff(np.delete(ticks, i)).max() <= 0 for i in strays)


def _ends_cleanly(points: Array, following: bytes) -> bool:
    """Whether the last points go on as the others do, and the bytes after them are no point."""
    tail = points[-_TAIL_POINTS:]
    after = np.frombuffer(following.ljust(_POINT.itemsize, b"\0"), _POINT)
    steps = np.diff(np.concatenate([tail["ticks"], after["ticks"]]).astype(int))
    in_step = (steps <= 0) & (steps >= -_MAX_STEP_TICKS)
    whole = tail["range_cm"].all() and len(set(tail["reserved"].tolist())) == 1
    for name in ("range_cm", "width_cm"):
        gaps_cm = abs(tail[name][:-1].astype(int) - tail[name][-1:])
        whole &= gaps_cm.min(initial=_MAX_GAP_CM) < _MAX_GAP_CM
    return bool(whole and in_step[:-1].all() and not (in_step[-1] and _are_possible(after)))
