"""The search for the offset between two clocks, by body rates, which no world frame affects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from airtruth.arrays import Array

from .samples import Undetermined

RATE_REACH_S = 0.12
# Another offset that leaves under this many times the best difference fits as well.
RIVAL = 1.25
# In sigmas. A skew or a drift that is smaller is taken for chance.
SIGNIFICANT = 4.5

_CANDIDATES = 24
# Closer peaks are one peak, split by noise.
_PEAKS_APART_S = 0.3
_MOST_POINTS = 200_000
# Of the shorter log. Under the first, logs could match closely by chance; under the next, loosely.
_LEAST_OVERLAP, _BRIEF_OVERLAP = 0.25, 0.6
# The correlation of two logs' changes in rate. Noise alone gives under 0.1 in ten seconds.
_AGREEMENT = 0.35


class Rated(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def start_s(self) -> float: ...
    @property
    def time_s(self) -> Array: ...
    @property
    def period_s(self) -> float: ...
    def rates_rad_s(self, reach_s: float) -> Array: ...


@dataclass(frozen=True)
class Search:
    """A shift takes our elapsed time to the other's; an offset is between the clocks themselves."""

    names: str
    epochs_s: float  # the offset at a shift of 0
    low_s: float  # the shifts to try
    high_s: float
    shorter_s: float  # the length of the shorter log

    @staticmethod
    def between(ours: Rated, other: Rated, offset_s: float | None, within_s: float) -> "Search":
        names, epochs_s = f"{ours.name}, {other.name}", other.start_s - ours.start_s
        shift_s, within_s = (0.0, math.inf) if offset_s is None else (offset_s - epochs_s, within_s)
        shorter_s = min(ours.time_s[-1], other.time_s[-1])
        return Search(names, epochs_s, shift_s - within_s, shift_s + within_s, shorter_s)

    @property
    def is_free(self) -> bool:
        return self.low_s < self.high_s

    @property
    def is_guided(self) -> bool:
        return math.isfinite(self.low_s)

    def allows(self, shift_s: float) -> bool:
        return not self.is_free or self.low_s <= shift_s <= self.high_s

    def shifts_s(self, ours: Rated, other: Rated) -> list[float]:
        if not self.is_free:
            return [self.low_s]
        return list(map(float, _likely_shifts_s(ours, other, self.low_s, self.high_s)))

    @staticmethod
    def distinct(best_s: float, sigma_s: float, shifts_s: Sequence[float]) -> list[int]:
        """The places of those shifts that are neither the best one nor each other."""
        apart_s, places = max(0.1, 6 * sigma_s), list[int]()
        for place, shift_s in enumerate(shifts_s):
            if all(abs(shift_s - s) > apart_s for s in (best_s, *(shifts_s[i] for i in places))):
                places.append(place)
        return places

    def listed(self, shifts_s: Sequence[float]) -> str:
        return ", ".join(f"{shift_s + self.epochs_s:.3f}" for shift_s in sorted(shifts_s))

    def is_brief(self, overlap_s: float) -> bool:
        return not self.is_guided and overlap_s < _BRIEF_OVERLAP * self.shorter_s

    def check_loose_match(self, shift_s: float, overlap_s: float) -> None:
        if self.is_brief(overlap_s):
            raise Undetermined(
                f"{self.names}: match loosely and for only {overlap_s:.0f} s, which two different "
                f"runs could do. If a clock offset of {self.listed([shift_s])} s is about right, "
                "confirm it with --offset-s."
            )

    def no_overlap(self) -> Undetermined:
        return Undetermined(
            f"{self.names}: the logs do not overlap by a quarter of the shorter at any offset "
            "tried. Check the time units and --offset-s."
        )

    def too_steady(self) -> Undetermined:
        return Undetermined(
            f"{self.names}: the motion is too steady to show the clock offset. Start, stop and "
            "swing the platform; or give the offset with --offset-s and --within-s 0."
        )

    def repeats(self, shifts_s: Sequence[float]) -> Undetermined:
        return Undetermined(
            f"{self.names}: the motion repeats, and clock offsets of {self.listed(shifts_s)} s fit "
            "alike. Give a rough one with --offset-s, or record a motion that does not repeat."
        )


def smooth_rates_rad_s(log: Rated, reach_s: float = RATE_REACH_S) -> Array:
    """Averaged over the rows in reach, so that a quick and noisy log is used in full."""
    rows = 2 * int(reach_s / log.period_s) + 1
    return np.asarray(uniform_filter1d(log.rates_rad_s(reach_s), rows, axis=0, mode="nearest"))


def _likely_shifts_s(ours: Rated, other: Rated, low_s: float, high_s: float) -> Array:
    """The best first."""
    step_s = max(0.04, (ours.time_s[-1] + other.time_s[-1]) / _MOST_POINTS)
    (a, seen_a), (b, seen_b) = _gridded(ours, step_s), _gridded(other, step_s)
    size = fft.next_fast_len(len(a) + len(b), real=True)
    lags = np.arange(1 - len(a), len(b))

    def correlate(x: Array, y: Array) -> Array:
        spectrum = fft.rfft(x, size, axis=0).conj() * fft.rfft(y, size, axis=0)
        return np.asarray(fft.irfft(spectrum, size, axis=0)[lags])

    overlap = correlate(seen_a, seen_b)
    usable = overlap > max(_LEAST_OVERLAP * min(seen_a.sum(), seen_b.sum()), 5)
    usable &= (lags * step_s > low_s - step_s) & (lags * step_s < high_s + step_s)
    if not usable.any():
        return np.empty(0)
    energy = correlate(np.sum(a**2, axis=1), seen_b) + correlate(seen_a, np.sum(b**2, axis=1))
    # The best rotation between the two sets of rates gains the sum of these singular values.
    products = correlate(a[:, :, None], b[:, None, :])[usable]
    singular = np.linalg.svd(products, compute_uv=False)
    singular[:, 2] *= np.sign(np.linalg.det(products))
    # The offset keeps a still stretch, where both are nearly zero, from counting as a match.
    likeness = np.full(len(lags), -1.0)
    likeness[usable] = 2 * singular.sum(axis=1) / (energy[usable] + 1e-6 * energy.max() + 1e-30)
    peaks = find_peaks(np.r_[-1, likeness, -1], distance=max(1, _PEAKS_APART_S / step_s))[0] - 1
    return np.asarray(lags[peaks[np.argsort(-likeness[peaks])][:_CANDIDATES]] * step_s)


def shows_shift(ours: Array, other: Array, basis: Array, shift: int) -> bool:
    """Whether two logs' Jacobians agree on the part of the column `shift` that the parameters in
    `basis` cannot imitate."""
    a, b = (
        m[:, shift] - m @ basis @ np.linalg.lstsq(m @ basis, m[:, shift], rcond=None)[0]
        for m in (ours, other)
    )
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return bool(
        a @ b > _AGREEMENT * size and np.linalg.norm(a) > 1e-4 * np.linalg.norm(ours[:, shift])
    )


def _gridded(samples: Rated, step_s: float) -> tuple[Array, Array]:
    """Rates at even steps, zero in gaps, and 1 where there is no gap."""
    time_s = samples.time_s
    grid_s = np.arange(0, time_s[-1], step_s)
    after = np.searchsorted(time_s, grid_s, "right")
    seen = time_s[after] - time_s[after - 1] < max(0.2, 2.5 * samples.period_s)
    rates = smooth_rates_rad_s(samples, max(RATE_REACH_S, step_s))
    gridded = np.column_stack([np.interp(grid_s, time_s, axis) for axis in rates.T])
    return gridded * seen[:, None], seen.astype(float)
