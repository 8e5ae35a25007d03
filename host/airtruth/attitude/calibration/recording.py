"""The spots that a calibration works from, with their frames' numbers and times."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.attitude.tracking.rejections import Rejections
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
    live: bool = False  # it cannot be made again
    advice: list[str] = field(default_factory=list)  # on light that gave no spot

    def lines(self) -> Iterator[str]:
        """As a spots table that reads back the same."""
        rows = list(zip(self.numbers, self.times_s, self.frames, strict=True))
        # Without a column of times, --rate can still be given when it is solved again.
        timed = self.timed or any(time_s != n / DEFAULT_RATE_HZ for n, time_s, _ in rows)
        yield "frame,x_px,y_px,time_s\n" if timed else "frame,x_px,y_px\n"
        for number, time_s, xy_px in rows:
            end = f",{time_s!r}\n" if timed else "\n"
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
    recording = Recording(timed=rate_hz is not None or times_s is not None)
    source = _source(rig, frames, rate_hz, recording)
    given_s = repeat(None) if times_s is None else iter(times_s)
    stride, lit = 1, 0
    for number, (xy_px, own_s) in enumerate(source):
        time_s = next(given_s, np.nan)
        time_s = own_s if time_s is None else time_s
        if not np.isfinite(time_s):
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
            recording.times_s.append(float(time_s))
        lit += 1
    return recording


_Timed = Iterator[tuple[Array, float]]


def _source(
    rig: Rig, frames: "PathLike | Iterable[Any]", rate_hz: float | None, recording: Recording
) -> _Timed:
    """Each frame's spots and time. What else it learns goes into `recording`."""
    if not isinstance(frames, str | os.PathLike):
        rest = iter(frames)
        first = list(islice(rest, 1))
        frames = chain(first, rest)
        if not first or _array(first[0]).ndim < 2 or _array(first[0]).shape[1:] == (2,):
            yield from _listed(frames, rate_hz or DEFAULT_RATE_HZ, recording)
            return
    elif not holds_images(frames):
        table = SpotsTable(frames, rate_hz or DEFAULT_RATE_HZ)
        recording.files.append(frames)
        recording.timed |= table.timed
        yield from ((row.xy_px, row.time_s) for row in progress(table, table.count))
        return
    images = Images(frames, (rig.camera.width_px, rig.camera.height_px), rate_hz)
    recording.files += images.files
    recording.timed |= images.timed
    detector, rejections = Detector(rig.detector), Rejections(rig.detector)
    for frame in progress(images, images.count):
        if frame.pixels is None:
            yield NO_SPOTS, frame.time_s
            continue
        found = detector.detect(frame.pixels)
        rejections.add(found, frame.pixels)
        yield np.column_stack([found.spots["x_px"], found.spots["y_px"]]), frame.time_s
    recording.advice = rejections.advice()


def _listed(frames: Iterable[Any], rate_hz: float, recording: Recording) -> _Timed:
    for number, frame in enumerate(frames):
        array = _array(frame)
        if array.size and (array.shape[1:] != (2,) or array.dtype.kind not in "fiu"):
            raise AirtruthError(
                f"frame {number} is not spots. Give n rows of (x, y) for every frame, or images."
            )
        recording.timed |= hasattr(frame, "time_s")
        yield array.astype(float), getattr(frame, "time_s", number / rate_hz)


def _array(frame: Any) -> Array:
    """A device's frames carry their spots as `xy_px`."""
    try:
        return np.asarray(NO_SPOTS if frame is None else getattr(frame, "xy_px", frame))
    except ValueError:  # ragged
        return np.array(None)
