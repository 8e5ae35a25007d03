"""The core's eyes under CPython: the C kernel and NumPy."""

import struct
import threading
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from airtruth_kernels.detector import Detector, new_detector
from airtruth_kernels.tracker import WireTracker, measured_spots
from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.messages import IMAGE_LAYOUT, MAX_IMAGE_SIDE_PX
from airtruth_models.protocol.telemetry import STATUS_CODES, given_spots
from airtruth_models.rig import DetectorSettings, RigModel

from .cameras.base import Frame
from .pictures import reduced

if TYPE_CHECKING:
    from airtruth_models.protocol.telemetry import Spot

_WATCH_EVERY_US = 500_000


class _Tracker:
    def __init__(self, rig: RigModel) -> None:
        self._kernel = WireTracker(rig)
        self._time_us = self._watched_us = 0
        self._warning = ""

    def measure(self, frame: Frame) -> bytes:
        self._time_us = frame.time_us
        if frame.pixels is None:
            return self._kernel.from_spots(frame.spots, frame.time_us / 1e6)
        return self._kernel.from_pixels(frame.pixels, frame.time_us / 1e6)

    def skip(self) -> None:
        self._kernel.from_spots((), (self._time_us + 1) / 1e6)

    def labelled(self) -> Sequence["Spot"]:
        return measured_spots(self._kernel)

    def watch(self, time_us: int) -> str:
        if abs(time_us - self._watched_us) >= _WATCH_EVERY_US:
            self._watched_us, self._warning = time_us, self._kernel.drift.warning
        return self._warning

    def drift(self) -> dict[str, object] | None:
        return self._kernel.drift.record()


class KernelVision(threading.local):
    """Snapshots are searched beside the loop, so each thread has a detector of its own."""

    name = "kernel"

    def __init__(self) -> None:
        self._settings = DetectorSettings()
        self._detector = Detector(self._settings)

    def tracker(self, rig: RigModel) -> _Tracker:
        return _Tracker(rig)

    def check(self, settings: DetectorSettings) -> None:
        new_detector(settings)

    def detect(self, frame: Frame, settings: DetectorSettings) -> tuple[int, Sequence["Spot"]]:
        if frame.pixels is None:
            return given_spots(frame.spots)
        if settings != self._settings:
            self._detector, self._settings = Detector(settings), settings
        found = self._detector.detect(frame.pixels)
        spots: list[Any] = found.spots.tolist()
        return STATUS_CODES[found.status], [spot + (-1,) for spot in spots]

    def reduce(self, frame: Frame, region_px: Sequence[int], side_px: int) -> bytes:
        if frame.pixels is None:
            raise AirtruthError("the device replays spots, so it has no image to send")
        pixels, step, peak = reduced(frame.pixels, region_px, min(side_px, MAX_IMAGE_SIDE_PX))
        # Noise holds no long repeats: not looking for any is both quicker and smaller.
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        packed = packer.compress(pixels.tobytes()) + packer.flush()
        (rows, columns), (left, top) = pixels.shape, region_px[:2]
        return struct.pack(IMAGE_LAYOUT, left, top, step, columns, rows, peak, len(packed)) + packed
