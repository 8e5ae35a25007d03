"""Frames through the detector, as the spots table."""

from collections import Counter
from collections.abc import Iterator

from airtruth.attitude.tables.spots import no_spots_line, spot_lines, spots_header
from airtruth.attitude.tables.statuses import OK, UNREADABLE
from airtruth.files.console import progress
from airtruth_kernels.detector import Detector
from airtruth_models.rig import DetectorSettings

from .frames import Images
from .overlay import Overlays
from .rejections import Rejections


class DetectedRecording:
    """The table's lines as the spots are found, in constant memory."""

    def __init__(self, images: Images, settings: DetectorSettings) -> None:
        self._images, self._settings = images, settings
        self._rejections = Rejections(settings)
        self._statuses: Counter[str] = Counter()
        self._spots, self._mosaic = 0, False

    def lines(self, timed: bool, overlays: Overlays | None) -> Iterator[str]:
        images, detector = self._images, Detector(self._settings)
        readable = iter(images)
        yield spots_header([*images.extra_columns(), *["time_s"] * timed])
        for frame in progress(readable, images.count):
            extra, status = [*images.extra_cells(frame), *[repr(frame.time_s)] * timed], UNREADABLE
            if frame.pixels is not None:
                found = detector.detect(frame.pixels)
                status = found.status
                self._spots += len(found.spots)
                self._mosaic |= found.mosaic
                self._rejections.add(found, frame.pixels)
                yield spot_lines(frame.index, found.spots, extra)
                if overlays:
                    overlays.add(frame.index, frame.pixels, found, self._settings.masks_px)
            if status != OK:
                yield no_spots_line(frame.index, status, extra)
            self._statuses[status] += 1

    def summary(self) -> str:
        rejected = (+self._rejections.counts).items()
        reasons = ", ".join(f"{count} {why.replace('_', ' ')}" for why, count in rejected)
        return (
            f"{self._spots} spots found"
            + (" in raw colour frames" if self._mosaic else "")
            + (f"; rejected: {reasons}" if reasons else "")
            + f"\n{self._rejections.summary(self._statuses)}"
        )
