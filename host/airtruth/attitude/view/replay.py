"""Recordings that can be played from any frame."""

import math
import tempfile
import weakref
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.derived import FIXED, FRAME_COLUMN, LEVEL
from airtruth.attitude.tables.motion import read_motion
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tables.statuses import OK, UNREADABLE
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.files.table_header import Column
from airtruth.link.spots import SpotsFrame, spots_frame
from airtruth_kernels.tracker import measured_spots
from airtruth_models.errors import AirtruthError

from ..rates.causal import CausalRates
from .sample import Sample
from .scene import Scene

# A frame, its spots, and the drift warning in force.
Played = tuple[Sample, SpotsFrame | None, str]

# The scrubber knows the times of this many evenly spaced frames, and what fails between them.
TRACK_POINTS = 240

_FURTHER = (
    *(Column(name, optional=True, blanks=True) for name in ("frame", "leds", "rms_px")),
    Column(FRAME_COLUMN, optional=True, text=True),
)


class Replay:
    """`times_s` has an entry for each frame known so far. `failed` marks, where that is known
    without tracking, those that have no attitude. `pixels` and `drift` are the last frame's.
    """

    scene: Scene
    times_s: Array
    failed: Array | None = None
    has_images = False
    pixels: Any = None
    drift: dict[str, Any] | None = None
    # How many frames to run through before one that is jumped to, so that it has rates and a past.
    lead_in: int

    def __iter__(self) -> Iterator[Played]:
        return self.frames(0)

    def _set_times(self, times_s: Array) -> None:
        self.times_s = times_s
        at = np.linspace(0, len(times_s) - 1, TRACK_POINTS)
        rising_s = np.maximum.accumulate(np.interp(at, np.arange(len(times_s)), times_s))
        track = {"times_s": rising_s.round(4).tolist(), "failed": []}
        if self.failed is not None:
            track["failed"] = np.logical_or.reduceat(self.failed, at.astype(int)).tolist()
        self.scene = replace(self.scene, track=track)

    def frames(self, start: int) -> Iterator[Played]:
        raise NotImplementedError


class TableReplay(Replay):
    """An attitude table."""

    lead_in = 550  # half the charts' span at 55 Hz; the rates of more would slow the scrubber

    def __init__(self, path: str, rate_hz: float | None) -> None:
        if holds_images(path):
            raise AirtruthError(f"{path}: frames need a rig. Give RIG before FRAMES.")
        try:
            self._motion = motion = read_motion(path, extra=_FURTHER)
        except AirtruthError as error:
            hint = " For a spots table, give RIG before it." if "x_px" in str(error) else ""
            raise AirtruthError(f"{error}{hint}") from error
        reference = LEVEL if LEVEL in motion.extra.get(FRAME_COLUMN, ()) else FIXED
        self.scene = Scene(path, is_live=False, reference=reference, is_table=True)
        self.failed, times_s = ~motion.ok, motion.time_s.copy()
        period_s = 1 / (rate_hz or DEFAULT_RATE_HZ)
        before_s = float(next(iter(motion.time_s[motion.ok]), 0.0)) - period_s
        # A row without an attitude may have no time, or a meaningless one.
        for row in np.flatnonzero(self.failed).tolist():
            last_s = times_s[row - 1] if row else before_s
            if not abs(times_s[row] - last_s) < 1e6:
                times_s[row] = last_s + period_s
        self._set_times(times_s)

    def frames(self, start: int) -> Iterator[Played]:
        motion, rates = self._motion, CausalRates()
        for row in range(start, len(self.times_s)):
            frame, leds, rms_px = (self._number(column.name, row) for column in _FURTHER[:3])
            time_s, status = float(self.times_s[row]), str(motion.status[row])
            sample = Sample(row if frame is None else int(frame), time_s, status)
            if status == OK:
                wxyz, sigma = motion.wxyz[row].tolist(), motion.sigma_arcsec[row].tolist()
                sigma = sigma if all(0 <= part < 1e9 for part in sigma) else None
                sample = sample._replace(
                    quaternion=wxyz,
                    sigma_arcsec=sigma,
                    rate=rates.update(time_s, wxyz, sigma and motion.noise_arcsec[row].tolist()),
                    leds=None if leds is None else int(leds),
                    rms_px=rms_px,
                )
            yield sample, None, ""

    def _number(self, name: str, row: int) -> float | None:
        value = float(self._motion.extra[name][row]) if name in self._motion.extra else math.nan
        return value if math.isfinite(value) else None


class _Frame(NamedTuple):
    number: int
    time_s: float
    status: str
    xy_px: Array = NO_SPOTS
    pixels: Any = None


class _Spool:
    """A spots table in a temporary file, with an index: an hour's spots are 70 MB."""

    def __init__(self, table: SpotsTable) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.times_s, self._offsets, self._statuses = array("d"), array("q", [0]), []
        for frame in table:
            size = self._file.write(frame.xy_px.astype(np.float64).tobytes())
            self._offsets.append(self._offsets[-1] + size)
            self.times_s.append(frame.time_s)
            self._statuses.append(frame.status)

    def frames(self, start: int) -> Iterator[_Frame]:
        for index in range(start, len(self.times_s)):
            self._file.seek(self._offsets[index])
            data = self._file.read(self._offsets[index + 1] - self._offsets[index])
            xy_px = np.frombuffer(data).reshape(-1, 2)
            yield _Frame(index, self.times_s[index], self._statuses[index], xy_px)


class FramesReplay(Replay):
    """Images or a spots table, tracked as they play, and afresh from each start."""

    def __init__(self, rig: Rig, rig_path: str, path: str, rate_hz: float | None) -> None:
        self._rig = rig
        size_px = (rig.camera.width_px, rig.camera.height_px)
        self.scene = Scene(path, False, rig.model(), rig, rig_path, size_px)
        self.has_images = holds_images(path)
        if self.has_images:
            self._images = images = Images(path, size_px, rate_hz)
            next(iter(images))  # a bad recording is refused before the page is offered
            known_s = images.times_s()
            self._set_times(np.zeros(1) if known_s is None else known_s)
        else:
            self._spool = _Spool(SpotsTable(path, rate_hz or DEFAULT_RATE_HZ))
            self._set_times(np.array(self._spool.times_s))
        self.lead_in = 8 if self.has_images else 275  # each about 0.1 s of work

    def frames(self, start: int) -> Iterator[Played]:
        tracker, rates = Tracker(self._rig), CausalRates()
        frames = self._image_frames(start) if self.has_images else self._spool.frames(start)
        for index, time_s, status, xy_px, pixels in frames:
            fix = (
                tracker.process_spots(xy_px, time_s)
                if pixels is None
                else tracker.process(pixels, time_s)
            )
            status, self.pixels = fix.status if status == OK else status, pixels
            rate = rates.update(time_s, fix.quaternion, fix.white_sigma_arcsec)
            sample = Sample.of(index, time_s, status, fix, rate)
            spots = spots_frame(index, time_s, status, measured_spots(tracker))
            self.drift = (drift := tracker.drift).record()
            yield sample, spots, drift.warning

    def _image_frames(self, start: int) -> Iterator[_Frame]:
        for frame in self._images.frames(start):
            if frame.index == len(self.times_s):  # a file that does not say how long it is
                self._set_times(np.append(self.times_s, frame.time_s))
            if frame.pixels is None:
                yield _Frame(frame.index, frame.time_s, UNREADABLE)
                continue
            # A 16-bit file does not say how many of its bits the sensor fills.
            is_8_bit = frame.pixels.dtype == np.uint8
            full_scale = self._rig.detector.saturation_counts or (255 if is_8_bit else 0)
            if full_scale != self.scene.full_scale_counts:
                self.scene = replace(self.scene, full_scale_counts=full_scale)
            # The page may ask for it after the reader has used its memory again.
            yield _Frame(frame.index, frame.time_s, OK, pixels=frame.pixels.copy())
