"""Whether every LED stays in the image, and apart from the others, over the whole tilt range."""

from itertools import product
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Floats
from airtruth_models.attitude import led_pixel, to_camera
from airtruth_models.camera import Camera, project
from airtruth_models.rig import RigModel
from airtruth_models.rotation import rotate

from .attitudes import quaternions, spread, tilt_deg

# The margin of a point that has no image at all.
UNSEEN_PX = -1e6


class ClosestPair(NamedTuple):
    leds: tuple[int, int]
    gap_px: float
    tilt_deg: float


def margins_px(model: RigModel, wxyz: Floats) -> Floats:
    """How far inside the image, and outside its masks, each LED is: (attitudes, LEDs)."""
    leds_m: Floats = np.transpose(model.leds_from_pivot_m)
    return point_margins_px(model, np.array(rotate(list(wxyz.T[..., None]), list(leds_m))))


def least_margins_px(model: RigModel, max_tilt_deg: float) -> Floats:
    """Each LED's least margin over every yaw, and every tilt up to the one given.

    An LED sweeps a band of a sphere about the pivot, so two angles cover all attitudes.
    """
    azimuth = np.radians(np.arange(360.0))[:, None]
    reach = np.radians(max_tilt_deg)
    # The image's edge is nearest at a rim of the band or at its equator; a mask can be anywhere.
    steps = 129 if model.detector.masks_px else 17
    least = []
    for x, y, z in model.leds_from_pivot_m:
        level = np.arctan2(np.hypot(x, y), z)
        polar = np.linspace(max(level - reach, 0), min(level + reach, np.pi), steps)
        ring = np.sin(polar)
        unit = np.broadcast_arrays(ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar))
        least.append(point_margins_px(model, np.linalg.norm([x, y, z]) * np.array(unit)).min())
    return np.array(least)


def clear_tilt_deg(model: RigModel, margin_px: float) -> float | None:
    """The tilt, up to the rig's limit, within which all LEDs keep the margin; None if none is."""

    def is_clear(tilt: float) -> bool:
        return bool(least_margins_px(model, tilt).min() >= margin_px)

    low, high = 0.0, model.max_tilt_deg
    if is_clear(high):
        return high
    if not is_clear(low):
        return None
    while high - low > 0.1:
        middle = (low + high) / 2
        low, high = (middle, high) if is_clear(middle) else (low, middle)
    return low


def closest_pair(model: RigModel) -> ClosestPair:
    """The two LEDs whose images come nearest.

    One LED passes behind another only in a narrow range of attitudes, which samples would miss, so
    each pair's best sample is refined by a pattern search.
    """
    leds_m: Floats = np.array(model.leds_from_pivot_m)
    first, second = np.triu_indices(len(leds_m), 1)
    limit_rad = np.radians(model.max_tilt_deg)

    def gaps_px(angles_rad: Floats) -> Floats:
        q = list(np.moveaxis(quaternions(angles_rad), -1, 0))
        a, b = (led_pixel(model, q, list(leds_m[leds].T)) for leds in (first, second))
        return np.asarray(np.hypot(a[0] - b[0], a[1] - b[1]))

    samples = spread(200, model.max_tilt_deg)
    best = samples[gaps_px(samples[:, None]).argmin(axis=0)]
    moves = np.array(list(product((0, -1, 1), repeat=3)))[:, None] * [1, limit_rad, limit_rad]
    for step in 0.4 * 0.7 ** np.arange(20):
        tried = best + step * moves
        lean = tried[..., 1:]
        lean *= limit_rad / np.maximum(np.linalg.norm(lean, axis=-1, keepdims=True), limit_rad)
        best = tried[gaps_px(tried).argmin(axis=0), np.arange(len(first))]
    gaps = gaps_px(best)
    pair = gaps.argmin()
    leds = (int(first[pair]), int(second[pair]))
    return ClosestPair(leds, float(gaps[pair]), float(tilt_deg(quaternions(best[pair]))))


def point_margins_px(model: RigModel, points_n_m: Floats) -> Floats:
    """The margins of points in N, given components first."""
    camera = model.camera
    x, y, z = to_camera(model.pivot_in_camera_m, list(points_n_m))
    depth_m = np.maximum(z, 1e-9)
    u, v = project(camera, (x, y, depth_m))
    margin = np.minimum.reduce([u, v, camera.width_px - 1 - u, camera.height_px - 1 - v])
    for left, top, right, bottom in model.detector.masks_px:
        outside = np.maximum.reduce([left - u, top - v, u - right, v - bottom])
        margin = np.minimum(margin, outside)
    imaged = (z > 0) & ((x * x + y * y) / depth_m**2 < _fold_radius2(camera))
    return np.where(imaged, np.maximum(margin, UNSEEN_PX), UNSEEN_PX)


def _fold_radius2(camera: Camera) -> float:
    """Past this squared radius the distortion polynomial turns back, and describes no lens."""
    k1, k2, k3 = camera.radial
    roots = np.roots([7 * k3, 5 * k2, 3 * k1, 1.0])
    return float(min((r.real for r in roots if r.imag == 0 and r.real > 0), default=np.inf))
