"""The platform's rate in each frame, which a rolling shutter turns into a skew."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth_models.camera import Camera, row_delay_s

# Rates from three frames and from five that differ by more than this share, and by more than this
# rate, come from unrelated poses. Within it, the rate from five is good to a few per cent.
CONTINUOUS_SHARE, NEGLIGIBLE_RAD_S = 0.15, 2e-3


class Rates(NamedTuple):
    rad_s: Array  # (frames, 3), about N's axes; zero where unknown
    rad_s2: Array  # its change, likewise
    doubt_rad_s: Array  # (frames,), in proportion to each one's error; NaN where unknown

    @property
    def known(self) -> Array:
        return np.asarray(~np.isnan(self.doubt_rad_s))


def row_shares(camera: Camera, spots_px: Array) -> Array:
    """When each spot was exposed, from the frame's time stamp, as a share of the readout."""
    return np.asarray(row_delay_s(camera.replace(readout_s=1.0), np.nan_to_num(spots_px).imag))


def neighbour_rates(attitudes: Array, times_s: Array, usable: Array) -> Rates:
    """The rate of each frame that `usable` lists, from those round it, if they are continuous."""
    rates = Rates(
        np.zeros((len(attitudes), 3)),
        np.zeros((len(attitudes), 3)),
        np.full(len(attitudes), np.nan),
    )
    order = usable[np.unique(times_s[usable], return_index=True)[1]]
    if len(order) < 5:
        return rates
    (rough, _), (fine, change) = (
        _slopes(attitudes[order], times_s[order], width) for width in (3, 5)
    )

    def local_rms(vectors: Array) -> Array:
        return np.convolve(np.sum(vectors**2, axis=1), np.ones(3) / 3, "same") ** 0.5

    doubt = local_rms(fine - rough)
    known = doubt < CONTINUOUS_SHARE * local_rms(fine) + NEGLIGIBLE_RAD_S
    # Among unrelated poses a few pass by chance, but never many in a row.
    known &= np.convolve(known, np.ones(9), "same")[: len(known)] >= 5
    rates.rad_s[order[known]], rates.doubt_rad_s[order[known]] = fine[known], doubt[known]
    rates.rad_s2[order[known]] = change[known]
    return rates


def _slopes(attitudes: Array, times_s: Array, width: int) -> tuple[Array, Array]:
    """Two derivatives of the polynomial through each frame's turns to `width` frames round it."""
    count = len(times_s)
    near = np.clip(np.arange(count) - width // 2, 0, count - width)[:, None] + np.arange(width)
    turns = attitudes[near] @ attitudes[:, None].swapaxes(2, 3)
    turns_rad = Rotation.from_matrix(turns.reshape(-1, 3, 3)).as_rotvec().reshape(count, width, 3)
    steps_s = times_s[near] - times_s[:, None]
    span_s = np.ptp(steps_s, axis=1, keepdims=True)
    powers = (steps_s / span_s)[..., None] ** np.arange(width)
    terms = np.linalg.solve(powers, turns_rad)
    return terms[:, 1] / span_s, 2 * terms[:, 2] / span_s**2
