"""A colour sensor's raw frames at half their size, with each 2 by 2 cell summed into one pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .detector import Detector

SUMMABLE_BITS = 14  # the sum of four pixels must fit in 16 bits
_CLIPPED_AT_TOP = 0xFF00  # the full scale of 8 bits or more, at the top of 16


class CellSums:
    """Sums frames of one shape into a buffer that each call overwrites."""

    def __init__(self, raw_shape: tuple[int, int]) -> None:
        height, width = (side // 2 for side in raw_shape)
        self._rows, self._spare = np.empty((2, height, 2 * width), np.uint16)
        self._cells = np.empty((height, width), np.uint16)

    def __call__(self, raw: NDArray[Any], clip_counts: int, drop_bits: int) -> NDArray[np.uint16]:
        """One colour clips long before the sum is full. So a cell that has a pixel at
        `clip_counts` is marked with the sum's full scale, which the kernel knows."""
        cells = self._cells
        height, width = cells.shape
        even, odd = (raw[row : 2 * height : 2, : 2 * width] for row in (0, 1))
        if drop_bits:
            even = np.right_shift(even, drop_bits, out=self._rows)
            odd = np.right_shift(odd, drop_bits, out=self._spare)
        rows = np.add(even, odd, out=self._rows, dtype=np.uint16)
        np.add(rows[:, 0::2], rows[:, 1::2], out=cells)

        full_counts = clip_counts >> drop_bits
        y, x = np.divmod(np.flatnonzero(cells >= full_counts), width)
        brightest = np.max([raw[2 * y + i, 2 * x + j] for i in (0, 1) for j in (0, 1)], axis=0)
        clipped = brightest >= clip_counts
        cells[y[clipped], x[clipped]] = 4 * (2 ** full_counts.bit_length() - 1)
        return cells


class RawFrames:
    """For a rig of the size that a Pi makes of a colour sensor: sums raw frames as the Pi does.

    A frame of twice that size is taken for raw once the spots of one have shown a mosaic.
    """

    def __init__(self, width_px: int, height_px: int) -> None:
        self._shape = (height_px, width_px)
        self._sums: CellSums | None = None
        self._drop_bits = 0

    def fit(self, frame: NDArray[Any]) -> NDArray[Any]:
        """The summed frame, until the next call; or else the frame itself."""
        if tuple(side // 2 for side in np.shape(frame)) != self._shape:
            return frame
        if self._sums is None:
            if not Detector().detect(frame).mosaic:
                return frame
            self._sums = CellSums(frame.shape)
        if frame.itemsize == 1:
            return self._sums(frame, 255, 0)
        # A file does not say its depth, but a clipped pixel is the brightest and all ones.
        bits = int(frame.max()).bit_length()
        if bits > SUMMABLE_BITS:
            self._drop_bits = 16 - SUMMABLE_BITS
        clip_counts = _CLIPPED_AT_TOP if self._drop_bits else 2 ** max(bits + bits % 2, 10) - 1
        return self._sums(frame, clip_counts, self._drop_bits)
