"""Likely offsets between two clocks, from the body rates, which no world frame affects."""

import numpy as np
from scipy import fft
from scipy.signal import find_peaks

from airtruth.arrays import Array

from .samples import Samples

RATE_REACH_S = 0.12
_MOST_POINTS = 200_000
# Of the shorter log. Less could match by chance.
_LEAST_OVERLAP = 0.25


def likely_shifts_s(ours: Samples, other: Samples, low_s: float, high_s: float, most: int) -> Array:
    """Shifts from our elapsed time to the other's, the best first."""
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
    peaks = find_peaks(np.r_[-1, likeness, -1])[0] - 1
    return np.asarray(lags[peaks[np.argsort(-likeness[peaks])][:most]] * step_s)


def _gridded(samples: Samples, step_s: float) -> tuple[Array, Array]:
    """Rates at even steps, zero in gaps, and 1 where there is no gap."""
    time_s = samples.time_s
    grid_s = np.arange(0, time_s[-1], step_s)
    after = np.searchsorted(time_s, grid_s, "right")
    seen = time_s[after] - time_s[after - 1] < max(0.2, 2.5 * samples.period_s)
    rates = samples.rates_rad_s(max(RATE_REACH_S, step_s))
    gridded = np.column_stack([np.interp(grid_s, time_s, axis) for axis in rates.T])
    return gridded * seen[:, None], seen.astype(float)
