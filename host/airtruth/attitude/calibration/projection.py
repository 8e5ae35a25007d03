"""Every LED's pixel in every frame, and its analytic derivatives.

Attitudes are (frames, 3, 3) matrices from B to N. A pixel is one complex number, x + iy, and an LED
without a spot is NaN.
"""

import numpy as np

from airtruth.arrays import Array
from airtruth_models.camera import Camera, lens_gradients, project, project_gradients, undistort
from airtruth_models.rotation import cross

from .parameters import Geometry

C_FROM_N = np.array([1.0, -1.0, -1.0])
# The rows of `derivatives`: the lens and the pivot, the LED's own place, a turn about N's axes.
SHARED, BY_PIVOT, BY_LED, BY_TURN = slice(0, 12), slice(9, 12), slice(12, 15), slice(15, 18)


def as_complex(xy_px: Array) -> Array:
    return np.asarray(xy_px[..., 0] + 1j * xy_px[..., 1])


def stacked(pixels_px: Array) -> Array:
    """(frames, 2 leds): every x and then every y, as in `by_frame`."""
    return np.concatenate([pixels_px.real, pixels_px.imag], axis=-1)


def pixels(
    geometry: Geometry,
    attitudes: Array,
    shifts_m: Array | None = None,
    turns_rad: Array | None = None,
) -> Array:
    """(frames, leds), without the lens's field. `shifts_m` moves the pivot in each frame, and
    `turns_rad` (3, frames, leds) turns each LED on a little, about N's axes."""
    u, v = project(geometry.camera, _points(geometry, attitudes, shifts_m, turns_rad)[1])
    return np.asarray(u + 1j * v)


def in_image(camera: Camera, pixels_px: Array) -> Array:
    x, y = pixels_px.real + 0.5, pixels_px.imag + 0.5
    return np.asarray((x >= 0) & (x <= camera.width_px) & (y >= 0) & (y <= camera.height_px))


def derivatives(
    geometry: Geometry,
    attitudes: Array,
    shifts_m: Array | None = None,
    turns_rad: Array | None = None,
) -> Array:
    """(18, 2, frames, leds): of each pixel's x and y, for the arguments of `pixels`."""
    arms, points = _points(geometry, attitudes, shifts_m, turns_rad)
    rows = np.zeros((BY_TURN.stop, 2, *arms[0].shape))
    for row, (by_x, by_y) in zip(rows, lens_gradients(geometry.camera, points), strict=False):
        row[0], row[1] = by_x, by_y
    _fill_pose(geometry.camera, arms, points, rows[BY_PIVOT], rows[BY_TURN])
    by_arm = [rows[BY_PIVOT][axis] * C_FROM_N[axis] for axis in range(3)]
    if turns_rad is not None:
        by_arm = _turned(by_arm, -turns_rad)
        rows[BY_TURN] = _turned(list(rows[BY_TURN]), -turns_rad)
    for axis in range(3):
        for k in range(3):
            rows[BY_LED][axis] += by_arm[k] * attitudes[:, k, axis, None]
    return rows


def pose_derivatives(geometry: Geometry, attitudes: Array, shifts_m: Array | None = None) -> Array:
    """(6, 2, frames, leds): by a turn about N's axes, then by the pivot."""
    arms, points = _points(geometry, attitudes, shifts_m)
    rows = np.empty((6, 2, *arms[0].shape))
    _fill_pose(geometry.camera, arms, points, rows[3:], rows[:3])
    return rows


def by_frame(rows: Array) -> Array:
    """(k, 2, frames, leds) as (frames, k, 2 leds)."""
    return rows.transpose(2, 0, 1, 3).reshape(rows.shape[2], len(rows), 2 * rows.shape[3])


def rays(camera: Camera, pixels_px: Array) -> Array:
    """The direction in C of each pixel, with z = 1, along a new last axis."""
    x, y = undistort(camera, (pixels_px.real, pixels_px.imag))
    return np.stack([x, y, np.ones(x.shape)], axis=-1)


def _points(
    geometry: Geometry, attitudes: Array, shifts_m: Array | None, turns_rad: Array | None = None
) -> tuple[list[Array], list[Array]]:
    """Components of the LEDs from the pivot in N, and from the camera in C."""
    arms = [attitudes[:, axis] @ geometry.leds_m.T for axis in range(3)]
    if turns_rad is not None:
        arms = _turned(arms, turns_rad)
    pivot_m = geometry.pivot_m if shifts_m is None else (geometry.pivot_m + shifts_m).T[..., None]
    depth_m = np.maximum(pivot_m[2] - arms[2], 1e-6)
    return arms, [pivot_m[0] + arms[0], pivot_m[1] - arms[1], depth_m]


def _turned(vector: list[Array], turns_rad: Array) -> list[Array]:
    """To second order in the turn."""
    first = cross(list(turns_rad), vector)
    second = cross(list(turns_rad), first)
    return [vector[axis] + first[axis] + second[axis] / 2 for axis in range(3)]


def _fill_pose(
    camera: Camera, arms: list[Array], points: list[Array], by_pivot: Array, by_turn: Array
) -> None:
    x, y, z = arms
    for axis, (gx, gy, gz) in enumerate(project_gradients(camera, points)):
        by_pivot[0, axis], by_pivot[1, axis], by_pivot[2, axis] = gx, gy, gz
        by_turn[0, axis] = z * gy - y * gz
        by_turn[1, axis] = z * gx + x * gz
        by_turn[2, axis] = -x * gy - y * gx
