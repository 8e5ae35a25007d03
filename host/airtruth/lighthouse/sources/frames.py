"""Gathers single angles into frames: what one station's sweeps showed the four sensors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.arrays import Flags, Floats, Integers

# A frame's records are written within this of each other; its sweeps are further apart.
_BURST_GAP_S = 2e-3
_NOISELESS_RUN = 10
# Of the best sensor's angles. Shade alone leaves more than this.
FAILING_SENSOR = 0.3
_MOVING_RAD = 5e-4  # from frame to frame; seven times the noise at rest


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


def lone_sweeps(table: Floats) -> Frames:
    """A frame for each row of time, station, sweep and four raw angles."""
    table = table[np.lexsort((table[:, 0], table[:, 1]))]
    unseen = np.full((len(table), 2, 4), np.nan)
    raw_rad = unseen.copy()
    raw_rad[np.arange(len(table)), table[:, 2].astype(int)] = table[:, 3:]
    return Frames(table[:, 0], table[:, 1].astype(np.int64), raw_rad, unseen)


def without_stale_angles(frames: Frames) -> Frames:
    """A vehicle keeps each first-generation angle until a newer one comes, and logs it meanwhile.

    So an angle that stands still while its frame moves is old. So are most of those whose sensor
    lacks the other sweep: of such angles after a gap, a hand-waved log had 85 % over 60 mm off.
    """
    raw_rad = frames.raw_rad.reshape(-1, 8)
    steps_rad = np.full(raw_rad.shape, np.nan)
    for slot in range(8):
        rows = np.flatnonzero(np.isfinite(raw_rad[:, slot]))
        steps_rad[rows[1:], slot] = np.abs(np.diff(raw_rad[rows, slot]))
    stale = (steps_rad == 0) & (steps_rad > _MOVING_RAD).any(axis=1, keepdims=True)
    stale = (stale | np.isnan(raw_rad)).reshape(-1, 2, 4).any(axis=1, keepdims=True)
    angles = (np.where(stale, np.nan, a) for a in (frames.raw_rad, frames.corrected_rad))
    fresh = Frames(frames.stamp_s, frames.station, *angles)
    return fresh[np.isfinite(fresh.raw_rad).any(axis=(1, 2))]


def sensor_advice(offered: list[int], used: list[int] | None = None) -> Iterator[str]:
    """From how many angles each sensor gave, and how many of those the filter used."""
    used = used or offered
    for sensor, (own, good) in enumerate(zip(offered, used, strict=True)):
        if own < FAILING_SENSOR * max(offered):
            yield (
                f"The deck's sensor {sensor} gave {own:,} angles, and the best {max(offered):,}. "
                "It is dead or covered; the others are used."
            )
        elif good < FAILING_SENSOR * max(used):
            yield (
                f"The deck's sensor {sensor} disagrees with the others, and only {good / own:.0%} "
                "of its angles were used. Check it, and its position (--sensors)."
            )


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
