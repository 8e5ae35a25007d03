"""Collects views while a user waves the platform, and says what is still missing."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import MIN_LEDS

from .coverage import SECTORS, Coverage, coverage, differs
from .fixed import steadied
from .identify.labels import MAX_SPOTS, label, seed
from .parameters import Parameters, bare
from .recording import Recording

# Enough of the SECTORS of yaw and of tilt.
WANTED_SECTORS = 10
FIRST_ATTEMPT_VIEWS = 30
# A platform that cannot cover everything stops at this many times the views asked for.
MOST_VIEWS_FACTOR = 4
IDLE_S = 20.0
REPORT_EVERY_S = 1.0


def for_camera(rig: Rig, camera: dict[str, Any] | None, port: str) -> Rig:
    """Checks a device's `status()["camera"]`. A rig without a readout time takes the camera's."""
    if camera is None:
        raise AirtruthError(f"{port}: the device has no camera. Start it with --camera.")
    size = (rig.camera.width_px, rig.camera.height_px)
    if camera.get("width_px") and (camera["width_px"], camera["height_px"]) != size:
        raise AirtruthError(
            f"wrong camera: the rig's is {size[0]} by {size[1]} pixels, but the device's is "
            f"{camera['width_px']} by {camera['height_px']}. Correct the rig's [camera] table."
        )
    readout_s = rig.camera.readout_s or float(camera.get("readout_s") or 0.0)
    return replace(rig, camera=rig.camera.replace(readout_s=readout_s))


class Collector:
    """Keeps each frame that shows a new attitude. It identifies LEDs only to guide the user."""

    def __init__(self, start: Rig, wanted: int) -> None:
        self.recording = Recording(live=True)
        self.views = self.recording.frames
        self._wanted = wanted
        self._parameters = Parameters(bare(start))
        self._fixed = len(start.fixed.leds_m)
        self._known: set[bytes] = set()
        self._rig: Rig | None = None
        self._attitudes: list[Array] = []
        self._next_attempt = FIRST_ATTEMPT_VIEWS
        self._latest_spots = 0

    def add(self, xy_px: Array, time_s: float = 0.0) -> bool:
        """Whether the frame was kept. A rolling shutter's calibration needs its true time."""
        self._latest_spots = len(xy_px)
        # A replay repeats its frames exactly, and copies would flatter the sigmas.
        if not MIN_LEDS <= len(xy_px) <= MAX_SPOTS or xy_px.tobytes() in self._known:
            return False
        if self.views and not differs(xy_px, self.views[-1], self._fixed):
            return False
        self.recording.numbers.append(len(self.views))
        self.recording.times_s.append(float(time_s))
        self.views.append(xy_px)
        self._known.add(xy_px.tobytes())
        if self._rig:
            self._attitudes += list(label(self._rig, [xy_px]).attitudes)
        if len(self.views) >= self._next_attempt and len(self._attitudes) < 0.8 * len(self.views):
            self._next_attempt = len(self.views) * 3 // 2
            self._identify()
        return True

    @property
    def coverage(self) -> Coverage | None:
        return coverage(np.array(self._attitudes)) if self._attitudes else None

    @property
    def is_complete(self) -> bool:
        if len(self.views) < self._wanted:
            return False
        covered = self.coverage
        sectors = min(covered.yaw_sectors, covered.tilt_sectors) if covered else 0
        return sectors >= WANTED_SECTORS or len(self.views) >= MOST_VIEWS_FACTOR * self._wanted

    @property
    def is_unrecognised(self) -> bool:
        """Whether several attempts have failed to find the rig's layout."""
        return not self._attitudes and len(self.views) > 2.5 * FIRST_ATTEMPT_VIEWS

    def status(self) -> str:
        text, covered = f"{len(self.views)}/{self._wanted} views", self.coverage
        if covered:
            text += f", yaw {covered.yaw_sectors}/{SECTORS}, tilt {covered.tilt_sectors}/{SECTORS}"
        if self.is_complete:
            return text
        if not MIN_LEDS <= self._latest_spots <= MAX_SPOTS:
            return f"{text}: the camera sees {self._latest_spots} spots; check the LEDs"
        if not covered:
            tried = len(self.views) >= FIRST_ATTEMPT_VIEWS
            return f"{text}: {'the layout is not recognised yet' if tried else 'move the platform'}"
        if covered.yaw_sectors < WANTED_SECTORS:
            return f"{text}: turn it further round"
        if covered.tilt_sectors < WANTED_SECTORS:
            return f"{text}: tilt it in other directions"
        return f"{text}: keep moving"

    def collect(
        self,
        frames: Iterable[tuple[Array, float]],
        report: Callable[[str], None],
        duration_s: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Until the views are complete, the time is up, or nothing new has come for a while."""
        start_s = fresh_s = told_s = clock()
        for xy_px, time_s in frames:
            kept = self.add(xy_px, time_s)
            now_s = clock()
            fresh_s = now_s if kept else fresh_s
            if (kept and self.is_complete) or now_s > min(start_s + duration_s, fresh_s + IDLE_S):
                break
            if now_s > told_s + REPORT_EVERY_S:
                told_s = now_s
                report(self.status())
        report(self.status())

    def _identify(self) -> None:
        with np.errstate(all="ignore"):
            start, times_s = self._parameters.start, np.array(self.recording.times_s)
            found = seed(self._parameters, steadied(start, self.views, times_s)[0])
        if found and found.is_plausible(self._parameters):
            rig = self._parameters.rig(found.state.x)
            attitudes = label(rig, self.views).attitudes
            if len(attitudes) > len(self._attitudes):
                self._rig, self._attitudes = rig, list(attitudes)
