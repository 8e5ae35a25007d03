"""LiDAR returns as columns, and the filters that choose among them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from airtruth.arrays import Flags, Floats, Integers

# The LD-MRS's bits.
FLAG_BITS = {"transparent": 1, "clutter": 2, "ground": 4, "dirt": 8}
_WHOLE = ("layer", "echo", "flags", "scan", "file", "frame")


@dataclass(frozen=True)
class Returns:
    """`file` counts the inputs from 0.

    Returns with one `frame` are known to share a world: it is 0 for all that have a rover pose, and
    `file` + 1 for those that have none.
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

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> Self:
        """A column may be one number. One that is absent is zero."""
        count = len(columns["range_m"])
        arrays: dict[str, Any] = {}
        for field in fields(cls):
            kind = np.intp if field.name in _WHOLE else np.float64
            arrays[field.name] = np.broadcast_to(
                np.asarray(columns.get(field.name, 0), kind), count
            )
        return cls(**arrays)

    @classmethod
    def join(cls, parts: Sequence["Returns"]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def at_range(self, range_m: Floats | float) -> Self:
        """The same beams, with other ranges."""
        return replace(self, range_m=np.broadcast_to(range_m, len(self)))

    def __len__(self) -> int:
        return len(self.range_m)

    def __getitem__(self, rows: slice | Flags | Integers) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Filter:
    min_range_m: float = 0.0
    max_range_m: float = math.inf
    drop_flags: int = 0

    def apply(self, returns: Returns) -> Returns:
        keep = (returns.range_m >= self.min_range_m) & (returns.range_m <= self.max_range_m)
        keep &= returns.flags & self.drop_flags == 0
        return returns if keep.all() else returns[keep]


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
