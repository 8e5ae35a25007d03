"""Nonlinear least squares on normal equations that the caller builds, for any sensor.

    def linearise(x):
        return NormalEquations.from_jacobian(jacobian(x), residuals(x))

    best = minimise(x0, lambda x: np.sum(residuals(x) ** 2), linearise, lambda x, s: x + s.shared)
    sigmas = np.sqrt(np.diag(covariance(best.equations.reduced()[0]))) * noise

A cost is a sum of squared residuals r, or of a robust loss of them. With J the derivative of r and
W the weights, an information matrix is J'WJ and a gradient is J'Wr. Parameters are either shared,
or local to one of many frames; the local ones are eliminated by Schur complement, so time and
memory grow linearly with the frames.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array

State = TypeVar("State")

# Added to a unit diagonal, so that a singular direction gets a vast variance and not an exception.
_RIDGE = 1e-14
_FIRST_DAMPING, _LAST_DAMPING = 1e-9, 1e6
_OVERSHOOT = 1e4


class Step(NamedTuple):
    shared: Array  # (p,), zero where held
    local: Array  # (frames, k)


@dataclass(frozen=True)
class Blocks:
    """The part of the normal equations that belongs to each frame's own k parameters."""

    information: Array  # (frames, k, k)
    coupling: Array  # (frames, k, p), with the shared parameters
    gradient: Array  # (frames, k)


@dataclass(frozen=True)
class NormalEquations:
    information: Array  # (p, p)
    gradient: Array  # (p,)
    blocks: Blocks | None = None

    @staticmethod
    def from_jacobian(
        jacobian: Array, residuals: Array, weights: ArrayLike = 1.0
    ) -> "NormalEquations":
        """For a dense (m, p) Jacobian with no local parameters."""
        weighted = jacobian.T * np.asarray(weights)
        return NormalEquations(weighted @ jacobian, weighted @ residuals)

    def with_prior(self, offset: Array, sigma: Array) -> "NormalEquations":
        """Adds the cost sum((offset / sigma)**2). An infinite sigma adds nothing."""
        return replace(
            self,
            information=self.information + np.diag(sigma**-2.0),
            gradient=self.gradient + offset / sigma**2,
        )

    def reduced(self) -> tuple[Array, Array]:
        """The shared parameters' information and gradient, with the local ones at their best."""
        return self._eliminate(0.0)[:2]

    def step(self, damping: float = 0.0, free: Array | None = None) -> Step:
        """The Gauss-Newton step. `damping` is relative to the diagonal; `free` is a mask."""
        information, gradient, inverse = self._eliminate(damping)
        shared = -covariance(information, free) @ gradient
        if self.blocks is None:
            return Step(shared, np.empty((0, 0)))
        pull = self.blocks.gradient + self.blocks.coupling @ shared
        return Step(shared, -(inverse @ pull[..., None])[..., 0])

    def decrease(self, step: Step) -> float:
        """How far an undamped step would lower the cost, if the problem were linear."""
        local = np.sum(self.blocks.gradient * step.local) if self.blocks else 0.0
        return -float(self.gradient @ step.shared + local)

    def _eliminate(self, damping: float) -> tuple[Array, Array, Array]:
        information = self.information + damping * np.diag(np.diag(self.information))
        if self.blocks is None:
            return information, self.gradient, np.empty((0, 0, 0))
        inverse = invert(self.blocks.information, damping)
        gain = (inverse @ self.blocks.coupling).reshape(-1, len(information))
        return (
            information - self.blocks.coupling.reshape(gain.shape).T @ gain,
            self.gradient - self.blocks.gradient.ravel() @ gain,
            inverse,
        )


@dataclass(frozen=True)
class Minimum(Generic[State]):
    state: State
    cost: float
    equations: NormalEquations  # at `state`
    iterations: int
    converged: bool


def minimise(
    state: State,
    cost: Callable[[State], float],
    linearise: Callable[[State], NormalEquations],
    move: Callable[[State, Step], State],
    *,
    free: Array | None = None,
    max_iterations: int = 50,
    tolerance: float = 1e-9,
    negligible: float = 0.0,
) -> Minimum[State]:
    """Levenberg-Marquardt. `move` returns a new state; `free` masks the shared parameters.

    It has converged when a full step would lower the cost by less than `tolerance` times itself
    plus `negligible`, or when no step lowers it at all.
    """
    value, damping = float(cost(state)), 0.0
    equations = linearise(state)
    for iteration in range(max_iterations):
        step = equations.step(0.0, free)
        if abs(equations.decrease(step)) <= tolerance * value + negligible:
            return Minimum(state, value, equations, iteration, True)
        while True:
            trial = move(state, equations.step(damping, free) if damping else step)
            if (trial_value := float(cost(trial))) < value:
                break
            if trial_value < _OVERSHOOT * value:
                # In a narrow, curved valley a long step climbs the side, and a second comes down
                # far ahead, where short steps would crawl.
                trial = move(trial, linearise(trial).step(damping, free))
                if (trial_value := float(cost(trial))) < value:
                    break
            damping = max(30 * damping, _FIRST_DAMPING)
            if damping > _LAST_DAMPING:
                return Minimum(state, value, equations, iteration, math.isfinite(value))
        state, value, equations = trial, trial_value, linearise(trial)
        damping = damping / 30 if damping > _FIRST_DAMPING else 0.0
    return Minimum(state, value, equations, max_iterations, False)


def invert(information: Array, damping: float = 0.0) -> Array:
    """The inverse of one information matrix or a stack, whatever the parameters' units."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    scales = scale[..., None] * scale[..., None, :]
    ridge = (damping + _RIDGE) * np.eye(information.shape[-1])
    inverse: Array = np.linalg.inv(information * scales + ridge) * scales
    return inverse


def covariance(
    information: Array, free: Array | None = None, held_sigma: Array | None = None
) -> Array:
    """(p, p), for residuals of unit variance. Held parameters have none, unless `held_sigma` says
    how wrong each may be: then the free ones also inherit their share of that."""
    if free is None:
        return invert(information)
    result = np.zeros_like(information)
    result[np.ix_(free, free)] = invert(information[np.ix_(free, free)])
    if held_sigma is not None:
        effect = (np.eye(len(free)) - result @ information)[:, ~free] * held_sigma[~free]
        result += effect @ effect.T
    return result


def determined(information: Array, limit: Array, free: Array | None = None) -> Array:
    """The mask of parameters to leave free, so that each has a sigma within its `limit`.

    The worst is held first, since holding one often settles others. An infinite limit never holds.
    """
    mask = np.ones(len(limit), bool) if free is None else free.copy()
    while True:
        excess = np.abs(np.diag(covariance(information, mask))) / limit**2
        if excess.max(initial=0.0) <= 1:
            return mask
        mask[excess.argmax()] = False


def cauchy(squared: Array, scale: float) -> tuple[Array, Array]:
    """The loss and the weight for squared residuals. Far outliers lose nearly all their pull."""
    ratio = squared / scale**2
    return scale**2 * np.log1p(ratio), 1 / (1 + ratio)


def robust_sigma(squared: Array, dimensions: int = 1) -> float:
    """One axis's sigma, from the median squared length of Gaussian residuals in 1 to 3 axes."""
    chi2_median = (0.454936, 1.386294, 2.365974)[dimensions - 1]
    return math.sqrt(float(np.median(squared)) / chi2_median)
