"""The system's monotonic clock, and other clocks' readings carried over to it. CPython only."""

import time
from collections import deque
from collections.abc import Callable
from statistics import fmean, linear_regression
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .base import Clock

_TRIES = 3
_SAMPLES = 32
# Over a shorter span, the noise of the readings would pass for drift.
_DRIFT_SPAN_US = 3_000_000


class SystemClock:
    def now_us(self) -> int:
        return time.monotonic_ns() // 1000

    def sleep_us(self, duration_us: int) -> None:
        time.sleep(duration_us / 1e6)


def offset_us(clock: "Clock", read_ns: Callable[[], int]) -> int:
    """`clock` less another of this computer's clocks, by the least interrupted of a few tries."""
    tries = []
    for _ in range(_TRIES):
        before_us, other_ns, after_us = clock.now_us(), read_ns(), clock.now_us()
        tries.append((after_us - before_us, (before_us + after_us) // 2 - other_ns // 1000))
    return min(tries)[1]


class ClockMap:
    """Offset and drift of a camera's clock, from readings that each fell between two of ours."""

    def __init__(self) -> None:
        self._samples: deque[tuple[int, float, int]] = deque(maxlen=_SAMPLES)
        self._origin_ns = 0
        self._offset_us = self._drift = 0.0

    def add(self, before_us: int, camera_ns: int, after_us: int) -> None:
        ahead_us = (before_us + after_us) / 2 - camera_ns / 1000
        self._samples.append((camera_ns, ahead_us, after_us - before_us))
        # A reading that was held up says little about when it was taken.
        widest_us = 2 * min(width_us for _, _, width_us in self._samples) + 20
        kept = [sample for sample in self._samples if sample[2] <= widest_us]
        since_us = [(sample[0] - camera_ns) / 1000 for sample in kept]
        offsets_us = [sample[1] for sample in kept]
        self._origin_ns = camera_ns
        if max(since_us) - min(since_us) >= _DRIFT_SPAN_US:
            self._drift, self._offset_us = linear_regression(since_us, offsets_us)
        else:
            self._offset_us = fmean(offsets_us) - self._drift * fmean(since_us)

    def to_us(self, camera_ns: int) -> int:
        drift_us = self._drift * (camera_ns - self._origin_ns) / 1000
        return round(camera_ns / 1000 + self._offset_us + drift_us)
