"""A file of the LD-MRS's own bytes, as its TCP port sends them."""

import gzip
import os
import zlib
from collections.abc import Iterator
from itertools import chain

from airtruth.files.console import tell, warn
from airtruth.files.text import PathLike, open_binary
from airtruth_models.errors import AirtruthError

from .ldmrs_wire import LAYERS, MAGIC, Decoder
from .returns import Returns, gathered

# Holds the start of a message wherever the file was cut, since the largest scans have 26 kB.
_BLOCK_BYTES = 1 << 17


def is_capture(path: PathLike) -> bool:
    """No text holds the magic word. A pipe is not looked into, since that would empty it."""
    return os.path.isfile(path) and MAGIC in next(_blocks(path), b"")


def capture_returns(path: PathLike, layers: int | None) -> Iterator[Returns]:
    """At least one return, at a tilt of 0."""
    if layers not in (None, LAYERS):
        raise AirtruthError(
            f"{path}: is from an LD-MRS, of {LAYERS} layers, but the parameters have {layers}. "
            "Give layer_angles_rad = [-0.0209, -0.007, 0.007, 0.0209], and four beta offsets."
        )
    return gathered(_scans(path))


def _scans(path: PathLike) -> Iterator[Returns]:
    decoder, whole, early = Decoder(), 0, 0
    for block in chain(_blocks(path), [b""]):
        for scan in decoder.feed(block, ended=not block):
            if scan.spinning_up:
                early += 1
            elif len(scan.points):
                whole += 1
                yield scan.returns()
    for fault in decoder.faults():
        warn(f"{path}: {fault}")
    if early:
        warn(f"{path}: {early:,} scans are left out, since the mirror was not yet at its speed.")
    if not whole:
        raise AirtruthError(f"{path}: holds no whole scan of an LD-MRS. Record for longer.")
    tell(f"{path}: {whole:,} scans of an LD-MRS. Its bytes hold no tilt, so that is taken as 0.")


def _blocks(path: PathLike) -> Iterator[bytes]:
    with open_binary(path) as stream:
        if not stream.peek(3).startswith(b"\x1f\x8b\x08"):
            yield from iter(lambda: stream.read(_BLOCK_BYTES), b"")
            return
        with gzip.GzipFile(fileobj=stream) as unpacked:
            try:
                yield from iter(lambda: unpacked.read(_BLOCK_BYTES), b"")
            except (EOFError, gzip.BadGzipFile, zlib.error):
                raise AirtruthError(
                    f"{path}: the gzip data is damaged or cut short. Copy the file again, or "
                    "unpack what it holds with zcat."
                ) from None
