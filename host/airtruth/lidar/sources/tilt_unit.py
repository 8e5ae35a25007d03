"""Tells a spindle's radians, which count up turn after turn, from degrees given for radians."""

import math

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import warn
from airtruth_models.errors import AirtruthError

# With room for a rounded pi.
ONE_TURN_RAD = 6.3
_MAX_DEGREES = 360.5
# A spindle may jitter or start again, but fewer of its steps than this share go backwards.
_MAX_BACKWARD_SHARE = 0.2


class RadiansCheck:
    """Watches a stream of tilts. `place` opens each message, and `remedy` ends it."""

    def __init__(self, place: str, remedy: str) -> None:
        self._place, self._remedy = place, remedy
        self._last = np.empty(0)
        self._low, self._high = math.inf, -math.inf
        self._steps, self._travel = np.zeros(2), np.zeros(2)  # down, up

    def add(self, tilts: Floats) -> None:
        steps = np.diff(np.concatenate([self._last, tilts]))
        steps = steps[steps != 0]
        self._steps += np.bincount(steps > 0, minlength=2)
        self._travel += np.bincount(steps > 0, abs(steps), minlength=2)
        self._last = tilts[-1:]
        self._low, self._high = min(self._low, tilts.min()), max(self._high, tilts.max())

    def finish(self) -> None:
        size = max(-self._low, self._high)
        if not len(self._last) or not ONE_TURN_RAD < size <= _MAX_DEGREES:
            return
        back = self._steps.argmin()
        nods = (
            self._steps[back] > _MAX_BACKWARD_SHARE * self._steps.sum()
            and self._travel[back] > ONE_TURN_RAD
        )
        straddles_level = min(-self._low, self._high) > ONE_TURN_RAD
        found = f"{self._place} runs from {self._low:g} to {self._high:g}"
        if size > 2 * ONE_TURN_RAD and (nods or straddles_level or not self._steps.any()):
            raise AirtruthError(f"{found}, and not as a spindle's radians do. {self._remedy}")
        warn(f"{found}, which is taken as a spindle's turns, in radians. {self._remedy}")
