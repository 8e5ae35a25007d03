"""Which way the tilt last moved, and how fast, from the order and the times of the returns."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from airtruth.arrays import Floats, Integers

from .returns import Returns, gathered
from .tilt_unit import ONE_TURN_RAD

# A sweep has turned once it is this far back: three counts of a hobby servo's encoder.
_REVERSAL_RAD = math.radians(1.0)
# A step back that is this many times the next step forward is a return to the start.
_FLYBACK_STEPS = 4.0
# A pose that changes by more between two returns begins a new stop, and so a new sweep.
_NEW_STOP = np.array([[0.2], [0.2], [0.1]])
# A rate is the mean over twice this time, which evens out an encoder's counts.
_RATE_REACH_S = 0.05
# Each block is judged together with this many returns before it and after it.
_CONTEXT_RETURNS, _HISTORY_BLOCKS = 32_768, 100


def with_motion(chunks: Iterable[Returns]) -> Iterator[Returns]:
    """The returns of one recording, with `tilt_direction` and `tilt_rate_rad_s`."""
    past: Returns | None = None
    # One tilt of each older block in which it moved, for a sweep too slow to show in three.
    history_rad: deque[float] = deque(maxlen=_HISTORY_BLOCKS)
    for present, future in pairwise(chain(gathered(chunks, _CONTEXT_RETURNS), [None])):
        assert present
        yield _judged(history_rad, past, present, future)
        if past and (
            not history_rad or abs(past.tilt_rad[0] - history_rad[-1]) > _REVERSAL_RAD / 10
        ):
            history_rad.append(past.tilt_rad[0])
        past = present


def unwrapped(tilts_rad: Floats) -> Floats:
    """Without the jumps of an angle that is kept within one turn."""
    return np.unwrap(tilts_rad) if abs(tilts_rad).max() <= ONE_TURN_RAD else tilts_rad


def _judged(
    history_rad: Iterable[float], past: Returns | None, present: Returns, future: Returns | None
) -> Returns:
    parts = [part for part in (past, present, future) if part]
    tilts_rad = np.concatenate([part.tilt_rad for part in parts])
    times_s = np.concatenate([part.time_s for part in parts])
    jumps = (abs(np.diff(np.hstack([part.poses for part in parts]))) > _NEW_STOP).any(axis=0)
    directions, rates_rad_s = np.zeros(len(tilts_rad)), np.zeros(len(tilts_rad))
    for first, end in pairwise([0, *np.flatnonzero(jumps) + 1, len(tilts_rad)]):
        if end - first > 1:
            earlier_rad = [] if first else list(history_rad)
            smooth_rad = unwrapped(np.concatenate([earlier_rad, tilts_rad[first:end]]))
            directions[first:end] = _directions(smooth_rad)[len(earlier_rad) :]
            rates_rad_s[first:end] = _rates_rad_s(
                smooth_rad[len(earlier_rad) :], times_s[first:end]
            )
    start = len(past) if past else 0
    own = slice(start, start + len(present))
    return replace(present, tilt_direction=directions[own], tilt_rate_rad_s=rates_rad_s[own])


def _directions(tilts_rad: Floats) -> Floats:
    """1 or -1; 0 if the tilt hardly moves. A turning point belongs to the sweep it ends."""
    changes = np.concatenate([[True], np.diff(tilts_rad) != 0])
    levels_rad = tilts_rad[changes]
    ends = _sweep_ends(levels_rad)
    directions = np.zeros(len(levels_rad))
    for first, last in pairwise(ends):
        begin = 0
        if first != ends[0]:
            begin = first if _is_flyback(levels_rad, first) else first + 1
        end = None if last == ends[-1] else last + 1
        directions[begin:end] = np.sign(levels_rad[last] - levels_rad[first])
    return np.asarray(directions[np.cumsum(changes) - 1])


def _sweep_ends(levels_rad: Floats) -> list[int]:
    """The places of the first sweep's start, of each turn, and of the last sweep's end."""
    rising = np.diff(levels_rad) > 0
    corners: Integers = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    places = [0, *corners.tolist(), len(levels_rad) - 1]
    ends: list[int] = []
    lowest = highest = (float(levels_rad[0]), 0)
    way = 0
    for here in zip(levels_rad[places].tolist(), places, strict=True):
        lowest, highest = min(lowest, here), max(highest, here)
        if way <= 0 and here[0] > lowest[0] + _REVERSAL_RAD:
            ends.append(lowest[1])
            way, highest = 1, here
        elif way >= 0 and here[0] < highest[0] - _REVERSAL_RAD:
            ends.append(highest[1])
            way, lowest = -1, here
    return [*ends, (highest if way > 0 else lowest)[1]]


def _is_flyback(levels_rad: Floats, turn: int) -> bool:
    before_rad, after_rad = abs(np.diff(levels_rad[turn - 1 : turn + 2]))
    return bool(before_rad > max(_FLYBACK_STEPS * after_rad, 10 * _REVERSAL_RAD))


def _rates_rad_s(tilts_rad: Floats, times_s: Floats) -> Floats:
    """Zero if the times are unknown. A few that are missing are filled in from their neighbours."""
    known = np.flatnonzero(np.isfinite(times_s))
    if 0 < len(known) < len(times_s):
        times_s = np.interp(np.arange(len(times_s)), known, times_s[known])
    knots_s, rows = np.unique(times_s, return_index=True)
    if len(knots_s) < 2:
        return np.zeros(len(times_s))
    spans_s = np.clip([times_s - _RATE_REACH_S, times_s + _RATE_REACH_S], knots_s[0], knots_s[-1])
    before_rad, after_rad = np.interp(spans_s, knots_s, tilts_rad[rows])
    return np.asarray((after_rad - before_rad) / np.maximum(spans_s[1] - spans_s[0], 1e-9))
