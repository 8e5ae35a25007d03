"""The binary event log that a Crazyflie writes to its SD card.

A header declares each kind of record. Records have no length field, and a CRC-32 ends the file.
"""

import re
import struct
import zlib
from array import array
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.files.console import warn
from airtruth.files.text import PathLike, open_binary
from airtruth_models.errors import AirtruthError

MAGIC = b"\xbc"
HEADS = (MAGIC + b"\1\0", MAGIC + b"\2\0")  # with the known versions
MAX_BYTES = 1 << 30  # about eight hours
TIME = "time_s"

_STAMPS = {1: ("<u4", 1e-3), 2: ("<u8", 1e-6)}
# NumPy's letters are those of `struct`, but for the size of a long.
_TYPES = dict(zip("bBhHiIlLqQefd?", "bBhHiIiIqQefdB", strict=True))
_FIELD = re.compile(r"(.+)\((.)\)")
_CRC_BYTES = 4
_BLANK = b"\0\xff"  # what a card holds where nothing was written

Records = dict[str, Array]
_Kinds = dict[int, tuple[str, np.dtype[Any]]]


def read_records(path: PathLike, wanted: set[str]) -> dict[str, Records]:
    """Columns by field name, and TIME, for each wanted kind that the header declares."""
    with open_binary(path) as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise AirtruthError(f"{path}: is over the limit of 1 GiB. Record shorter logs.")
    kinds, start, tick_s = _header(path, data)
    offsets, end = _walk(data, start, kinds)
    octets, starts = np.frombuffer(data, np.uint8), np.frombuffer(offsets, np.uint32)
    # Zeros that a card leaves after a power cut can complete the last record.
    if not _is_whole(path, data, end, kinds):
        starts = starts[np.append(starts, end)[1:] <= len(data.rstrip(b"\0"))]
    ids = octets[starts] | octets[starts + 1].astype(np.uint16) << 8
    found = {}
    for number, (name, layout) in kinds.items():
        if name in wanted:
            own = starts[ids == number]
            table = np.zeros(0, layout)
            if len(own):
                windows = np.lib.stride_tricks.sliding_window_view(octets, layout.itemsize)
                table = windows[own].view(layout)[:, 0]
            with np.errstate(invalid="ignore"):
                found[name] = {f: table[f].astype(float) for f in (layout.names or ())[2:]}
            found[name][TIME] = table[" stamp"] * tick_s
    return found


def _header(path: PathLike, data: bytes) -> tuple[_Kinds, int, float]:
    position = 1

    def number() -> int:
        nonlocal position
        position += 2
        return int(struct.unpack_from("<H", data, position - 2)[0])

    def text() -> str:
        nonlocal position
        start, position = position, data.index(b"\0", position, position + 256) + 1
        return data[start : position - 1].decode("ascii")

    kinds: _Kinds = {}
    try:
        version = number()
        if version in _STAMPS:
            for _ in range(number()):
                kind, name = number(), text()
                fields = [(" id", "<u2"), (" stamp", _STAMPS[version][0])]
                for _ in range(number()):
                    field, letter = _FIELD.findall(text())[0]
                    fields.append((field, "<" + _TYPES[letter]))
                kinds[kind] = (name, np.dtype(fields))
    except (struct.error, ValueError, LookupError):
        raise AirtruthError(
            f"{path}: the log's header is damaged or cut short near byte {position}, so neither "
            "its records nor its checksum can be read. Copy it from the card again."
        ) from None
    if version not in _STAMPS:
        raise AirtruthError(
            f"{path}: is a log of version {version}, and only 1 and 2 are known. Check that it is "
            "a Crazyflie's SD-card log."
        )
    return kinds, position, _STAMPS[version][1]


def _walk(data: bytes, position: int, kinds: _Kinds) -> "tuple[array[int], int]":
    """Where each whole record starts, and where the last one ends."""
    sizes = {number: layout.itemsize for number, (_, layout) in kinds.items()}
    offsets = array("I")
    append = offsets.append
    try:
        while True:
            size = sizes[data[position] | data[position + 1] << 8]
            append(position)
            position += size
    except LookupError:
        if position > len(data):
            position = offsets.pop()
    return offsets, position


def _is_whole(path: PathLike, data: bytes, end: int, kinds: _Kinds) -> bool:
    """A log that was cut short is usable; one that was altered is refused."""
    rest, checksum = data[end:], zlib.crc32(memoryview(data)[:end]).to_bytes(_CRC_BYTES, "little")
    if rest.startswith(checksum) and not rest[_CRC_BYTES:].strip(_BLANK):
        return True
    begins_record = len(rest) < 2 or int.from_bytes(rest[:2], "little") in kinds
    is_blank = len(rest) != _CRC_BYTES and not rest.strip(_BLANK)
    if not (begins_record or is_blank or checksum.startswith(rest)):
        where = "" if len(rest) == _CRC_BYTES else f", and byte {end} starts no known record"
        raise AirtruthError(
            f"{path}: the checksum (CRC-32) does not match{where}: the log is damaged. "
            "Copy it from the card again."
        )
    warn(
        f"{path}: is cut short (truncated), as by a power loss. What it holds is used, with no "
        "checksum to vouch for it."
    )
    return False
