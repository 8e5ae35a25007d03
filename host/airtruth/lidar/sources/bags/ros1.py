"""Walks the records of a ROS 1 bag in their order in the file.

The reader of `rosbags` keeps an index entry for every message, so its memory grows with the bag,
and it refuses a bag whose recorder was killed before it wrote the index. A walk needs neither.
"""

import io
import os
from collections.abc import Callable, Container, Iterator
from typing import Any, BinaryIO

from airtruth.files.text import PathLike, open_binary

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_LENGTH_BYTES = 4


def connections(
    path: PathLike, complain: Callable[[str], None]
) -> dict[bytes, tuple[str, str, str]]:
    """The topic, the type and its definition, by the connection's number."""
    from rosbags.typesys.msg import normalize_msgtype

    found = {}
    for header, data in _walk(path, complain, from_index=True):
        if header["op"] == _CONNECTION:
            details = _fields(data)
            found[header["conn"]] = (
                header["topic"].decode(),
                normalize_msgtype(details["type"].decode()),
                details["message_definition"].decode(errors="replace"),
            )
    return found


def messages(
    path: PathLike, wanted: Container[bytes], complain: Callable[[str], None]
) -> Iterator[tuple[int, bytes]]:
    """The time of each one's recording in nanoseconds, and its bytes."""
    for header, data in _walk(path, complain):
        if header["op"] == _MESSAGE and header["conn"] in wanted:
            yield header.get_time("time"), data


def _walk(
    path: PathLike, complain: Callable[[str], None], from_index: bool = False
) -> Iterator[tuple[Any, bytes]]:
    """Every record, those inside chunks too. `from_index` skips to the index, if it is whole."""
    from rosbags.rosbag1.reader import decompressors

    with open_binary(path) as stream:
        size = os.fstat(stream.fileno()).st_size
        if stream.read(len(MAGIC)) != MAGIC:
            raise ValueError("it is not of version 2.0")
        try:
            summary = next(_records(stream, size))[0]
            if summary.get("encryptor"):
                raise ValueError("it is encrypted")
            index = summary.get_uint64("index_pos")
            if from_index and _has_index(stream, size, index, summary.get_uint32("conn_count")):
                stream.seek(index)
            for header, data in _records(stream, size):
                if header["op"] != _CHUNK:
                    yield header, data
                elif data:
                    data = decompressors[header["compression"].decode()](data)
                    yield from _records(io.BytesIO(data), len(data))
                else:
                    raise EOFError  # a chunk that was never closed has no length
            if not 0 < index <= size:
                raise EOFError
        except (EOFError, StopIteration):
            complain("is cut short, as when its recorder is killed. What comes before is used.")


def _has_index(stream: BinaryIO, size: int, index: int, count: int) -> bool:
    if not 0 < index < size:
        return False
    place = stream.tell()
    stream.seek(index)
    try:
        return sum(header["op"] == _CONNECTION for header, _ in _records(stream, size)) >= count
    except EOFError:
        return False
    finally:
        stream.seek(place)


def _records(stream: BinaryIO, size: int) -> Iterator[tuple[Any, bytes]]:
    while stream.tell() < size:
        if not (data := _sized(stream, size)):
            raise EOFError  # zeros, which a power cut leaves
        header = _fields(data)
        if header["op"] == _CHUNK and header["compression"] == b"none":
            stream.read(_LENGTH_BYTES)  # its records follow, and are good even if it is cut
        else:
            yield header, _sized(stream, size)


def _sized(stream: BinaryIO, size: int) -> bytes:
    start = stream.tell() + _LENGTH_BYTES
    length = int.from_bytes(stream.read(_LENGTH_BYTES), "little")
    if start + length > size:
        raise EOFError
    return stream.read(length)


def _fields(data: bytes) -> Any:
    from rosbags.rosbag1.reader import Header

    return Header.read(io.BytesIO(len(data).to_bytes(_LENGTH_BYTES, "little") + data))
