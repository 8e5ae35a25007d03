"""Gathers single angles into frames: what one station's sweeps showed the four sensors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.arrays import Flags, Floats, Integers

# A frame's records are written within this of each other; its sweeps are further apart.
_BURST_GAP_S = 2e-3
_NOISELESS_RUN = 10


@dataclass(frozen=True)
class Frames:
    """By station, then by time. Angles are (frame, sweep, sensor), NaN where unseen."""

    stamp_s: Floats
    station: Integers
    raw_rad: Floats
    corrected_rad: Floats

    def __getitem__(self, which: Any) -> "Frames":
        return Frames(*(column[which] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.stamp_s)

    def stations(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.station)).tolist()


def gather(
    time_s: Floats, station: Integers, sweep: Integers, sensor: Integers, angles_rad: Floats
) -> Frames:
    """`angles_rad` has a raw and a corrected column."""
    order = np.lexsort((time_s, station))
    time_s, station, slot = time_s[order], station[order], (4 * sweep + sensor)[order]
    apart = (np.diff(time_s, prepend=-np.inf) > _BURST_GAP_S) | (np.diff(station, prepend=-1) != 0)
    # A slot that comes again within a burst belongs to a further frame.
    key = np.cumsum(apart) * 8 + slot
    by_key = np.argsort(key, kind="stable")
    turn = np.empty_like(key)
    turn[by_key] = np.arange(len(key)) - np.searchsorted(key[by_key], key[by_key])
    _, first, frame = np.unique(key // 8 * len(key) + turn, return_index=True, return_inverse=True)
    table = np.full((len(first), 8, 2), np.nan)
    table[frame, slot] = angles_rad[order]
    raw_rad, corrected_rad = (table[..., column].reshape(-1, 2, 4) for column in (0, 1))
    return Frames(time_s[first], station[first], raw_rad, corrected_rad)


def repeated(frames: Frames) -> Flags:
    """The frames that only say again what their station said last."""
    again = np.ones(len(frames), bool)
    for sweep in (0, 1):
        rows = np.flatnonzero(np.isfinite(frames.raw_rad[:, sweep]).any(axis=1))
        raw_rad = frames.raw_rad[rows, sweep]
        same = np.diff(frames.station[rows], prepend=-1) == 0
        same[1:] &= ((raw_rad[1:] == raw_rad[:-1]) | np.isnan(raw_rad[1:])).all(axis=1)
        again[rows] &= same
    # A simulation without noise that begins at rest repeats itself on every station, in earnest.
    changed = ~again & (frames.stamp_s > frames.stamp_s.min() + 0.1)
    opening = again & (frames.stamp_s < frames.stamp_s[changed].min(initial=np.inf))
    if opening.sum() > _NOISELESS_RUN * len(frames.stations()):
        again &= ~opening
    return again
