"""Every LED's pixel in every frame, and its analytic derivatives.

Attitudes are (frames, 3, 3) matrices from B to N. A pixel is one complex number, x + iy, and an LED
without a spot is NaN.
"""

import numpy as np

from airtruth.arrays import Array
from airtruth_models.camera import Camera, distortion, project, project_gradients

from .parameters import Geometry

C_FROM_N = np.array([1.0, -1.0, -1.0])
# The rows of `derivatives`: the lens and the pivot, the LED's own place, a turn about N's axes.
SHARED, BY_PIVOT, BY_LED, BY_TURN = slice(0, 10), slice(7, 10), slice(10, 13), slice(13, 16)


def as_complex(xy_px: Array) -> Array:
    return np.asarray(xy_px[..., 0] + 1j * xy_px[..., 1])


def pixels(geometry: Geometry, attitudes: Array, shifts_m: Array | None = None) -> Array:
    """(frames, leds). `shifts_m` moves the pivot in each frame."""
    u, v = project(geometry.camera, _points(geometry, attitudes, shifts_m)[1])
    return np.asarray(u + 1j * v)


def in_image(camera: Camera, pixels_px: Array) -> Array:
    x, y = pixels_px.real + 0.5, pixels_px.imag + 0.5
    return np.asarray((x >= 0) & (x <= camera.width_px) & (y >= 0) & (y <= camera.height_px))


def derivatives(geometry: Geometry, attitudes: Array) -> Array:
    """(16, 2, frames, leds): of each pixel's x and y."""
    arms, points = _points(geometry, attitudes, None)
    rows = np.zeros((16, 2, *arms[0].shape))
    normalised = np.array(points[:2]) / points[2]
    radius2 = normalised[0] ** 2 + normalised[1] ** 2
    gain = distortion(geometry.camera, radius2)[0]
    for axis in range(2):
        rows[axis, axis] = gain * normalised[axis]
        rows[2 + axis, axis] = 1.0
        rows[4, axis] = geometry.camera.focal_px[axis] * normalised[axis] * radius2
    rows[5] = rows[4] * radius2
    rows[6] = rows[5] * radius2
    _fill_pose(geometry.camera, arms, points, rows[BY_PIVOT], rows[BY_TURN])
    to_camera = attitudes * C_FROM_N[:, None]
    for axis in range(3):
        for k in range(3):
            rows[BY_LED][axis] += rows[BY_PIVOT][k] * to_camera[:, k, axis, None]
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
    x = (pixels_px.real - camera.center_px[0]) / camera.focal_px[0]
    y = (pixels_px.imag - camera.center_px[1]) / camera.focal_px[1]
    seen2, scale = x * x + y * y, np.ones(x.shape)
    for _ in range(8 if any(camera.radial) else 0):
        radius2 = seen2 * scale**2
        gain, slope = distortion(camera, radius2)
        # The limits keep pixels beyond the fold of the polynomial finite.
        step = (scale * gain - 1) / np.maximum(gain + 2 * slope * radius2, 0.2)
        scale = np.clip(scale - step, 0.3, 3.0)
    return np.stack([x * scale, y * scale, np.ones(x.shape)], axis=-1)


def _points(
    geometry: Geometry, attitudes: Array, shifts_m: Array | None
) -> tuple[list[Array], list[Array]]:
    """Components of the LEDs from the pivot in N, and from the camera in C."""
    arms = [attitudes[:, axis] @ geometry.leds_m.T for axis in range(3)]
    pivot_m = geometry.pivot_m if shifts_m is None else (geometry.pivot_m + shifts_m).T[..., None]
    depth_m = np.maximum(pivot_m[2] - arms[2], 1e-6)
    return arms, [pivot_m[0] + arms[0], pivot_m[1] - arms[1], depth_m]


def _fill_pose(
    camera: Camera, arms: list[Array], points: list[Array], by_pivot: Array, by_turn: Array
) -> None:
    x, y, z = arms
    for axis, (gx, gy, gz) in enumerate(project_gradients(camera, points)):
        by_pivot[0, axis], by_pivot[1, axis], by_pivot[2, axis] = gx, gy, gz
        by_turn[0, axis] = z * gy - y * gz
        by_turn[1, axis] = z * gx + x * gz
        by_turn[2, axis] = -x * gy - y * gx
