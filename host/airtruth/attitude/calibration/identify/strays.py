"""Finds spots that ride on the platform where the rig has no LED."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from airtruth.arrays import Array
from airtruth.attitude.calibration.fit import RigFit
from airtruth.attitude.calibration.projection import C_FROM_N, rays

MAX_FRAMES = 200


class Stray(NamedTuple):
    share: float  # of the frames searched
    offset_m: Array  # from the LED, in B


def stray_near(fit: RigFit, spare_px: Array, frames: Array, led: int) -> Stray:
    """The place, level with an LED, where the unused spots of these frames gather most."""
    frames = frames[:: 1 + len(frames) // MAX_FRAMES]
    geometry, normal = fit.geometry, fit.parameters.plane[:, 2]
    rows, columns = np.nonzero(~np.isnan(spare_px[frames]))
    if not len(rows):
        return Stray(0.0, np.zeros(3))
    attitudes = fit.state.attitudes[frames[rows]]
    directions = rays(geometry.camera, spare_px[frames[rows], columns]) * C_FROM_N
    directions = np.einsum("ni,nij->nj", directions, attitudes)
    cameras_m = -(geometry.pivot_m * C_FROM_N) @ attitudes - geometry.leds_m[led]
    rises = directions @ normal
    along = -(cameras_m @ normal) / np.copysign(np.maximum(np.abs(rises), 1e-6), rises)
    points_m = cameras_m + directions * along[:, None]
    tree = cKDTree(points_m)
    counts = tree.query_ball_point(points_m, 0.025 * fit.parameters.radius_m, return_length=True)
    # Of several such places, the nearest is likeliest to be this LED.
    best = np.flatnonzero(counts >= 0.7 * counts.max())
    nearest = best[np.linalg.norm(points_m[best], axis=1).argmin()]
    near = tree.query_ball_point(points_m[nearest], 0.025 * fit.parameters.radius_m)
    return Stray(float(counts.max() / len(frames)), np.median(points_m[near], axis=0))
