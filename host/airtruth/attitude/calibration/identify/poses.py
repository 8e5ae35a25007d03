"""Guesses at a frame's pose, under a prior on the pivot, and how well each explains the spots."""

from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.calibration.parameters import Geometry
from airtruth.attitude.calibration.projection import C_FROM_N, by_frame, pixels, pose_derivatives
from airtruth.least_squares import invert
from airtruth.rotations import turn_matrices

from .matching import match, matched

# The odds that an LED shows.
_ODDS_OF_SHOWING = 4.0


class Poses(NamedTuple):
    frame: Array  # (n,), the row of spots that each belongs to
    attitudes: Array  # (n, 3, 3)
    shifts_m: Array  # (n, 3), of the pivot, in C

    def take(self, which: Array) -> "Poses":
        return Poses(self.frame[which], self.attitudes[which], self.shifts_m[which])

    def pixels(self, geometry: Geometry) -> Array:
        return pixels(geometry, self.attitudes, self.shifts_m)

    @staticmethod
    def join(parts: "list[Poses]") -> "Poses":
        return Poses(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class Tolerance(NamedTuple):
    """How wrong the geometry may be: 1 sigma."""

    spot_px: float
    pivot_m: float


def step_towards(
    geometry: Geometry, poses: Poses, errors_px: Array, weights: Array, tolerance: Tolerance
) -> Poses:
    """One Gauss-Newton step on predicted less wanted pixels. NaN has no weight."""
    roots = np.sqrt(np.where(np.isnan(errors_px), 0.0, weights)) / tolerance.spot_px
    errors_px = np.nan_to_num(errors_px)
    derivatives = pose_derivatives(geometry, poses.attitudes, poses.shifts_m)
    rows = by_frame(np.concatenate([derivatives, [[errors_px.real, errors_px.imag]]]) * roots)
    sums = rows[:, :6] @ rows.swapaxes(1, 2)
    # Turns are damped, since a flat layout seen head-on hardly shows its tilt.
    information = sums[..., :6] + np.diag(np.repeat([0.2, tolerance.pivot_m], 3) ** -2.0)
    sums[:, 3:, 6] += poses.shifts_m / tolerance.pivot_m**2
    step = -(invert(information) @ sums[..., 6:])[..., 0]
    attitudes = turn_matrices(step[:, :3]) @ poses.attitudes
    return Poses(poses.frame, attitudes, poses.shifts_m + step[:, 3:])


def settle(
    geometry: Geometry, poses: Poses, spots_px: Array, tolerance: Tolerance, steps: int
) -> tuple[Poses, Array]:
    """Matches and refits in turn. Also returns each pose's log odds against stray light."""
    own_px = spots_px[poses.frame]
    area_px2 = 8 * np.var(pixels(geometry, np.eye(3)[None])) + 100 * tolerance.spot_px**2
    density = np.sum(~np.isnan(own_px), axis=1, keepdims=True) / area_px2
    peak = _ODDS_OF_SHOWING / (2 * np.pi * tolerance.spot_px**2 * density)
    for step in range(steps + 1):
        predicted_px = poses.pixels(geometry)
        indices = match(predicted_px, own_px, 5 * tolerance.spot_px)
        errors_px = predicted_px - matched(own_px, indices)
        squared = np.nan_to_num(np.abs(errors_px / tolerance.spot_px) ** 2, nan=np.inf)
        if step < steps:
            poses = step_towards(geometry, poses, errors_px, 1 / (1 + squared / 6), tolerance)
    strain = np.sum((poses.shifts_m / tolerance.pivot_m) ** 2, axis=1)
    return poses, np.log1p(peak * np.exp(-squared / 2)).sum(axis=1) - strain / 2


def transfer(poses: Poses, old: Geometry, new: Geometry, tolerance: Tolerance) -> Poses:
    """The poses that put the new geometry's LEDs nearest to where the old one had them."""
    wanted_px = poses.pixels(old)
    poses = poses._replace(shifts_m=np.zeros_like(poses.shifts_m))
    for _ in range(3):
        poses = step_towards(new, poses, poses.pixels(new) - wanted_px, np.ones(1), tolerance)
    return poses


def leaning_the_other_way(geometry: Geometry, poses: Poses) -> Poses:
    """A flat layout looks nearly the same when it leans as far the other way."""
    centre_m = geometry.leds_m.mean(axis=0)
    normal = np.linalg.svd(geometry.leds_m - centre_m)[2][2]
    view = geometry.pivot_m * C_FROM_N / np.linalg.norm(geometry.pivot_m)
    in_depth, in_plane = (np.eye(3) - 2 * np.outer(axis, axis) for axis in (view, normal))
    attitudes = in_depth @ poses.attitudes @ in_plane
    shifts_m = poses.shifts_m + (poses.attitudes - attitudes) @ centre_m * C_FROM_N
    return Poses(poses.frame, attitudes, shifts_m)


def ranks(frame: Array, scores: Array) -> Array:
    """Each pose's place among those of its frame, with 0 the best."""
    order = np.lexsort((-scores, frame))
    places = np.empty(len(frame), int)
    places[order] = np.arange(len(frame)) - np.searchsorted(frame[order], frame[order])
    return places
