"""Body rates from the frames so far.

rates = CausalRates()
rate = rates.update(reading.time_s, reading.quaternion, reading.sigma_arcsec)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.rotations import to_rotation

from .filter_bank import MIN_FRAMES, FilterBank, in_body


class BodyRate(NamedTuple):
    """The platform's angular velocity about the axes of B, at the frame's own time."""

    rad_s: tuple[float, ...]
    sigma_rad_s: tuple[float, ...]


class CausalRates:
    def __init__(self) -> None:
        self._bank = FilterBank(1)
        self._time_s = -np.inf
        self._inverse = Rotation.identity()

    def update(
        self, time_s: float, wxyz: Sequence[float] | None, sigma_arcsec: Sequence[float] | None
    ) -> BodyRate | None:
        """None without an attitude, and for the first frames after a start, long gap or jump."""
        if wxyz is None or sigma_arcsec is None:
            return None
        attitude = to_rotation(wxyz)
        turn_rad = (attitude * self._inverse).as_rotvec()
        estimate = self._bank.step(
            np.array([time_s - self._time_s]), turn_rad[None], np.array([sigma_arcsec])
        )
        self._time_s, self._inverse = time_s, attitude.inv()
        # One frame cannot tell when, since the last, a knock came, and so how hard it was.
        if estimate.frames[0] < MIN_FRAMES or self._bank.startled[0]:
            return None
        cells = in_body(
            attitude.as_matrix(),
            estimate.mean[0, :, 1],
            estimate.covariance[0, :, 1, 1],
            estimate.noise_rad2[0],
        ).tolist()
        return BodyRate(tuple(cells[:3]), tuple(cells[3:]))
