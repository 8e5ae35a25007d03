"""Finds the spots of a whole frame."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from airtruth_models.errors import AirtruthError
from airtruth_models.rig import DetectorSettings

from ._native import ffi, lib
from .frame import bind_frame
from .spot_dtype import SPOT_DTYPE as SPOT_DTYPE
from .status import STATUS_WORDS

_REASONS = ("hot_pixels", "merged", "cut", "masked", "oversized", "indistinct")
_CENTROIDS = {"windowed": lib.AT_CENTROID_WINDOWED, "squared": lib.AT_CENTROID_SQUARED}


class Detection(NamedTuple):
    """The spots of one frame, and how many were rejected for each reason."""

    status: str
    spots: NDArray[np.void]
    rejected: dict[str, int]
    background_counts: float
    noise_counts: float
    mosaic: bool = False  # whether the spots show the frame to be a colour sensor's raw one


def new_detector(settings: DetectorSettings, portable: bool = False) -> Any:
    """An initialised `at_detector *` that owns its memory."""
    if settings.centroid not in _CENTROIDS:
        raise AirtruthError(
            f"detector: centroid is {settings.centroid!r}: choose {' or '.join(_CENTROIDS)}"
        )
    fields = {
        "centroid": _CENTROIDS[settings.centroid],
        "vector": lib.AT_VECTOR_NONE if portable else lib.AT_VECTOR_BEST,
        "threshold_counts": settings.threshold_counts,
        "saturation_counts": settings.saturation_counts,
        "sharp": bool(settings.sharp),
        "mask_count": len(settings.masks_px),
        "masks": [tuple(mask) for mask in settings.masks_px],
    }
    memory = ffi.new("double[]", lib.at_detector_bytes() // 8 + 1)
    # A cast owns nothing, so the destructor's closure holds the memory.
    detector = ffi.gc(ffi.cast("at_detector *", memory), lambda _: ffi.release(memory))
    try:
        status = lib.at_detector_init(detector, ffi.new("at_detector_config *", fields))
    except (IndexError, OverflowError, TypeError, ValueError):
        status = lib.AT_BAD_CONFIG
    if status != lib.AT_OK:
        raise AirtruthError(
            "detector: a setting is out of range: give threshold_counts and saturation_counts as "
            f"whole numbers from 0 to 65535, and at most {lib.AT_MAX_MASKS} masks, each as whole "
            "pixels (left, top, right, bottom) with left <= right and top <= bottom"
        )
    return detector


class Detector:
    """Searches frames for spots. A frame with more than `capacity` of them is `crowded`."""

    def __init__(
        self,
        settings: DetectorSettings | None = None,
        portable: bool = False,
        capacity: int = 4096,
    ) -> None:
        if capacity < 1:
            raise AirtruthError(f"detector: capacity is {capacity}: give 1 or more")
        self._detector = new_detector(settings or DetectorSettings(), portable)
        self._frame = ffi.new("at_frame *")
        self._found = ffi.new("at_detection *")
        self._spots = ffi.new("at_spot[]", capacity)

    @property
    def vector_name(self) -> str:
        """The instruction set in use: neon, avx2, sse2 or portable."""
        return str(ffi.string(lib.at_detector_vector_name(self._detector)), "ascii")

    def detect(self, frame: NDArray[Any]) -> Detection:
        """Search a 2-D uint8 or uint16 array."""
        found, spots = self._found, self._spots
        pixels = bind_frame(self._frame, frame)
        status = lib.at_detect(self._detector, self._frame, spots, len(spots), found)
        del pixels
        written = bytearray(ffi.buffer(spots, found.spots * SPOT_DTYPE.itemsize))
        return Detection(
            STATUS_WORDS[status],
            np.frombuffer(written, SPOT_DTYPE),
            {reason: getattr(found, reason) for reason in _REASONS},
            found.background_counts,
            found.noise_counts,
            bool(found.mosaic),
        )
