"""Estimates the offset and drift of a device's clock from the times of commands and replies."""

import math
from collections import deque

import numpy as np

_MAX_DRIFT = 1e-3
_MIN_SPAN_FOR_DRIFT_S = 5.0
_BIN_S = 1.0
_BINS = 300
_SEARCH_STEPS = 24
# Bounds that cross by more than this, beyond any drift, cannot both be true.
_CONTRADICTION_S = 0.02


class ClockSync:
    """The device read its clock after the command left and before the reply arrived.

    So every exchange bounds the offset from both sides, however long either waited in a queue. The
    drift comes from the commands' side alone, because replies wait behind telemetry for as long as
    the host is slow to read. The offset is midway between the tightest bounds, but no further than
    `outbound_s` from the commands' side: on a serial line only replies meet a queue.

    An exchange that contradicts the earlier ones replaces them. `missed_s` adds up the time that
    the device has seen pass and the host has not, as in a sleep.
    """

    def __init__(self) -> None:
        self.outbound_s = math.inf
        self.missed_s = 0.0
        # The tightest (device time, offset) bound of each second, from below and from above.
        self._below: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._above: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._quickest_s = math.inf
        self._origin_ns: int | None = None
        self._fit: tuple[float, float, float] | None = None

    def add(self, sent_s: float, device_ns: int, received_s: float) -> None:
        if self._origin_ns is None:
            self._origin_ns = device_ns
        at_s = self._seconds(device_ns)
        if self._below:
            (then_s, low_s), (_, high_s) = self._below[-1], self._above[-1]
            slack_s = _CONTRADICTION_S + _MAX_DRIFT * abs(at_s - then_s)
            if received_s - at_s < low_s - slack_s or sent_s - at_s > high_s + slack_s:
                self.missed_s += low_s - (sent_s - at_s)
                self._below.clear()
                self._above.clear()
        self._quickest_s = min(self._quickest_s, received_s - sent_s)
        for bounds, offset_s, sign in (
            (self._below, sent_s - at_s, 1),
            (self._above, received_s - at_s, -1),
        ):
            if not bounds or bounds[-1][0] // _BIN_S != at_s // _BIN_S:
                bounds.append((at_s, offset_s))
                self._fit = None
            elif sign * offset_s > sign * bounds[-1][1]:
                bounds[-1] = (at_s, offset_s)
                self._fit = None

    def host_s(self, device_ns: int) -> float:
        """The host's `now_s` at a time of the device."""
        offset_s, drift, _ = self._fitted()
        return offset_s + (1.0 + drift) * self._seconds(device_ns)

    @property
    def offset_s(self) -> float:
        """What to add to the device's time, in seconds, for the host's at present."""
        latest_ns = (self._origin_ns or 0) + round(self._above[-1][0] * 1e9)
        return self.host_s(latest_ns) - latest_ns / 1e9

    @property
    def uncertainty_s(self) -> float:
        return abs(self._fitted()[2])

    @property
    def drift_ppm(self) -> float | None:
        """How much faster the device's clock runs; None until it has been watched long enough."""
        return -1e6 * self._fitted()[1] if self._shows_drift() else None

    def _seconds(self, device_ns: int) -> float:
        return (device_ns - (self._origin_ns or 0)) / 1e9

    def _shows_drift(self) -> bool:
        return self._above[-1][0] - self._above[0][0] >= _MIN_SPAN_FOR_DRIFT_S

    def _fitted(self) -> tuple[float, float, float]:
        """The offset at the origin, its drift, and how far it is from the further bound."""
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
            above_floor_s = min(room_s / 2, self.outbound_s)
            self._fit = (floor_s + above_floor_s, drift, room_s - above_floor_s)
        return self._fit
