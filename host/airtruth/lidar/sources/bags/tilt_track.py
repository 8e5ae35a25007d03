"""The tilt at any time, from a stream of its readings of which only a few are kept."""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from airtruth.arrays import Floats
from airtruth.lidar.sources.tilt_motion import unwrapped

# Messages may be recorded a little out of order, so this many are kept on either side.
_SPARE_READINGS = 10
# A silence this many times the usual interval, and this long, is a gap in the record.
_GAP_INTERVALS, _MIN_GAP_S = 5.0, 0.25


class TiltTrack:
    """`readings` are (time_s, tilt_rad). Ask for later and later times."""

    def __init__(self, readings: Iterator[tuple[float, float]]) -> None:
        self._readings = readings
        self._kept: list[tuple[float, float]] = []

    def at(self, times_s: Floats) -> Floats:
        """Linear between readings; NaN before the first, after the last and in a gap."""
        self._advance(float(times_s.min()), float(times_s.max()))
        if len(self._kept) < 2:
            return np.full(len(times_s), np.nan)
        knots_s, tilts_rad = np.array(self._kept).T
        intervals_s, steps_rad = np.diff(knots_s), np.diff(unwrapped(tilts_rad))
        gap_s = max(_GAP_INTERVALS * float(np.median(intervals_s)), _MIN_GAP_S)
        rows = np.clip(np.searchsorted(knots_s, times_s, "right") - 1, 0, len(intervals_s) - 1)
        shares = (times_s - knots_s[rows]) / intervals_s[rows]
        known = (shares >= 0) & (shares <= 1) & ((intervals_s[rows] <= gap_s) | (shares % 1 == 0))
        return np.where(known, tilts_rad[rows] + shares * steps_rad[rows], np.nan)

    def _advance(self, first_s: float, last_s: float) -> None:
        kept = self._kept
        while len(kept) < _SPARE_READINGS or kept[-_SPARE_READINGS][0] <= last_s:
            if (reading := next(self._readings, None)) is None:
                break
            place = bisect.bisect(kept, (reading[0], math.inf))
            if not place or kept[place - 1][0] != reading[0]:
                kept.insert(place, reading)
            if len(kept) > _SPARE_READINGS and kept[_SPARE_READINGS][0] < first_s:
                del kept[0]
