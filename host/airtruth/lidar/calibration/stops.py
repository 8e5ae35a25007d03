"""The rover's stops, and how far each stood from the pose that was recorded for it.

An error has six parts, in the world's axes: a shift in metres, then a turn about the stop in
radians. The errors of all stops share four sigmas, which are estimated from the scans. So exact
poses tie the stops firmly, and rough odometry only loosely.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from airtruth.arrays import Flags, Floats, Integers
from airtruth.least_squares import covariance
from airtruth.lidar.clouds.transform import to_beams
from airtruth.lidar.sources.returns import Returns
from airtruth.rotations import turn_matrices
from airtruth_models.lidar.mount import Mount

MAX_STOPS = 100
PARTS = 6
# The parts that share a sigma, and that sigma for wheel odometry on an indoor floor.
KINDS = {
    "position_m": ([0, 1], 0.04),
    "height_m": ([2], 0.02),
    "lean_rad": ([3, 4], math.radians(0.75)),
    "heading_rad": ([5], math.radians(1.0)),
}

# Poses this close, in metres, metres and radians, are one stop.
_SAME_STOP = np.array([[0.05], [0.05], [0.02]])
# The path of a rover that never stands is cut into this many stretches at most.
_MAX_STRETCHES = 30
# The sigmas that are tried, as multiples of the usual ones.
_SCALES = np.geomspace(1 / 300, 30, 120)
_ROUNDS = 3
_EXACT = 1e-7


@dataclass(frozen=True)
class Stops:
    places_m: Floats  # (3, stops)
    errors: Floats  # (stops, PARTS)
    sigmas: Floats  # (PARTS,)

    @classmethod
    def as_recorded(cls, returns: Returns) -> Self:
        """With the usual sigmas. A lone stop defines the world, and so has no error."""
        counts = np.maximum(np.bincount(returns.stop), 1)
        places_m = [np.bincount(returns.stop, axis) / counts for axis in returns.poses[:2]]
        sigmas = np.full(PARTS, _EXACT)
        if len(counts) > 1:
            for parts, usual in KINDS.values():
                sigmas[parts] = usual
        return cls(np.array([*places_m, 0 * counts]), np.zeros((len(counts), PARTS)), sigmas)

    def __len__(self) -> int:
        return len(self.errors)

    def beams(self, mount: Mount, returns: Returns) -> tuple[Floats, Floats]:
        """As `to_beams`, from where the rover really stood."""
        origins_m, directions = to_beams(mount, returns)
        arms_m = origins_m - self.places_m[:, returns.stop]
        arms_m, directions = self.turned(np.array([arms_m, directions]), returns.stop)
        return self.true_places_m[:, returns.stop] + arms_m, directions

    def turned(self, vectors: Floats, stop: Integers, back: bool = False) -> Floats:
        """Vectors (..., 3, n), each by its stop's error."""
        turns = turn_matrices(self.errors[:, 3:] * (-1 if back else 1)).transpose(1, 2, 0)
        return np.asarray(np.einsum("ijn,...jn->...in", turns.take(stop, axis=2), vectors))

    @property
    def true_places_m(self) -> Floats:
        return self.places_m + self.errors[:, :3].T

    def moved(self, step: Floats) -> Self:
        return replace(self, errors=self.errors + step.reshape(-1, PARTS))

    def resized(
        self, information: Floats, gradient: Floats, free: Flags, confidence: float
    ) -> Self:
        """With the sigmas that the scans call for, by restricted maximum likelihood.

        The equations are of the mount's values and then the errors, with no prior on the errors.
        The `free` values take their share first: an error that all stops have is the mount's. A
        few stops fix a sigma only roughly: the true one is below it with this `confidence`.
        """
        if len(self) == 1:
            return self
        size, sigmas = len(free), self.sigmas.copy()
        pull = information[:, size:] @ self.errors.ravel() - gradient
        for parts, usual in [*KINDS.values()] * _ROUNDS:
            is_part = np.tile(np.isin(np.arange(PARTS), parts), len(self))
            own = np.concatenate([np.zeros(size, bool), is_part])
            priors = np.concatenate([np.zeros(size), np.tile(sigmas, len(self)) ** -2])
            others = covariance(information + np.diag(priors), np.concatenate([free, ~is_part]))
            taken = information[own] @ others
            sizes, axes = np.linalg.eigh(
                information[np.ix_(own, own)] - taken @ information[:, own]
            )
            pulls = axes.T @ (pull[own] - taken @ pull)
            sigmas[parts] = usual * _scale(sizes * usual**2, pulls * usual, confidence)
        return replace(self, sigmas=sigmas)


def with_stops(returns: Returns) -> Returns:
    """Numbers the stops in the order of their first returns. No stop spans two frames."""
    keys = np.vstack([returns.poses, returns.frame])
    changes = np.concatenate([[True], np.diff(keys).any(axis=0)])
    keys, reach = keys[:, changes], _SAME_STOP
    standing = np.unique(keys, axis=1).shape[1] <= MAX_STOPS
    most = MAX_STOPS if standing else _MAX_STRETCHES + len(np.unique(keys[3]))
    while (numbers := _clusters(keys, reach, most)) is None:
        reach = 1.5 * reach
    return replace(returns, stop=numbers[np.cumsum(changes) - 1])


def _clusters(keys: Floats, reach: Floats, most: int) -> Integers | None:
    numbers, left = np.empty(keys.shape[1], np.intp), np.arange(keys.shape[1])
    for number in range(most):
        gaps = keys[:, left] - keys[:, left[:1]]
        gaps[2] = (gaps[2] + math.pi) % (2 * math.pi) - math.pi
        near = (abs(gaps[:3]) <= reach).all(axis=0) & (gaps[3] == 0)
        numbers[left[near]], left = number, left[~near]
        if not len(left):
            return numbers
    return None


def _scale(sizes: Floats, pulls: Floats, confidence: float) -> float:
    """Of a sigma, from the information and the pull along each independent axis of the errors."""
    seen = sizes > 1e-9 * sizes.max()
    spreads = 1 + _SCALES[:, None] ** 2 * sizes[seen]
    log_odds = (pulls[seen] ** 2 * _SCALES[:, None] ** 2 / spreads - np.log(spreads)).sum(
        axis=1
    ) / 2
    # Beforehand, any scale below the usual one is as likely as another, and larger ones less so.
    shares = np.cumsum(np.exp(log_odds - log_odds.max()) / (1 + _SCALES**2))
    return float(_SCALES[np.searchsorted(shares, confidence * shares[-1])])
