"""The Lighthouse kernel: sweeps and IMU readings in, a pose every hundredth of a second out.

kernel = PoseFilter(system, smooth=True)
rows = np.concatenate([*kernel.feed(events), *kernel.finish()])
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.system import System

from ._native import ffi, lib
from .layout import dtype_of

ROWS_PER_S: int = lib.AT_LH_ROWS_PER_S
STATUS_WORDS: tuple[str, ...] = tuple(
    name.removeprefix("AT_LH_").lower()
    for _, name in sorted(ffi.typeof("at_lh_status").elements.items())
)
OK: int = lib.AT_LH_OK
SEARCHING: int = lib.AT_LH_SEARCHING

# The smoother works in blocks, in constant memory. Later rows tell a row next to nothing.
_BLOCK_ROWS, _LOOK_AHEAD_ROWS = 30 * ROWS_PER_S, 5 * ROWS_PER_S
_EVENTS_A_CALL = 1 << 20

EVENT, ROW = dtype_of("at_lh_event"), dtype_of("at_lh_row")
Events = NDArray[Any]
Rows = NDArray[Any]


class PoseFilter:
    def __init__(
        self,
        system: System,
        clock_rate: float = 1.0,
        smooth: bool = False,
        misfit_rad: float = 0.0,
        timing_s: float = 0.0,
    ) -> None:
        config = ffi.new("at_lh_config *", {"generation": system.generation})
        config.clock_rate, config.misfit_rad, config.timing_s = clock_rate, misfit_rad, timing_s
        config.sensors_m = system.sensors_m
        for number, station in system.stations.items():
            factory = [terms[:5] for terms in station.factory]
            config.stations[number] = (1, station.origin_m, station.rotation, factory)
        self._memory = ffi.new("double[]", lib.at_lh_filter_bytes() // 8 + 1)
        self._filter = ffi.cast("at_lh_filter *", self._memory)
        if lib.at_lh_filter_init(self._filter, config) != lib.AT_OK:
            raise AirtruthError(
                "A station's pose or factory calibration is out of range. Check it."
            )
        self._rows = np.zeros(_BLOCK_ROWS, ROW)
        self._steps = np.empty((_BLOCK_ROWS, lib.at_lh_step_bytes() // 8)) if smooth else None
        self._held = 0  # rows that await smoothing
        self._last_s = -np.inf

    def feed(self, events: Events) -> Iterator[Rows]:
        """The rows that these events complete. Events are of type EVENT, in order of time."""
        events, taken = np.ascontiguousarray(events, EVENT), ffi.new("int32_t *")
        if len(events):
            self._last_s = float(events["time_s"][-1])
        while len(events):
            count = lib.at_lh_filter_run(
                self._filter,
                _pointer("at_lh_event", events),
                min(len(events), _EVENTS_A_CALL),
                taken,
                _pointer("at_lh_row", self._rows),
                ffi.NULL
                if self._steps is None
                else _pointer("at_lh_step", self._steps[self._held :]),
                _BLOCK_ROWS - self._held,
            )
            events = events[taken[0] :]
            if self._steps is None:
                if count:
                    yield self._rows[:count].copy()
                continue
            self._held += count
            if self._held == _BLOCK_ROWS:
                yield self._smoothed(self._steps, keep=_LOOK_AHEAD_ROWS)

    def finish(self) -> Iterator[Rows]:
        """The remaining rows, up to the last event."""
        yield from self.feed(np.array([(self._last_s + 1 / ROWS_PER_S, -1, 0, 0)], EVENT))
        if self._steps is not None and self._held:
            yield self._smoothed(self._steps, keep=0)

    @property
    def starts(self) -> int:
        return int(lib.at_lh_filter_counts(self._filter).starts)

    def angle_counts(self, station: int) -> tuple[int, int]:
        """How many single angles were used, and how many rejected."""
        counts = lib.at_lh_filter_counts(self._filter)
        return counts.used[station], counts.rejected[station]

    def sensor_counts(self) -> tuple[list[int], list[int]]:
        """For each sensor, how many angles it gave, and how many were used."""
        counts = lib.at_lh_filter_counts(self._filter)
        return list(counts.seen_by_sensor), list(counts.used_by_sensor)

    def _smoothed(self, steps: NDArray[np.float64], keep: int) -> Rows:
        done = self._held - keep
        lib.at_lh_smooth(
            _pointer("at_lh_step", steps), self._held, _pointer("at_lh_row", self._rows)
        )
        steps[:keep], self._held = steps[done : self._held], keep
        return self._rows[:done].copy()


def _pointer(struct: str, array: NDArray[Any]) -> Any:
    """The caller keeps the array's memory alive."""
    return ffi.cast(f"{struct} *", array.ctypes.data)
