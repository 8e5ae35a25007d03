"""Body rates from the frames on both sides: one filter runs forwards, one backwards.

cells = smoothed_rates(time_s, wxyz, sigma_arcsec)
rate_rad_s, sigma_rad_s = cells[:, :3], cells[:, 3:]
"""

import numpy as np

from airtruth.arrays import Array
from airtruth.rotations import to_rotation

from .filter_bank import MIN_FRAMES, Estimate, FilterBank, in_body

# A recording is cut into tracks that run side by side, each with a run-up on the frames before it.
_TRACK_FRAMES, RUN_UP_FRAMES = 2048, 512
_CHUNK_FRAMES = 32 * _TRACK_FRAMES
_REVERSED = np.array([1.0, -1.0, 1.0])
# Chi-squared of three degrees of freedom passes this once in a thousand frames.
_DISAGREEMENT = 16.0


def smoothed_rates(time_s: Array, wxyz: Array, sigma_arcsec: Array) -> Array:
    """(n, 6): rates about B and their sigmas, NaN where there is none. Rows with NaN are gaps."""
    cells = np.full((len(time_s), 6), np.nan)
    rows = np.flatnonzero(np.isfinite(time_s + wxyz.sum(axis=1) + sigma_arcsec.sum(axis=1)))
    for start in range(0, len(rows), _CHUNK_FRAMES):
        first, stop = max(start - RUN_UP_FRAMES, 0), start + _CHUNK_FRAMES
        wide = rows[first : stop + RUN_UP_FRAMES]
        found = _smooth(time_s[wide], wxyz[wide], sigma_arcsec[wide])
        cells[rows[start:stop]] = found[start - first : stop - first]
    return cells


def _smooth(time_s: Array, wxyz: Array, sigma_arcsec: Array) -> Array:
    if len(time_s) < MIN_FRAMES:
        return np.full((len(time_s), 6), np.nan)
    attitudes = to_rotation(wxyz)
    step_s, turn_rad = np.diff(time_s), (attitudes[1:] * attitudes[:-1].inv()).as_rotvec()
    ahead = _filter(step_s, turn_rad, sigma_arcsec)
    back = _filter(step_s[::-1], -turn_rad[::-1], sigma_arcsec[::-1])
    back_mean = back.mean[::-1] * _REVERSED
    back_covariance = back.covariance[::-1] * np.outer(_REVERSED, _REVERSED)

    ahead_information, back_information = map(np.linalg.inv, (ahead.covariance, back_covariance))
    information = ahead_information + back_information
    # Both filters have used the frame itself, whose angle is zero.
    information[..., 0, 0] -= 1 / np.maximum(back.noise_rad2[::-1], back_covariance[..., 0, 0])
    covariance = np.linalg.inv(information)
    pull = ahead_information @ ahead.mean[..., None] + back_information @ back_mean[..., None]
    rate_n = (covariance @ pull)[..., 1, 0]

    # Beside a knock or a step in torque the two sides disagree, and the truth is on one of them.
    apart = (ahead.mean - back_mean)[..., None]
    misfit = (apart * np.linalg.solve(ahead.covariance + back_covariance, apart)).sum(axis=(2, 3))
    doubt = np.maximum((ahead.mean[..., 1] - rate_n) ** 2, (back_mean[..., 1] - rate_n) ** 2)
    variance_n = covariance[..., 1, 1] + (misfit > _DISAGREEMENT) * doubt / 2

    cells = in_body(attitudes.as_matrix(), rate_n, variance_n, ahead.noise_rad2)
    cells[ahead.frames + back.frames[::-1] <= MIN_FRAMES] = np.nan
    return cells


def _filter(step_s: Array, turn_rad: Array, sigma_arcsec: Array) -> Estimate:
    """The causal estimate at each of n frames, from the n - 1 steps between them."""
    count = len(sigma_arcsec)
    step_s, turn_rad = np.r_[np.inf, step_s], np.vstack([np.zeros(3), turn_rad])
    starts = np.arange(0, max(count - RUN_UP_FRAMES, 1), _TRACK_FRAMES)
    bank = FilterBank(len(starts), calm=True)
    found = Estimate(
        np.empty((count, 3, 3)),
        np.empty((count, 3, 3, 3)),
        np.empty((count, 3)),
        np.empty(count, np.int64),
    )
    for offset in range(min(count, RUN_UP_FRAMES + _TRACK_FRAMES)):
        rows = np.minimum(starts + offset, count - 1)
        estimate = bank.step(step_s[rows], turn_rad[rows], sigma_arcsec[rows])
        # A run-up's rows are written again, later, by the track before.
        inside = starts + offset < count
        for whole, part in zip(found, estimate, strict=True):
            whole[rows[inside]] = part[inside]
    return found
