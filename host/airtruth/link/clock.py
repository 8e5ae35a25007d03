"""Estimates the offset and drift of a device's clock from the times of commands and replies."""

import time
from collections import deque

import numpy as np

_MAX_DRIFT = 1e-3
_MIN_SPAN_FOR_DRIFT_S = 5.0
_BIN_S = 1.0
_BINS = 300
_SEARCH_STEPS = 24


class ClockSync:
    """The device read its clock after the command left and before the reply arrived.

    So every exchange bounds the offset from both sides, however long either waited in a queue. The
    estimate is the line that passes between the bounds with the most room.
    """

    def __init__(self) -> None:
        # The tightest (device time, offset) bound of each second, from below and from above.
        self._below: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._above: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._origin_ns: int | None = None
        self._fit: tuple[float, float, float] | None = None

    def add(self, sent_s: float, device_ns: int, received_s: float) -> None:
        if self._origin_ns is None:
            self._origin_ns = device_ns
        at_s = self._seconds(device_ns)
        for bounds, offset_s, sign in (
            (self._below, sent_s - at_s, 1),
            (self._above, received_s - at_s, -1),
        ):
            if not bounds or bounds[-1][0] // _BIN_S != at_s // _BIN_S:
                bounds.append((at_s, offset_s))
            elif sign * offset_s > sign * bounds[-1][1]:
                bounds[-1] = (at_s, offset_s)
        self._fit = None

    def host_s(self, device_ns: int) -> float:
        """The host's `time.monotonic()` at a time of the device."""
        offset_s, drift, _ = self._fitted()
        return offset_s + (1.0 + drift) * self._seconds(device_ns)

    def unix_offset_s(self) -> float:
        """What to add to the device's time, in seconds, for Unix time at present."""
        latest_ns = (self._origin_ns or 0) + round(self._above[-1][0] * 1e9)
        return self.host_s(latest_ns) - latest_ns / 1e9 + time.time() - time.monotonic()

    @property
    def uncertainty_s(self) -> float:
        return abs(self._fitted()[2]) / 2

    @property
    def drift_ppm(self) -> float | None:
        """How much faster the device's clock runs; None until it has been watched long enough."""
        return -1e6 * self._fitted()[1] if self._shows_drift() else None

    def _seconds(self, device_ns: int) -> float:
        return (device_ns - (self._origin_ns or 0)) / 1e9

    def _shows_drift(self) -> bool:
        return self._above[-1][0] - self._above[0][0] >= _MIN_SPAN_FOR_DRIFT_S

    def _fitted(self) -> tuple[float, float, float]:
        if self._fit is None:
            below, above = np.array(self._below).T, np.array(self._above).T
            low, high = (-_MAX_DRIFT, _MAX_DRIFT) if self._shows_drift() else (0.0, 0.0)
            # The room is concave in the drift, and its slope is the gap between the two bounds
            # that limit it.
            for _ in range(_SEARCH_STEPS):
                drift = (low + high) / 2
                floors, ceilings = below[1] - drift * below[0], above[1] - drift * above[0]
                i, j = floors.argmax(), ceilings.argmin()
                low, high = (drift, high) if below[0, i] > above[0, j] else (low, drift)
                if low == high:
                    break
            self._fit = (float(floors[i] + ceilings[j]) / 2, drift, float(ceilings[j] - floors[i]))
        return self._fit
