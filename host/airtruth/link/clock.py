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
    drift comes from the commands' side alone, because replies wait behind telemetry for as long as
    the host is slow to read. The offset is midway between the tightest bounds.
    """

    def __init__(self) -> None:
        # The tightest (device time, offset) bound of each second, from below and from above.
        self._below: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._above: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._quickest_s = float("inf")
        self._origin_ns: int | None = None
        self._fit: tuple[float, float, float] | None = None

    def add(self, sent_s: float, device_ns: int, received_s: float) -> None:
        if self._origin_ns is None:
            self._origin_ns = device_ns
        at_s = self._seconds(device_ns)
        self._quickest_s = min(self._quickest_s, received_s - sent_s)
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
        """The offset at the origin, its drift, and the room between the bounds."""
        if self._fit is None:
            below, above = np.array(self._below).T, np.array(self._above).T
            drift = 0.0
            if self._shows_drift():
                # The line that lies closest above the lower bounds touches them on both sides of
                # their mean time.
                low, high, middle_s = -_MAX_DRIFT, _MAX_DRIFT, below[0].mean()
                for _ in range(_SEARCH_STEPS):
                    touch_s = below[0, (below[1] - drift * below[0]).argmax()]
                    low, high = (drift, high) if touch_s > middle_s else (low, drift)
                    drift = (low + high) / 2
            floor_s = float((below[1] - drift * below[0]).max())
            room_s = min(float((above[1] - drift * above[0]).min()) - floor_s, self._quickest_s)
            self._fit = (floor_s + room_s / 2, drift, room_s)
        return self._fit
