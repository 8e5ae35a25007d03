"""Fits the mount, the stops and the planes together to labelled returns.

A residual is the distance from the plane over that distance's own sigma. With range noise alone
that is the measured range less the foreseen one, so a fit gains nothing by turning beams to graze
the planes. Derivatives are taken where the beam meets the plane, and not at the noisy point, which
would correlate them with the residuals and bias the fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from airtruth.arrays import Flags, Floats, Integers
from airtruth.least_squares import Blocks, NormalEquations, Step, cauchy, covariance
from airtruth.lidar.sources.returns import Returns
from airtruth_models.lidar.mount import Mount

from .parameters import gradients, mount_of, values_of
from .planes import MIN_COSINE, ROBUST_SIGMAS, Noise, Planes, dot
from .stops import PARTS, Stops

_SETTLED_SIGMAS = 0.1
_MIN_SHARE_LEFT = 0.1


@dataclass(frozen=True)
class PlaneFit:
    """Returns that each lie on a plane. A plane in `floors` is z = 0."""

    mount: Mount
    stops: Stops
    planes: Planes
    floors: Flags
    returns: Returns
    labels: Integers

    @classmethod
    def start(cls, mount: Mount, stops: Stops, returns: Returns, labels: Integers) -> "PlaneFit":
        """A negative label is no plane."""
        returns, labels = returns[labels >= 0], labels[labels >= 0]
        origins_m, directions = stops.beams(mount, returns)
        planes = Planes.through(origins_m + returns.range_m * directions, origins_m, labels)
        return cls(mount, stops, planes, np.zeros(len(planes), bool), returns, labels)

    @cached_property
    def beams(self) -> tuple[Floats, Floats]:
        return self.stops.beams(self.mount, self.returns)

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
        shifts_m = self.distances_m / np.maximum(self.cosines, MIN_COSINE)
        trust = cauchy((self.distances_m / sigmas_m) ** 2, ROBUST_SIGMAS)[1]
        return Weighing(np.sqrt(trust) / sigmas_m, self.returns.range_m + shifts_m)

    @cached_property
    def system(self) -> "System":
        return System.of(self, self.weighing)

    @property
    def frames(self) -> Integers:
        """Of each plane."""
        frames = np.zeros(len(self.planes), np.intp)
        frames[self.labels] = self.returns.frame
        return frames

    def without(self, rows: Flags) -> tuple["PlaneFit", Flags]:
        """A plane that would lose nearly all its returns goes too. The mask is of the rest."""
        left = np.bincount(self.labels, ~rows) > np.bincount(self.labels) * _MIN_SHARE_LEFT
        keep = ~rows & left[self.labels]
        planes = Planes(self.planes.normals[:, left], self.planes.centers_m[:, left])
        labels = (np.cumsum(left) - 1)[self.labels[keep]]
        return PlaneFit(
            self.mount, self.stops, planes, self.floors[left], self.returns[keep], labels
        ), left

    def with_floors(self, floors: Flags) -> "PlaneFit":
        normals, centers_m = self.planes.normals.copy(), self.planes.centers_m.copy()
        normals[:, floors], centers_m[2, floors] = [[0], [0], [1]], 0
        return replace(self, planes=Planes(normals, centers_m), floors=floors)


@dataclass(frozen=True)
class Weighing:
    """One over each distance's sigma, less for an outlier; and the ranges to the planes."""

    weights: Floats
    ranges_m: Floats


@dataclass(frozen=True)
class System:
    """The weighted linear problem.

    Its columns are the mount's `size` values, then six for each stop, then three for each plane.
    An `inflation` says how many times less the returns are worth than their noise suggests.
    """

    jacobian: Any
    residuals: Floats
    normal: Floats
    size: int
    stops: Stops

    @classmethod
    def of(cls, fit: PlaneFit, weighing: Weighing) -> "System":
        returns, labels, stops = fit.returns.at_range(weighing.ranges_m), fit.labels, fit.stops
        layers, size = len(fit.mount.layer_angles_rad), len(values_of(fit.mount))
        first_plane = size + stops.errors.size
        normals = fit.planes.normals[:, labels]
        hits_m = fit.beams[0] + returns.range_m * fit.beams[1]
        by_mount = gradients(fit.mount, returns, stops.turned(normals, returns.stop, back=True))
        by_turn = np.cross(hits_m - stops.true_places_m[:, returns.stop], normals, axis=0)
        by_plane = np.vstack([fit.planes.along_m(hits_m, labels), np.ones(len(returns))])
        # A declared floor does not move.
        values = np.vstack([by_mount, normals, by_turn, by_plane * ~fit.floors[labels]])
        columns = np.empty(values.shape[::-1], np.int32)
        columns[:, :2] = returns.layer[:, None] + [0, layers]
        columns[:, 2 : len(by_mount)] = np.arange(2 * layers, size)
        columns[:, len(by_mount) : -3] = size + PARTS * returns.stop[:, None] + np.arange(PARTS)
        columns[:, -3:] = first_plane + 3 * labels[:, None] + np.arange(3)
        jacobian: Any = sparse.csr_array(
            (
                (values * weighing.weights).T.ravel(),
                columns.ravel(),
                np.arange(0, values.size + 1, len(values)),
            ),
            shape=(len(returns), first_plane + 3 * len(fit.planes)),
        )
        jacobian.eliminate_zeros()
        residuals = fit.distances_m * weighing.weights
        return cls(jacobian, residuals, (jacobian.T @ jacobian).toarray(), size, stops)

    def shared(self, free: Flags) -> Flags:
        """The mask of the `free` values and of the stops' errors."""
        return np.concatenate([free, np.ones(self.stops.errors.size, bool)])

    def change(self, step: Step) -> Floats:
        """Of the residuals."""
        return np.asarray(self.jacobian @ np.concatenate([step.shared, step.local.ravel()]))

    def of_returns(self, inflation: float) -> NormalEquations:
        """The mount and the stops are shared, and each plane is a block."""
        shared = self.size + self.stops.errors.size
        normal, gradient = self.normal / inflation**2, self.residuals @ self.jacobian / inflation**2
        planes = np.arange(shared, len(normal)).reshape(-1, 3)
        blocks = Blocks(
            normal[planes[:, :, None], planes[:, None]], normal[planes, :shared], gradient[planes]
        )
        return NormalEquations(normal[:shared, :shared], gradient[:shared], blocks)

    def equations(self, inflation: float, prior: "Prior | None" = None) -> NormalEquations:
        """Those of the returns, of the recorded poses, and of any prior on the mount."""
        offsets, sigmas = prior or (np.zeros(self.size), np.full(self.size, np.inf))
        return self.of_returns(inflation).with_prior(
            np.concatenate([offsets, self.stops.errors.ravel()]),
            np.concatenate([sigmas, np.tile(self.stops.sigmas, len(self.stops))]),
        )

    def of_mount(self, inflation: float) -> NormalEquations:
        """In the mount's values alone, once the planes and the stops have taken their share."""
        information, gradient = self.equations(inflation).reduced()
        own, rest = slice(self.size), slice(self.size, None)
        stops = Blocks(
            information[None, rest, rest], information[None, rest, own], gradient[None, rest]
        )
        return NormalEquations(
            *NormalEquations(information[own, own], gradient[own], stops).reduced()
        )

    def variances(self, free: Flags) -> Floats:
        """Of all the columns, under independent noise."""
        normal, poses = self.normal.copy(), self.size + np.arange(self.stops.errors.size)
        normal[poses, poses] += np.tile(self.stops.sigmas, len(self.stops)) ** -2
        moving = normal.diagonal() > 0
        moving[: self.size] &= free
        return covariance(normal, moving)


class Prior(NamedTuple):
    """How far the mount's values are from the given ones, and how far they may be."""

    offsets: Floats
    sigmas: Floats


def adjust(
    fit: PlaneFit,
    free: Flags,
    iterations: int,
    inflation: float = 1.0,
    near: tuple[Mount, Floats] | None = None,
    weighing: Weighing | None = None,
) -> tuple[PlaneFit, bool]:
    """Reweighted Gauss-Newton on the `free` values; also whether it settled.

    `near` is a prior: a mount, and the sigmas of its values. After a jump of the mount or a floor
    every return looks like an outlier, so the first steps may use the `weighing` from before it.
    """
    for iteration in range(iterations):
        borrowed = weighing if iteration < 2 else None
        system = System.of(fit, borrowed) if borrowed else fit.system
        values = values_of(fit.mount)
        prior = Prior(values - values_of(near[0]), near[1]) if near else None
        equations = system.equations(inflation, prior)
        step = equations.step(free=system.shared(free))
        fit = replace(
            fit,
            mount=mount_of(fit.mount.arm, values + step.shared[: len(free)]),
            stops=fit.stops.moved(step.shared[len(free) :]),
            planes=fit.planes.moved(step.local.T),
        )
        if not borrowed and equations.decrease(step) < _SETTLED_SIGMAS**2:
            return fit, True
    return fit, False
