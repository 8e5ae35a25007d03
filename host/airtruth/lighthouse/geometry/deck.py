"""The deck's sensors about their centre, and the ways in which their angles can differ."""

import numpy as np

from airtruth.arrays import Floats

from ..config import Sensors

_FLAT = 0.01  # of the deck's size


class Deck:
    def __init__(self, sensors_m: Sensors) -> None:
        self.arms_m: Floats = np.array(sensors_m) - np.mean(sensors_m, axis=0)
        self._plane = np.column_stack([np.ones(4), self.arms_m[:, :2]])
        basis = np.linalg.qr(self._plane, "complete")[0].T
        # Rows: the mean; then, of unit length, the slopes along x and y, and the twist.
        self.contrasts: Floats = np.vstack([np.full(4, 0.25), basis[1:]])
        # No pose of a flat deck causes a twist, so that it shows noise alone.
        self.twist: Floats = basis[3]
        self.is_flat = abs(self.twist @ self.arms_m[:, 2]) < _FLAT * np.abs(self.arms_m).max()

    def slopes(self, angles_rad: Floats) -> Floats:
        """How angles, by sensor along the last axis, grow along the deck's x and y, in rad/m."""
        return np.asarray(angles_rad @ np.linalg.pinv(self._plane)[1:].T, float)

    def filled_in(self, angles_rad: Floats, dead: int) -> Floats:
        """(n, 4) angles with one sensor's taken from the plane through the other three."""
        alive = np.arange(4) != dead
        weights = self._plane[dead] @ np.linalg.pinv(self._plane[alive])
        return np.where(alive, angles_rad, (angles_rad[:, alive] @ weights)[:, None])
