"""FRAMES for `--camera replay:`, which must be able to fetch any frame at once."""

import mmap
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.spots import SpotsTable
from airtruth.attitude.tables.statuses import UNREADABLE
from airtruth_device.cameras import CameraError
from airtruth_device.cameras.stack import load_stack
from airtruth_models.errors import AirtruthError

from .frames import Images, holds_images

MAX_BYTES = 16 << 30
MAX_FRAMES = 1_000_000
_PATIENCE_S = 1.0
_ALIGNMENT = 8


def read_recording(path: str) -> Any:
    if not holds_images(path):
        table = SpotsTable(path, DEFAULT_RATE_HZ)
        return Spooled(path, (None if f.status == UNREADABLE else f.xy_px for f in table))
    try:
        return load_stack(path)
    except AirtruthError:
        # Images, or a stack that needs converting; the host's reader has the last word on both.
        return Spooled(path, (frame.pixels for frame in iter(Images(path))))


class Spooled:
    """Decodes the frames once, into a temporary file.

    A long recording is read in the background, so that the device answers meanwhile; until then it
    behaves as a camera that is not there yet.
    """

    def __init__(self, path: str, frames: Iterator[Array | None]) -> None:
        self._path = path
        self._places: list[tuple[int, tuple[int, ...], np.dtype[Any]] | None] = []
        self._data: mmap.mmap | None = None
        self._fault = ""
        reader = threading.Thread(target=self._read, args=(frames,), daemon=True)
        reader.start()
        reader.join(_PATIENCE_S)
        if self._fault:
            raise AirtruthError(self._fault)

    def __len__(self) -> int:
        return max(len(self._places), 1)

    def __getitem__(self, index: int) -> Any:
        if self._data is None:
            raise CameraError(self._fault or f"the device is still reading {self._path}")
        if (place := self._places[index]) is None:
            return None
        offset, shape, dtype = place
        array = np.ndarray(shape, dtype, self._data, offset)
        return array.tolist() if dtype.kind == "f" else array

    def _read(self, frames: Iterator[Array | None]) -> None:
        try:
            with tempfile.TemporaryFile() as spool:
                for array in frames:
                    if len(self._places) >= MAX_FRAMES or spool.tell() > MAX_BYTES:
                        raise AirtruthError(
                            f"{self._path}: is over {MAX_FRAMES:,} frames or {MAX_BYTES >> 30} GB "
                            "once decoded. Replay a part of it, or a .npy stack."
                        )
                    if array is None:
                        self._places.append(None)
                        continue
                    self._places.append((spool.tell(), array.shape, array.dtype))
                    spool.write(array.tobytes() + bytes(-array.nbytes % _ALIGNMENT))
                spool.write(bytes(_ALIGNMENT))  # an empty file cannot be mapped
                spool.flush()
                self._data = mmap.mmap(spool.fileno(), 0, access=mmap.ACCESS_READ)
        except AirtruthError as error:
            self._fault = str(error)
        except (OSError, MemoryError) as error:
            self._fault = f"{self._path}: cannot be copied to the temporary folder: {error}"
