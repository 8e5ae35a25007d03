"""Packets on a byte stream: a header, a payload and a CRC-32, delimited as in SLIP (RFC 1055).

This layer is the same in every protocol version, so that any two can tell that they differ.
"""

import struct
from binascii import crc32

VERSION = 1
MAX_PAYLOAD_BYTES = 4096

_HEADER = "<BBII"
_HEADER_BYTES = 10
_MAX_ESCAPED_BYTES = 2 * (_HEADER_BYTES + MAX_PAYLOAD_BYTES + 4)
_END = b"\xc0"


class Packet:
    def __init__(self, body: bytes) -> None:
        self.version, self.type, self.session, self.sequence = struct.unpack_from(_HEADER, body)
        self.payload = body[_HEADER_BYTES:]


def encode(type_: int, session: int, sequence: int, payload: bytes = b"") -> bytes:
    return wrap(struct.pack(_HEADER, VERSION, type_, session, sequence) + payload)


def wrap(body: bytes) -> bytes:
    """Delimited at both ends, so that noise between two packets spoils neither."""
    body += struct.pack("<I", crc32(body))
    return _END + body.replace(b"\xdb", b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


class Decoder:
    """Finds whole packets in bytes that come in any pieces. It holds one packet at most."""

    def __init__(self) -> None:
        self.damaged = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[Packet]:
        pieces = data.split(_END)
        pieces[0] = self._partial + pieces[0]
        # One byte too many is enough to condemn it when it ends.
        self._partial = pieces.pop()[: _MAX_ESCAPED_BYTES + 1]
        packets = []
        for piece in pieces:
            if not piece:
                continue
            whole = piece.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", b"\xdb")
            body = whole[:-4]
            if (
                _HEADER_BYTES <= len(body) <= _HEADER_BYTES + MAX_PAYLOAD_BYTES
                and struct.pack("<I", crc32(body)) == whole[-4:]
            ):
                packets.append(Packet(body))
            else:
                self.damaged += 1
        return packets
