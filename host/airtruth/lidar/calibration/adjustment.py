"""Fits the mount and the planes together to labelled returns.

A residual is the distance from the plane over that distance's own sigma. With range noise alone
that is the measured range less the foreseen one, so a fit gains nothing by turning beams to graze
the planes. Derivatives are taken where the beam meets the plane, and not at the noisy point, which
would correlate them with the residuals and bias the fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from airtruth.arrays import Flags, Floats, Integers
from airtruth.least_squares import NormalEquations, cauchy, covariance, invert
from airtruth.lidar.clouds.transform import to_beams
from airtruth.lidar.sources.returns import Returns
from airtruth_models.lidar.mount import Mount, from_values, to_values

from .parameters import gradients
from .planes import Noise, Planes, dot

# Cauchy's weight at this many sigmas is a half. It costs 1 % of precision on Gaussian noise.
_ROBUST_SIGMAS = 3.5
_SETTLED_SIGMAS = 0.1
_MIN_SHARE_LEFT = 0.1


@dataclass(frozen=True)
class Fit:
    """Returns that each lie on a plane. A plane in `floors` is z = 0."""

    mount: Mount
    planes: Planes
    floors: Flags
    returns: Returns
    labels: Integers

    @classmethod
    def start(cls, mount: Mount, returns: Returns, labels: Integers) -> "Fit":
        """A negative label is no plane."""
        returns, labels = returns[labels >= 0], labels[labels >= 0]
        origins_m, directions = to_beams(mount, returns)
        planes = Planes.through(origins_m + returns.range_m * directions, origins_m, labels)
        return cls(mount, planes, np.zeros(len(planes), bool), returns, labels)

    @cached_property
    def beams(self) -> tuple[Floats, Floats]:
        return to_beams(self.mount, self.returns)

    @cached_property
    def points_m(self) -> Floats:
        return self.beams[0] + self.returns.range_m * self.beams[1]

    @cached_property
    def distances_m(self) -> Floats:
        return self.planes.distances_m(self.points_m, self.labels)

    @cached_property
    def cosines(self) -> Floats:
        return -dot(self.planes.normals[:, self.labels], self.beams[1])

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(self.distances_m, self.cosines, self.returns.range_m)

    @cached_property
    def weighing(self) -> "Weighing":
        sigmas_m = self.noise.sigmas_m(self.cosines, self.returns.range_m)
        # The share of the distance that range noise explains is taken off the range.
        shifts_m = self.distances_m * self.cosines * (self.noise.range_m / sigmas_m) ** 2
        trust = cauchy((self.distances_m / sigmas_m) ** 2, _ROBUST_SIGMAS)[1]
        return Weighing(np.sqrt(trust) / sigmas_m, self.returns.range_m + shifts_m)

    @cached_property
    def system(self) -> "System":
        return System(self, self.weighing)

    @property
    def frames(self) -> Integers:
        """Of each plane."""
        frames = np.zeros(len(self.planes), np.intp)
        frames[self.labels] = self.returns.frame
        return frames

    def without(self, rows: Flags) -> tuple["Fit", Flags]:
        """A plane that would lose nearly all its returns goes too. The mask is of the rest."""
        left = np.bincount(self.labels, ~rows) > np.bincount(self.labels) * _MIN_SHARE_LEFT
        keep = ~rows & left[self.labels]
        planes = Planes(self.planes.normals[:, left], self.planes.centers_m[:, left])
        labels = (np.cumsum(left) - 1)[self.labels[keep]]
        return Fit(self.mount, planes, self.floors[left], self.returns[keep], labels), left

    def with_floors(self, floors: Flags) -> "Fit":
        normals, centers_m = self.planes.normals.copy(), self.planes.centers_m.copy()
        normals[:, floors], centers_m[2, floors] = [[0], [0], [1]], 0
        return replace(self, planes=Planes(normals, centers_m), floors=floors)


@dataclass(frozen=True)
class Weighing:
    """One over each distance's sigma, less for an outlier; and the ranges without their noise."""

    weights: Floats
    ranges_m: Floats


class System:
    """The weighted linear problem. Columns are the mount's values, then three for each plane."""

    def __init__(self, fit: Fit, weighing: Weighing) -> None:
        returns, labels = fit.returns.at_range(weighing.ranges_m), fit.labels
        layers, self.size = len(fit.mount.layer_angles_rad), len(to_values(fit.mount))
        hits_m = fit.beams[0] + returns.range_m * fit.beams[1] - fit.planes.centers_m[:, labels]
        values = np.vstack(
            [
                gradients(fit.mount, returns, fit.planes.normals[:, labels]),
                *(dot(tangent[:, labels], hits_m) for tangent in fit.planes.tangents()),
                np.ones(len(returns)),
            ]
        )
        columns = np.empty(values.shape[::-1], np.int32)
        columns[:, :2] = returns.layer[:, None] + [0, layers]
        columns[:, 2:-3] = np.arange(2 * layers, self.size)
        columns[:, -3:] = self.size + 3 * labels[:, None] + np.arange(3)
        self.jacobian: Any = sparse.csr_array(
            (
                (values * weighing.weights).T.ravel(),
                columns.ravel(),
                np.arange(0, values.size + 1, len(values)),
            ),
            shape=(len(returns), self.size + 3 * len(fit.planes)),
        )
        self.residuals = fit.distances_m * weighing.weights
        self.normal: Floats = (self.jacobian.T @ self.jacobian).toarray()
        self.gradient: Floats = self.jacobian.T @ self.residuals
        self._loose_planes = ~fit.floors.repeat(3)

    def unknowns(self, free: Flags) -> Integers:
        """The columns of the `free` values and of every plane but a floor."""
        return np.flatnonzero(np.concatenate([free, self._loose_planes]))

    def inverse(self, columns: Integers) -> Floats:
        return invert(self.normal[np.ix_(columns, columns)])

    def plane_steps(self, step: Floats) -> Floats:
        """The best for the planes, once the mount's values have taken `step`."""
        planes, steps = self.unknowns(np.zeros(self.size, bool)), np.zeros(len(self.normal))
        pull = self.gradient[planes] + self.normal[planes, : self.size] @ step
        steps[planes] = -self.inverse(planes) @ pull
        return steps[self.size :]

    @cached_property
    def reduced(self) -> NormalEquations:
        """In the mount's values alone, once the planes have taken their share."""
        own, planes = slice(self.size), self.unknowns(np.zeros(self.size, bool))
        gain = self.normal[own, planes] @ self.inverse(planes)
        return NormalEquations(
            self.normal[own, own] - gain @ self.normal[planes, own],
            self.gradient[own] - gain @ self.gradient[planes],
        )


@dataclass(frozen=True)
class Prior:
    values: Floats
    sigmas: Floats


def adjust(
    fit: Fit,
    free: Flags,
    iterations: int,
    prior: Prior | None = None,
    weighing: Weighing | None = None,
) -> tuple[Fit, bool]:
    """Reweighted Gauss-Newton on the `free` values; also whether it settled.

    After a jump of the mount or a floor every return looks like an outlier, so the first steps may
    use the `weighing` from before it.
    """
    for iteration in range(iterations):
        borrowed = weighing if iteration < 2 else None
        system = System(fit, borrowed) if borrowed else fit.system
        values, equations = np.array(to_values(fit.mount)), system.reduced
        if prior:
            equations = equations.with_prior(values - prior.values, prior.sigmas)
        variances = covariance(equations.information, free)
        step = -variances @ equations.gradient
        plane_steps = system.plane_steps(step)
        mount = from_values(fit.mount.arm, (values + step).tolist())
        fit = replace(fit, mount=mount, planes=fit.planes.moved(plane_steps.reshape(-1, 3).T))
        whole = np.concatenate([step, plane_steps])
        if not borrowed and whole @ system.normal @ whole < _SETTLED_SIGMAS**2:
            return fit, True
    return fit, False
