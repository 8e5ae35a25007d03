"""Where fixed LEDs can stand: in the image, and clear of all that the platform's LEDs sweep."""

import numpy as np
from scipy.spatial import ConvexHull

from airtruth.arrays import Floats
from airtruth.attitude.rig.description import Vector
from airtruth_device.simulation import project_leds
from airtruth_models.camera import undistort
from airtruth_models.rig import MIN_FIXED_LEDS, RigModel

from .attitudes import quaternions, spread
from .view import point_margins_px

SUGGESTED_FIXED_LEDS = 6
ATTITUDES = 2000
# Of the image's shorter side: left free at its edges and round the sweep, as a ruler and a camera
# aimed by eye need.
SPARE = 0.06
PLACES_A_SIDE = 17


def clearances_px(model: RigModel, leds_n_m: Floats) -> Floats:
    """How far outside the sweep of the platform's LEDs each point appears; negative within it."""
    swept_px = project_leds(model, quaternions(spread(ATTITUDES, model.max_tilt_deg)))
    edges = ConvexHull(swept_px.reshape(-1, 2)).equations
    standing = model.replace(leds_from_pivot_m=leds_n_m)
    xy_px = project_leds(standing, (1.0, 0.0, 0.0, 0.0))
    return np.asarray((xy_px @ edges[:, :2].T + edges[:, 2]).max(axis=1))


def suggested_places_m(model: RigModel, count: int) -> list[Vector]:
    """Places in N, level with the pivot and as far apart as the image allows. There may be room
    for fewer than `count`, or for none."""
    camera, (pivot_x, pivot_y, distance_m) = model.camera, model.pivot_in_camera_m
    spare_px = SPARE * min(camera.width_px, camera.height_px)
    shares = np.indices((PLACES_A_SIDE,) * 2).reshape(2, -1).T / (PLACES_A_SIDE - 1)
    xy_px = spare_px + shares * (np.array([camera.width_px, camera.height_px]) - 1 - 2 * spare_px)
    with np.errstate(all="ignore"):
        x, y = undistort(camera, list(xy_px.T))
        places_m = np.column_stack([x * distance_m - pivot_x, pivot_y - y * distance_m, 0 * x])
        free = point_margins_px(model, places_m.T) > spare_px / 2
        free &= clearances_px(model, places_m) > spare_px / 2
    places_m, xy_px = places_m[free], xy_px[free]
    if len(places_m) < MIN_FIXED_LEDS:
        return []
    # The corners come first, since turn and zoom show best far from the middle.
    out_px = xy_px - np.array([camera.width_px, camera.height_px]) / 2
    corners = np.argmax(out_px @ np.array([[1, -1, 1, -1], [1, -1, -1, 1]]), axis=0)
    chosen = list(dict.fromkeys(corners.tolist()))[:count]
    while len(chosen) < min(count, len(places_m)):
        gaps_px = np.linalg.norm(xy_px[:, None] - xy_px[chosen], axis=2).min(axis=1)
        chosen.append(int(np.argmax(gaps_px * (out_px**2).sum(axis=1))))
    chosen.sort(key=lambda i: np.arctan2(places_m[i, 1], places_m[i, 0]))
    return [(x, y, z) for x, y, z in (np.round(places_m[chosen], 3) + 0.0).tolist()]
