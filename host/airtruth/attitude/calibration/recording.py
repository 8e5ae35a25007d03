"""The spots that a calibration works from, with their frames' numbers and times."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.files.console import progress
from airtruth.files.text import PathLike
from airtruth_kernels.detector import Detector
from airtruth_models.errors import AirtruthError

# A longer recording is thinned evenly: more frames would not improve the rig.
MAX_FRAMES = 10_000


@dataclass
class Recording:
    """The frames that have spots."""

    frames: list[Array] = field(default_factory=list)  # each one's (n, 2) spots
    numbers: list[int] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)
    timed: bool = True  # false if the times only assume DEFAULT_RATE_HZ
    files: list[PathLike] = field(default_factory=list)  # that it was read from

    def lines(self) -> Iterator[str]:
        """As a spots table that reads back the same."""
        yield "frame,x_px,y_px,time_s\n" if self.timed else "frame,x_px,y_px\n"
        for number, time_s, xy_px in zip(self.numbers, self.times_s, self.frames, strict=True):
            end = f",{time_s!r}\n" if self.timed else "\n"
            yield from (f"{number},{x!r},{y!r}{end}" for x, y in xy_px.tolist())


def read_recording(
    rig: Rig,
    frames: "PathLike | Iterable[Any] | Recording",
    rate_hz: float | None = None,
    times_s: Iterable[float] | None = None,
) -> Recording:
    """Takes `frames`, `rate_hz` and `times_s` as `airtruth.calibrate` does."""
    if isinstance(frames, Recording):
        return frames
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise AirtruthError(f"rate_hz is {rate_hz}. Give frames a second, such as 55.")
    recording = Recording(timed=rate_hz is not None)
    rate_hz = rate_hz or DEFAULT_RATE_HZ
    if isinstance(frames, str | os.PathLike):
        recording.files, source = _open(rig, frames, rate_hz)
    else:
        source = _as_spots(rig, frames)
    given_s = repeat(None) if times_s is None else iter(times_s)
    stride, lit = 1, 0
    for number, (xy_px, own_s) in enumerate(source):
        time_s = next(given_s, np.nan)
        time_s = own_s if time_s is None else time_s
        if time_s is not None and not np.isfinite(time_s):
            raise AirtruthError(f"frame {number} has no time. Give seconds for every frame.")
        if not len(xy_px):
            continue
        if lit % stride == 0:
            if len(recording.frames) == MAX_FRAMES:
                stride *= 2
                for column in (recording.frames, recording.numbers, recording.times_s):
                    del column[1::2]
            recording.frames.append(xy_px[np.isfinite(xy_px).all(axis=1)])
            recording.numbers.append(number)
            recording.times_s.append(float(number / rate_hz if time_s is None else time_s))
            recording.timed |= time_s is not None
        lit += 1
    return recording


_Timed = Iterator[tuple[Array, float | None]]


def _open(rig: Rig, path: PathLike, rate_hz: float) -> tuple[list[PathLike], _Timed]:
    if holds_images(path):
        images = Images(path, (rig.camera.width_px, rig.camera.height_px))
        pixels = (frame.pixels for frame in progress(images, images.count))
        return list(images.files), _as_spots(rig, pixels)
    table = SpotsTable(path, rate_hz)
    rows = progress(table, table.count)
    return [path], ((row.xy_px, row.time_s if table.timed else None) for row in rows)


def _as_spots(rig: Rig, frames: Iterable[Any]) -> _Timed:
    detector, shape = Detector(rig.detector), (rig.camera.height_px, rig.camera.width_px)
    for number, frame in enumerate(frames):
        time_s = getattr(frame, "time_s", None)
        try:
            array = np.asarray(NO_SPOTS if frame is None else getattr(frame, "xy_px", frame))
        except ValueError:
            array = np.array(None)
        if not array.size:
            yield NO_SPOTS, time_s
        elif array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind in "fiu":
            yield array.astype(float), time_s
        elif array.shape == shape:
            spots = detector.detect(array).spots
            yield np.column_stack([spots["x_px"], spots["y_px"]]), time_s
        else:
            raise AirtruthError(
                f"frame {number} has shape {array.shape}. Give the rig's images, {shape[0]} rows "
                f"of {shape[1]} pixels, or spots as n rows of (x, y)."
            )
