"""One Gauss-Newton step for a chain, with the equations of motion as constraints.

The constraints' multipliers stay among the unknowns, so the links may be exact or may give way to
random disturbances, and the system is banded: time and memory grow as the log does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from airtruth.arrays import Array

from .chain import Chain

_BAND = 17  # how far a state or a multiplier is from the last one that it touches
# How white noise in the acceleration, and in the rate, spreads over one step.
_BY_TORQUE = np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(3))
_BY_RATE = np.kron([[1, 0], [0, 0]], np.eye(3))
_RIDGE = 1e-20
_PUSH = 1e4  # the slack at an impulse, which leaves the rate all but free


class Slack(NamedTuple):
    """Variances of the disturbances, in units of the noise and of the step."""

    torque: float = 0.0
    rate: float = 0.0


@dataclass(frozen=True)
class Reduced:
    """A chain's cost as a quadratic in (parameter step, 1), with the states at their best."""

    quadratic: Array
    log_determinant: float
    response: Array  # (k, 12, free + 1): each state's step and each link's multiplier


@dataclass(frozen=True)
class Linearised:
    chain: Chain
    unit_rad: float
    errors_rad: Array
    misses: Array
    slopes: Array

    def reduce(self, weights: Array, slack: Slack) -> Reduced:
        """`weights` (n, 3) are the inverse variances of the rows."""
        chain, count = self.chain, len(self.chain.time_s)
        weights, errors = weights * self.unit_rad**2, self.errors_rad / self.unit_rad
        linked = chain.linked[:, None, None]
        # LAPACK's band storage; column 12 k + j is band[k, j].
        band = np.zeros((count, 12, 3 * _BAND + 1))

        def put(row: int, column: int, values: Array) -> None:
            """Adds to element (12 k + row, 12 k + column) for every link k, and to its mirror."""
            for i, j in {(row, column), (column, row)}:
                band[j // 12 : count - 1 + j // 12, j % 12, 2 * _BAND + i - j] += values

        def total(values: Array) -> Array:
            return np.bincount(chain.before, values, count - 1)

        right = np.zeros((count, 12, self.slopes.shape[2] - 5))
        places = (0, 3, 12, 15)
        for axis in range(3):
            for a, place in enumerate(places):
                weighted = chain.blend[:, a] * weights[:, axis]
                nodes = slice(place // 12, count - 1 + place // 12)
                right[nodes, place % 12 + axis, -1] += total(weighted * errors[:, axis])
                for b in range(a + 1):
                    put(place + axis, places[b] + axis, total(weighted * chain.blend[:, b]))
        torque = slack.torque + _PUSH * chain.pushed[:, None, None]
        give = np.where(linked, torque * _BY_TORQUE + slack.rate * _BY_RATE, np.eye(6))
        slopes = self.slopes * linked
        for i in range(6):
            put(6 + i, 12 + i, -1.0 * chain.linked)
            for j in range(6):
                put(6 + i, j, slopes[:, i, j])
                if j <= i:
                    put(6 + i, 6 + j, -give[:, i, j])
        band[:, :6, 2 * _BAND] += _RIDGE
        band[-1, 6:, 2 * _BAND] = -1
        right[:-1, 6:] = (
            np.dstack([slopes[..., 6:], self.misses[..., None] * linked]) / self.unit_rad
        )

        right = right.reshape(12 * count, -1)
        factors, pivots, _ = dgbtrf(band.reshape(12 * count, -1).T, _BAND, _BAND, overwrite_ab=True)
        response = -dgbtrs(factors, _BAND, _BAND, right, pivots)[0]
        quadratic = right.T @ response
        quadratic[-1, -1] += np.sum(weights * errors**2)
        return Reduced(
            (quadratic + quadratic.T) / 2,
            float(np.log(np.abs(factors[2 * _BAND])).sum()),
            response.reshape(count, 12, -1),
        )
