"""The deck's bytes as pulses, on a clock that does not wrap.

A frame is four little-endian 24-bit words: sensor, OOTX bit, station and width; the time since the
rotor's turn began; 17 bits of the beam; a timestamp. It has no checksum, and the timestamp wraps
every 0.7 s. A boundary of twelve 0xFF bytes comes every half second, which also counts the wraps
while the deck sees nothing.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    # Ticks, sensor, width, station, OOTX bit, and ticks since the turn began or 0.
    Pulse = tuple[int, int, int, int, int, int]
    # Seconds, station, sweep, and the four sensors' raw angles, NaN if unseen.
    Sweep = tuple[float, int, int, float, float, float, float]

TICKS_PER_S = 24_000_000
WRAP_TICKS = 1 << 24
FRAME_BYTES = 12
BOUNDARY = b"\xff" * FRAME_BYTES
UNKNOWN = -1  # station

_HALF_BOUNDARY = BOUNDARY[:6]  # no frames hold such a run
_TICKS_PER_OFFSET = 4
_BOUNDARY_TICKS = TICKS_PER_S // 2
_NEAR_TICKS = TICKS_PER_S * 3 // 100  # a station in view gives pulses more often than this
_EARLY_TICKS = TICKS_PER_S // 10  # a boundary's time is known far better than this
_MAX_WIDTH_TICKS = 5000  # the longest flash has 3,250
# A jump in time is believed after this many pulses. A damaged timestamp stands alone.
_WITNESSES = 4


class Framer:
    """`frames` counts what was read, and `losses` how often damage cost the rest of an interval."""

    def __init__(self) -> None:
        self.frames = self.boundaries = self.losses = 0
        self._rest, self._read_bytes = b"", 0  # what is kept, and how much of that has been read
        self._aligned = False
        self._ticks = self._boundary_ticks = _NEAR_TICKS  # of the latest pulse, and boundary
        self._passed = 0  # boundaries since the latest pulse
        self._in_doubt = True  # whether `_ticks` may come from misread bytes
        self._steady = False  # whether boundaries have come half a second apart
        self._held: list[Pulse] = []

    def feed(self, data: bytes) -> "list[Pulse]":
        data, at = self._rest + data, self._read_bytes
        pulses: list[Pulse] = []
        while at + FRAME_BYTES <= len(data):
            if self._aligned:
                at = self._read(data, at, pulses)
            elif (found := data.find(_HALF_BOUNDARY, at)) < 0:
                at = len(data) - FRAME_BYTES + 1
            elif found > at:
                at = found
            elif data[at : at + FRAME_BYTES] == BOUNDARY:
                self._aligned = True
            else:  # a damaged boundary aligns nothing, but still counts half a second
                self._passed += bool(self.frames)
                at += FRAME_BYTES
        self._read_bytes = min(at, FRAME_BYTES)
        self._rest = data[at - self._read_bytes :]
        return pulses

    def _read(self, data: bytes, first: int, pulses: "list[Pulse]") -> int:
        """Up to the end of the data or to damage. Returns where to go on."""
        for at in range(first, len(data) - FRAME_BYTES + 1, FRAME_BYTES):
            head, width, offset, offset_top, _, beam_top, stamp, stamp_top = struct.unpack_from(
                "<BHHBHBHB", data, at
            )
            if offset_top > 1 or beam_top > 1:
                if data[at : at + FRAME_BYTES] != BOUNDARY:
                    self._aligned, self._in_doubt, self._held = False, True, []
                    self.losses += 1
                    # The frame before may have lost bytes, and taken the first of a boundary.
                    before = data[max(at - FRAME_BYTES, 0) : at]
                    return at if before == BOUNDARY else at - len(before)
                self.boundaries += 1
                self._passed += bool(self.frames)
                self._held = []
            elif width <= _MAX_WIDTH_TICKS:
                self.frames += 1
                earliest = self._earliest_ticks()
                pulse = (
                    earliest + ((stamp | stamp_top << 16) - earliest) % WRAP_TICKS,
                    head & 3,
                    width,
                    UNKNOWN if head & 0x80 else head >> 3,
                    head >> 2 & 1,
                    (offset | offset_top << 16) * _TICKS_PER_OFFSET,
                )
                self._take(pulse, pulses)
        return at + FRAME_BYTES

    def _earliest_ticks(self) -> int:
        """The next pulse comes within one wrap of this."""
        ticks = self._boundary_ticks if self._in_doubt else self._ticks
        if self._passed and self._steady:
            due_ticks = self._boundary_ticks + self._passed * _BOUNDARY_TICKS
            ticks = max(ticks, due_ticks - _EARLY_TICKS)
        elif self._passed:
            ticks += (self._passed - 1) * _BOUNDARY_TICKS
        return ticks - _NEAR_TICKS

    def _take(self, pulse: "Pulse", pulses: "list[Pulse]") -> None:
        ticks = pulse[0]
        follows = not self._in_doubt and ticks - self._ticks < _NEAR_TICKS
        if follows:
            pulses.append(pulse)
        else:
            self._held = [held for held in self._held if abs(ticks - held[0]) < _NEAR_TICKS]
            self._held.append(pulse)
            if len(self._held) < _WITNESSES:
                return
            pulses.extend(self._held)
        if self._passed or self._in_doubt:
            due_ticks = self._boundary_ticks + self._passed * _BOUNDARY_TICKS
            if follows:
                self._steady = abs(ticks - due_ticks) < 2 * _NEAR_TICKS
            self._boundary_ticks = due_ticks if self._steady and not follows else ticks
        self._ticks, self._passed, self._in_doubt, self._held = ticks, 0, False, []
