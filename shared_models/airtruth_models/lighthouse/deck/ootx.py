"""A station's factory calibration, from the one bit that it sends with each turn or flash.

A message is 17 zeros and a one, then 16-bit words that each end in a one. As bytes, the words hold
a length, a payload padded to an even length, and its CRC-32. The message repeats, so a bit that
was missed is taken from another round.
"""

import binascii
import struct

from ..system import FACTORY_TERMS

TYPE_CHECKING = False
if TYPE_CHECKING:
    # The uid, and FACTORY_TERMS for each sweep.
    Identity = tuple[int, tuple[tuple[float, ...], ...]]

_PREAMBLE_ZEROS = 17
_WORD_BITS = 17
_MIN_PAYLOAD_BYTES, _MAX_PAYLOAD_BYTES = 33, 64  # the generations have 33 and 43
_KEPT_BITS = 2000  # four rounds
_UID_AT = 2
# Where each pair of 16-bit floats begins. The first generation's payload ends before the last two.
_TERM_AT = {
    "phase": 6,
    "tilt": 10,
    "curve": 16,
    "gibphase": 23,
    "gibmag": 27,
    "ogeephase": 33,
    "ogeemag": 37,
}


class OotxReader:
    """`identity` is None until a message has passed its checksum."""

    def __init__(self) -> None:
        self.identity: Identity | None = None
        self._bits: list[int | None] = []
        self._zeros = 0
        self._start: int | None = None  # of the latest message, as an index that may be negative

    def push(self, bit: int, missed: int = 0) -> None:
        """`missed` bits were sent between the last one and this."""
        if self.identity:
            return
        if not 0 <= missed < _KEPT_BITS:
            self._bits, self._start, self._zeros = [], None, 0
        elif missed:
            self._bits.extend([None] * missed)
            self._zeros = 0
        self._bits.append(bit)
        if bit and self._zeros >= _PREAMBLE_ZEROS:
            self._start = len(self._bits)
        self._zeros = 0 if bit else self._zeros + 1
        if self._start is not None and (len(self._bits) - self._start) % _WORD_BITS == 0:
            self.identity = self._decode(self._start)
        if len(self._bits) > 2 * _KEPT_BITS:
            self._bits = self._bits[_KEPT_BITS:]
            self._start = None if self._start is None else self._start - _KEPT_BITS

    def _decode(self, start: int) -> "Identity | None":
        for words in range(_words(_MIN_PAYLOAD_BYTES), _words(_MAX_PAYLOAD_BYTES) + 1):
            head = self._bytes(start, words, 1)
            length = struct.unpack("<H", head)[0] if head else 0
            if length < _MIN_PAYLOAD_BYTES or _words(length) != words:
                continue
            if data := self._bytes(start, words, words):
                payload = data[2 : 2 + length]
                if struct.pack("<I", binascii.crc32(payload)) == data[-4:]:
                    return parse_payload(payload)
        return None

    def _bytes(self, start: int, words: int, count: int) -> bytes | None:
        """The first `count` words of a message of `words`, each bit from its latest round."""
        bits, data = self._bits, b""
        period = _PREAMBLE_ZEROS + 1 + words * _WORD_BITS
        for first in range(start, start + count * _WORD_BITS, _WORD_BITS):
            word = 0
            for place in range(first, first + _WORD_BITS - 1):
                at = place + (len(bits) - 1 - place) // period * period
                while at >= 0 and bits[at] is None:
                    at -= period
                if at < 0:
                    return None
                word = word << 1 | (bits[at] or 0)
            data += struct.pack(">H", word)
        return data


def parse_payload(payload: bytes) -> "Identity":
    def term(name: str, sweep: int) -> float:
        at = _TERM_AT[name]
        if at + 4 > len(payload):
            return 0.0
        return _half_float(struct.unpack_from("<H", payload, at + 2 * sweep)[0])

    factory = tuple(tuple(term(name, sweep) for name in FACTORY_TERMS) for sweep in (0, 1))
    return struct.unpack_from("<I", payload, _UID_AT)[0], factory


def _words(payload_bytes: int) -> int:
    """With the length and the checksum."""
    return (payload_bytes + 1) // 2 + 3


def _half_float(word: int) -> float:
    """Older MicroPython has no code for it in `struct`."""
    exponent, fraction = word >> 10 & 31, word & 1023
    size = (fraction + 1024) * 2.0 ** (exponent - 25) if exponent else fraction * 2.0**-24
    return -size if word >> 15 else size
