"""Reduces a frame for a person to look at."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airtruth_models.errors import AirtruthError


def reduced(
    pixels: NDArray[Any], region_px: Sequence[int], side_px: int
) -> tuple[NDArray[np.uint8], int, int]:
    """The region in 8 bits with no side over `side_px`, the side of its blocks, and its peak.

    The region is (left, top, width, height), where a width or height of 0 runs to the edge. Each
    block keeps its brightest pixel, since averaging would hide small spots.
    """
    left, top, width, height = region_px
    part = pixels[top : top + height if height else None, left : left + width if width else None]
    if not part.size:
        rows, columns = pixels.shape
        raise AirtruthError(f"the region lies outside the frame of {columns} by {rows} pixels")
    step = -(-max(part.shape) // max(side_px, 1))
    for _ in range(2):
        brightest = part[::step].copy(order="K")
        for offset in range(1, step):
            others = part[offset::step]
            np.maximum(brightest[: len(others)], others, out=brightest[: len(others)])
        part = brightest.T
    peak = int(part.max())
    scaled = part if peak <= 255 else part.astype(np.uint32) * 255 // peak
    return np.ascontiguousarray(scaled, np.uint8), step, peak
