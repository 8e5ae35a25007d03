"""The level frame L: N turned by the smallest rotation that points its z axis up."""

import math
from dataclasses import dataclass

LEVEL_METHODS = ("motion", "pose")


@dataclass(frozen=True)
class Level:
    up: tuple[float, float, float]  # a unit vector in N, against gravity
    sigma_arcsec: float  # about the worse horizontal axis
    method: str  # one of LEVEL_METHODS

    def level_from_fixed_wxyz(self) -> tuple[float, float, float, float]:
        """q with v_L = R(q) v_N, so an attitude in L is q times the attitude in N."""
        x, y, z = self.up
        w = math.hypot(x, y, z) + z
        size = math.hypot(w, x, y)
        if size < 1e-9:  # a camera that looks straight up
            return (0.0, 1.0, 0.0, 0.0)
        return (w / size, y / size, -x / size, 0.0)
