"""LiDAR returns as columns, and an even sample of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from airtruth.arrays import Flags, Floats, Integers

Pose = tuple[float, float, float]  # off_x_m, off_y_m, psi_rad

MAX_RANGE_M = 1000.0
MAX_OFFSET_M = 1e8
# Just over one and two turns, for a rounded pi. A spindle's tilt may count turns for months.
MAX_ANGLE_RAD = {"tilt": 1e8, "beta": 6.3, "psi": 12.6}
_WHOLE = ("layer", "echo", "flags", "scan", "file", "frame", "stop")


@dataclass(frozen=True)
class Returns:
    """`file` counts the inputs from 0.

    Returns with one `frame` are known to share a world: it is 0 for all that have a rover pose, and
    `file` + 1 for those that have none.

    As in ROS, a range of inf is too far, -inf too near and NaN a failed reading. `time_s` is on any
    clock, and 0 or NaN if unknown. `tilt_motion` fills in the tilt's direction and rate, and a
    calibration numbers the rover's stops.
    """

    tilt_rad: Floats
    beta_rad: Floats
    layer: Integers
    range_m: Floats
    off_x_m: Floats
    off_y_m: Floats
    psi_rad: Floats
    echo: Integers
    flags: Integers
    scan: Integers
    pulse_width_m: Floats
    file: Integers
    frame: Integers
    time_s: Floats
    tilt_direction: Floats
    tilt_rate_rad_s: Floats
    stop: Integers

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> Self:
        """A column may be one number. One that is absent is zero."""
        count = len(columns["range_m"])
        arrays: dict[str, Any] = {}
        for field in fields(cls):
            kind = np.intp if field.name in _WHOLE else np.float64
            values = np.asarray(columns.get(field.name, 0), kind)
            arrays[field.name] = values if values.ndim else np.broadcast_to(values, count)
        return cls(**arrays)

    @classmethod
    def join(cls, parts: Sequence["Returns"]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def at_range(self, range_m: Floats | float) -> Self:
        """The same beams, with other ranges."""
        return replace(self, range_m=np.broadcast_to(range_m, len(self)))

    @property
    def hits(self) -> Flags:
        """The beams that did return."""
        return (self.range_m > 0) & (self.range_m < np.inf)

    @property
    def poses(self) -> Floats:
        return np.array([self.off_x_m, self.off_y_m, self.psi_rad])

    def __len__(self) -> int:
        return len(self.range_m)

    def __getitem__(self, rows: slice | Flags | Integers) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def gathered(parts: Iterable[Returns], size: int = 8192) -> Iterator[Returns]:
    """Joins parts until they have `size` returns. No chunk is empty."""
    waiting: list[Returns] = []
    count = 0
    for part in filter(len, parts):
        waiting.append(part)
        count += len(part)
        if count >= size:
            yield Returns.join(waiting)
            waiting, count = [], 0
    if waiting:
        yield Returns.join(waiting)


class Sample:
    """An even, repeatable sample of a stream of returns, in their order and in bounded memory."""

    def __init__(self, limit: int, chunks: Iterable[Returns] = ()) -> None:
        self._limit = limit
        self._rng = np.random.default_rng(0)
        self._parts: list[Returns] = []
        self._lots = np.empty(0)
        self._bar = 1.0
        for chunk in chunks:
            self.add(chunk)

    def add(self, returns: Returns) -> None:
        lots = self._rng.random(len(returns))
        drawn = lots < self._bar
        self._parts.append(returns[drawn])
        self._lots = np.concatenate([self._lots, lots[drawn]])
        if len(self._lots) > 1.5 * self._limit or len(self._parts) > 1000:
            self.returns()

    def returns(self) -> Returns:
        if len(self._lots) > self._limit:
            self._bar = float(np.partition(self._lots, self._limit)[self._limit])
        drawn = self._lots < self._bar
        self._parts, self._lots = [Returns.join(self._parts)[drawn]], self._lots[drawn]
        return self._parts[0]
