"""The layout of a libcamera raw frame, and its pixels as the kernel wants them."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airtruth_kernels.cells import SUMMABLE_BITS, CellSums

from .base import CameraError

# Eight bits a pixel are the same packed or not.
_PLAIN = re.compile(r"(R|S[RGB]{4})(8(?:_CSI2P)?|10|12|14|16)")


def is_colour(format_name: str) -> bool:
    return format_name.startswith("S")


class RawLayout:
    """Mono pixels are used where they lie.

    Under a colour mosaic an LED lights neighbouring pixels unequally, which pulls its centroid. So
    each 2 by 2 cell is summed into one pixel, which costs a pass over the frame.
    """

    def __init__(self, stream: dict[str, Any], sensor_bits: int) -> None:
        name = str(stream["format"])
        match = _PLAIN.fullmatch(name)
        if not match:
            raise CameraError(
                f"the camera gives the packed or compressed format {name}, though asked for a "
                "plain one: update with `sudo apt full-upgrade`, or choose other --bits"
            )
        self._stored_bits = int(match[2].removesuffix("_CSI2P"))
        self._sensor_bits = min(sensor_bits, self._stored_bits)
        # A Pi 5 widens every depth to 16, with the sensor's bits at the top.
        self._shift = self._stored_bits - self._sensor_bits
        self._dtype = np.dtype(np.uint8 if self._stored_bits == 8 else np.uint16)
        self._stride = int(stream["stride"])
        width_px, height_px = stream["size"]
        self._shape = (height_px, width_px)
        self._colour = is_colour(name)
        self.height_px, self.width_px = (side // (1 + self._colour) for side in self._shape)
        self._sums = CellSums(self._shape) if self._colour else None

    def check_alignment(self, buffer: NDArray[np.uint8]) -> None:
        """Believes a frame over the rule. Low bits alone prove nothing, since a Pi 5 sets them
        when it evens out the colours' black levels."""
        rows = self._view(buffer)[::16]
        if (rows & (2**self._shift - 1)).any() and rows.max() < 2**self._sensor_bits:
            self._shift = 0

    @property
    def bits(self) -> int:
        return min(self._sensor_bits + 2 * self._colour, 16)

    @property
    def full_scale_counts(self) -> int:
        return self._counts(2**self._sensor_bits - 1)

    def pedestal_counts(self, black_level: float) -> float:
        """libcamera states black levels on a scale of 16 bits."""
        return float(self._counts(round(black_level / 2 ** (16 - self._sensor_bits))))

    def pixels(self, buffer: NDArray[np.uint8]) -> NDArray[Any]:
        view = self._view(buffer)
        if self._sums is None:
            return view
        return self._sums(view, (2**self._sensor_bits - 1) << self._shift, self._dropped_bits())

    def _view(self, buffer: NDArray[np.uint8]) -> NDArray[Any]:
        strides = (self._stride, self._dtype.itemsize)
        return np.ndarray(self._shape, self._dtype, buffer, strides=strides)

    def _dropped_bits(self) -> int:
        return self._shift + max(0, self._sensor_bits - SUMMABLE_BITS)

    def _counts(self, sensor_counts: int) -> int:
        stored = sensor_counts << self._shift
        return 4 * (stored >> self._dropped_bits()) if self._colour else stored
