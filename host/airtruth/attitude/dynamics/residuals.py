"""What a fit's residuals show: the outliers, the noise, and whether it is white."""

import math

import numpy as np

from airtruth.arrays import Array

from .chain import Chain
from .samples import NOISE_FLOOR_RAD, spread_rad

# Noise in three axes passes this about once in a million rows.
_OUTLIER_SIGMAS = 5.5
# Loose links follow some of the noise, so the residuals alone would understate it.
_LEAST_NOISE_SHARE = 0.85
# A variance ratio is chance if its cube root, which is near normal, is within 4.5 sigma of 1
# (Wilson and Hilferty); under the second it changes no sigma by a tenth.
_CHANCE_SIGMAS, _HARMLESS_RATIO = 4.5, 1.2
_FEWEST_RUNS = 8


def correlation_factor(whitened: Array) -> float:
    """How much more the means of runs of rows scatter than they would in white noise; 1 if that
    is within chance."""
    factor, length = 1.0, 4
    while (runs := len(whitened) // length) >= _FEWEST_RUNS:
        means = whitened[: runs * length].reshape(runs, length, -1).mean(axis=1)
        ratio = float(np.mean(means**2) * length)
        if ratio > max(_HARMLESS_RATIO, (1 + _CHANCE_SIGMAS * math.sqrt(2 / 9 / means.size)) ** 3):
            factor = max(factor, math.sqrt(ratio))
        length *= 2
    return factor


def inliers_and_noise(chain: Chain) -> tuple[Array, Array]:
    samples = chain.log.samples
    errors_rad = chain.errors_rad() / samples.relative_sigma[chain.rows]
    least_rad = np.maximum(_LEAST_NOISE_SHARE * samples.noise_rad, NOISE_FLOOR_RAD)
    sizes = np.linalg.norm(errors_rad / np.maximum(spread_rad(errors_rad), least_rad), axis=1)
    kept = sizes < _OUTLIER_SIGMAS
    return kept, np.maximum(np.sqrt(np.mean(errors_rad[kept] ** 2, axis=0)), least_rad)
