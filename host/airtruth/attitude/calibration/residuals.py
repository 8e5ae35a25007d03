"""The noise in labelled spots, and which of them are outliers. Residuals are complex or NaN."""

import math

import numpy as np
from scipy.spatial import cKDTree

from airtruth.arrays import Array
from airtruth.least_squares import robust_sigma

from .errors import PoorDataError

MIN_SPOTS_A_FRAME = 3
# Gaussian noise puts one spot in 25,000 further out than this.
OUTLIER_SIGMAS = 4.5
# The scale of the Cauchy loss, which keeps 95 % of the efficiency of least squares.
ROBUST_SIGMAS = 2.5
# No real centroid is better, and without a floor exact data would drown the priors in rounding.
LEAST_NOISE_PX = 1e-3
# Once this share of the residuals repeats, outliers start this many times further out, up to this.
TAIL_SHARE, TAIL, TAIL_PX = 0.1, 3.0, 0.25
# A frame needs this many spots to show its own noise, which counts from this far above the usual.
MANY_SPOTS, NOISY_FRAME = 8, 1.5


def inliers(residuals_px: Array, noise_px: Array | float) -> Array:
    near = np.abs(residuals_px) < OUTLIER_SIGMAS * noise_px
    # An LED is free to go to a ghost or two.
    return in_usable_frames(near & (near.sum(axis=0) >= min(3, len(near))))


def tolerant_inliers(residuals_px: Array, noise_px: Array | float, attitudes: Array) -> Array:
    """Errors that repeat have long tails, which are the rig's own and no outliers."""
    wide_px = np.maximum(noise_px, np.minimum(TAIL * noise_px, TAIL_PX / OUTLIER_SIGMAS))
    wide = inliers(residuals_px, wide_px)
    repeats = repeating_share(residuals_px, wide, attitudes) > TAIL_SHARE
    return wide if repeats else inliers(residuals_px, noise_px)


def in_usable_frames(seen: Array) -> Array:
    used: Array = seen & (seen.sum(axis=1, keepdims=True) >= MIN_SPOTS_A_FRAME)
    if not used.any():
        raise PoorDataError(
            f"wrong layout: no frame has {MIN_SPOTS_A_FRAME} LEDs that fit. Check leds_m."
        )
    return used


def redundancy(used: Array, shared: int) -> int:
    return int(2 * used.sum() - 3 * used.any(axis=1).sum() - shared)


def fitted_noise_px(residuals_px: Array, used: Array, more_unknowns: float = 0.0) -> float:
    """For a fit of the lens, the pivot and every LED."""
    spare = redundancy(used, 6 + 3 * used.shape[1]) - more_unknowns
    return math.sqrt(np.sum(np.abs(residuals_px[used]) ** 2) / max(spare, 1))


def robust_noise_px(residuals_px: Array, more_unknowns: float = 0.0) -> float:
    seen = ~np.isnan(residuals_px)
    # A fit leaves its residuals smaller than the noise, by the share of freedom that it used.
    share = (redundancy(seen, 6 + 3 * seen.shape[1]) - more_unknowns) / (2 * seen.sum())
    sigma_px = robust_sigma(np.abs(residuals_px[seen]) ** 2, 2) / math.sqrt(max(share, 0.2))
    return max(sigma_px, LEAST_NOISE_PX)


def frame_noise_px(residuals_px: Array, usual_px: Array | float) -> Array:
    """The usual noise, or more for a frame whose median spot shows it."""
    counts = np.sum(~np.isnan(residuals_px), axis=1)
    sizes_px = np.sort(np.abs(residuals_px), axis=1)[np.arange(len(counts)), counts // 2 - 1]
    own_px = np.where(counts >= MANY_SPOTS, sizes_px, 0.0) / math.sqrt(math.log(4))
    return np.asarray(np.maximum(usual_px, own_px / NOISY_FRAME))


def repeating_share(residuals_px: Array, used: Array, attitudes: Array) -> float:
    """How much of the residuals' variance comes back at the nearest attitude: 0 for white noise."""
    frames = np.flatnonzero(used.any(axis=1))
    if len(frames) < 2:
        return 0.0
    points = attitudes[frames].reshape(-1, 9)
    nearest = frames[cKDTree(points).query(points, 2)[1]]
    others = np.where(nearest[:, 1] == frames, nearest[:, 0], nearest[:, 1])
    both = used[frames] & used[others]
    own_px, other_px = residuals_px[frames][both], residuals_px[others][both]
    total_px2 = np.sum(np.abs(own_px) ** 2 + np.abs(other_px) ** 2) / 2
    share = np.sum(own_px * other_px.conj()).real / total_px2 if total_px2 else 0.0
    return float(share) if share * math.sqrt(both.sum()) > 4 else 0.0
