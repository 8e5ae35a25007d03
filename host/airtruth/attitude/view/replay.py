"""Feeds the page from a recording, at the pace at which it was made."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.derived import FIXED, FRAME_COLUMN, LEVEL
from airtruth.attitude.tables.motion import read_motion
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tables.statuses import OK, UNREADABLE
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.files.console import warn
from airtruth.files.table_header import Column
from airtruth.link.spots import SpotsFrame, spots_frame
from airtruth_device.drift import DriftWatch
from airtruth_kernels.tracker import measured_spots
from airtruth_models.errors import AirtruthError

from ..rates.causal import CausalRates
from .feed import DRIFT, STALE_S, Feed
from .sample import Sample
from .scene import Scene

# A longer gap in a recording is cut to this.
LONGEST_WAIT_S = 3.0

# A frame, its spots, and the drift warning in force.
Played = tuple[Sample, SpotsFrame | None, str]

_FURTHER = (
    *(Column(name, optional=True, blanks=True) for name in ("frame", "leds", "rms_px")),
    Column(FRAME_COLUMN, optional=True, text=True),
)


class TableReplay:
    """An attitude table. Every iteration starts from its first row."""

    def __init__(self, path: str, rate_hz: float) -> None:
        if holds_images(path):
            raise AirtruthError(f"{path}: frames need a rig. Give RIG before FRAMES.")
        try:
            self._motion, self._period_s = read_motion(path, extra=_FURTHER), 1 / rate_hz
        except AirtruthError as error:
            hint = " For a spots table, give RIG before it." if "x_px" in str(error) else ""
            raise AirtruthError(f"{error}{hint}") from error
        reference = LEVEL if LEVEL in self._motion.extra.get(FRAME_COLUMN, ()) else FIXED
        self.scene = Scene(path, is_live=False, reference=reference, is_table=True)

    def __iter__(self) -> Iterator[Played]:
        motion, rates = self._motion, CausalRates()
        time_s = float(next(iter(motion.time_s[motion.ok]), 0.0)) - self._period_s
        for row, status in enumerate(motion.status):
            frame, leds, rms_px = (self._number(column.name, row) for column in _FURTHER[:3])
            stated_s = float(motion.time_s[row])
            # A row without an attitude may have no time, or a meaningless one.
            is_timed = status == OK or abs(stated_s - time_s) < 1e6
            time_s = stated_s if is_timed else time_s + self._period_s
            sample = Sample(row if frame is None else int(frame), time_s, status)
            if status == OK:
                wxyz, sigma = motion.wxyz[row].tolist(), motion.sigma_arcsec[row].tolist()
                sigma = sigma if all(0 <= part < 1e9 for part in sigma) else None
                sample = sample._replace(
                    quaternion=wxyz,
                    sigma_arcsec=sigma,
                    rate=rates.update(time_s, wxyz, sigma),
                    leds=None if leds is None else int(leds),
                    rms_px=rms_px,
                )
            yield sample, None, ""

    def _number(self, name: str, row: int) -> float | None:
        value = float(self._motion.extra[name][row]) if name in self._motion.extra else math.nan
        return value if math.isfinite(value) else None


class FramesReplay:
    """Images or a spots table, tracked as they play. Every iteration starts afresh."""

    def __init__(self, rig: Rig, rig_path: str, path: str, rate_hz: float) -> None:
        self._rig, self._path, self._rate_hz = rig, path, rate_hz
        size_px = (rig.camera.width_px, rig.camera.height_px)
        self.scene = Scene(path, False, rig.model(), rig, rig_path, size_px)
        self._images = Images(path, size_px) if holds_images(path) else None
        # Opened now, so that a bad recording is refused before the page is offered.
        self._unplayed: Iterator[tuple[int, float, str, Any]] | None = self._frames()

    def __iter__(self) -> Iterator[Played]:
        frames, self._unplayed = self._unplayed or self._frames(), None
        tracker, watch, rates = Tracker(self._rig), DriftWatch(self._rig.model()), CausalRates()
        for index, time_s, status, data in frames:
            is_image = self._images is not None and status == OK
            fix = tracker.process(data) if is_image else tracker.process_spots(data)
            watch.add(time_s, tracker, fix)
            watch.work()
            status = fix.status if status == OK else status
            rate = rates.update(time_s, fix.quaternion, fix.sigma_arcsec)
            sample = Sample.of(index, time_s, status, fix, rate)
            yield sample, spots_frame(index, time_s, status, measured_spots(tracker)), watch.warning

    def _frames(self) -> Iterator[tuple[int, float, str, Any]]:
        """Each frame's number, time and status, and its pixels or spots."""
        if self._images is None:
            table = SpotsTable(self._path, self._rate_hz)
            return ((f.index, f.time_s, f.status, f.xy_px) for f in table)
        return self._image_frames(iter(self._images))

    def _image_frames(self, images: Iterator[Any]) -> Iterator[tuple[int, float, str, Any]]:
        for frame in images:
            time_s = frame.index / self._rate_hz
            if frame.pixels is None:
                yield frame.index, time_s, UNREADABLE, NO_SPOTS
                continue
            # A 16-bit file does not say how many of its bits the sensor fills.
            full_scale = self._rig.detector.saturation_counts or 255 * (
                frame.pixels.dtype == np.uint8
            )
            if full_scale != self.scene.full_scale_counts:
                self.scene = replace(self.scene, full_scale_counts=full_scale)
            yield frame.index, time_s, OK, frame.pixels


def play(replay: TableReplay | FramesReplay, feed: Feed, speed: float) -> None:
    """Once through. A recording that is slow to read plays slowly; no frame is left out."""
    due_s, last_s, warning = time.monotonic(), None, ""
    feed.set_warnings({})
    for sample, spots, drift in replay:
        step_s = 0.0 if last_s is None else (sample.time_s - last_s) / speed
        now_s, last_s = time.monotonic(), sample.time_s
        due_s = max(due_s + min(max(step_s, 0.0), LONGEST_WAIT_S), now_s - STALE_S)
        time.sleep(max(due_s - now_s, 0.0))
        if replay.scene is not feed.scene:
            feed.set_scene(replay.scene)
        if drift != warning:
            warning = drift
            feed.set_warnings({DRIFT: drift} if drift else {})
            if drift:
                warn(drift)
        feed.add(sample, spots)
