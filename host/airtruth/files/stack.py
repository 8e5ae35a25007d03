"""Reads a .npy stack one frame at a time. A memory map would grow resident as it was read."""

import math
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from airtruth.arrays import Array
from airtruth_models.errors import AirtruthError

from .console import warn
from .pixels import BadImage, Pixels, Size, check_size, to_grey
from .text import PathLike, open_binary

# In Fortran order every frame is spread over the whole file, which must then be loaded.
MAX_FORTRAN_BYTES = 1 << 29


def is_stack(path: PathLike) -> bool:
    with open_binary(path) as stream:
        return stream.read(6) == b"\x93NUMPY" or os.fspath(path).lower().endswith(".npy")


class Stack:
    """Of shape (n, height, width), (n, height, width, channels), or one (height, width) frame."""

    def __init__(self, path: PathLike, size: Size | None = None) -> None:
        self._path = path
        try:
            with open_binary(path) as stream:
                shape, self._fortran, self._dtype = _read_header(stream)
                self._start = stream.tell()
            self._shape = (1, *shape) if len(shape) == 2 else shape
            if len(self._shape) < 3 or self._shape[3:] not in ((), (1,), (3,), (4,)):
                raise BadImage(f"has shape {shape}. Save frames as (n, height, width).")
            if self._dtype.kind not in "buif":
                raise BadImage(f"holds {self._dtype.name} values. Save uint8 or uint16 frames.")
            check_size((self._shape[2], self._shape[1]), size)
            self._frame_bytes = math.prod(self._shape[1:]) * self._dtype.itemsize
            self.count = self._count_frames()
        except BadImage as error:
            raise AirtruthError(f"{path}: {error}") from None

    def _count_frames(self) -> int:
        stated, data_bytes = self._shape[0], os.path.getsize(self._path) - self._start
        present = data_bytes // self._frame_bytes
        if self._fortran and data_bytes > MAX_FORTRAN_BYTES:
            raise BadImage("is large and in Fortran order. Save numpy.ascontiguousarray(frames).")
        if min(stated, present) <= 0 or (self._fortran and present < stated):
            raise BadImage("is empty or cut short, with no whole frame. Copy or record it again.")
        if present < stated:
            warn(f"{self._path}: is cut short: it holds {present} of its {stated} frames.")
        elif present > stated:
            warn(f"{self._path}: the data after its first {stated} frames is ignored.")
        return min(stated, present)

    def __iter__(self) -> Iterator[Pixels | AirtruthError]:
        return self.frames(0)

    def frames(self, start: int) -> Iterator[Pixels | AirtruthError]:
        """A bad frame is yielded as its error, so the rest survive."""
        for index, array in enumerate(self._arrays(start), start):
            try:
                yield to_grey(array)
            except BadImage as error:
                yield AirtruthError(f"{self._path}, frame {index}: {error}")

    def _arrays(self, start: int) -> Iterator[Array]:
        if self._fortran:
            yield from np.load(self._path).reshape(self._shape)[start:]
            return
        with open_binary(self._path) as stream:
            stream.seek(self._start + start * self._frame_bytes)
            for _ in range(start, self.count):
                array = np.empty(self._shape[1:], self._dtype)
                if stream.readinto(array.view(np.uint8).data) != self._frame_bytes:
                    raise AirtruthError(f"{self._path}: changed while being read. Run again.")
                yield array


def _read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy = np.lib.format
    try:
        first = npy.read_magic(stream) == (1, 0)
        return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise BadImage("is not a .npy file, or is corrupt. Save it with numpy.save.") from error
