"""The fixed LEDs in a calibration: found by standing still, and used to steady the image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig, vector
from airtruth_models.rig import MIN_FIXED_LEDS, FixedLeds

from .camera_motion import SMOOTHED_FRAMES, camera_motion, median, similarity, smoothed
from .coverage import differs
from .identify.bootstrap import px_per_m
from .identify.labels import MAX_SPOTS
from .identify.matching import NONE, match, matched, padded, unmatched
from .parameters import Geometry, Parameters
from .projection import as_complex, pixels

# A spot stands still if this share of the different views has one within this distance.
STILL_SHARE, STILL_PX, LEAST_VIEWS, MOST_VIEWS = 0.2, 2.0, 12, 100
# It is then followed this far, which is as far as tracking corrects.
FOLLOW_PX = 20.0
# How far from the ruler's place a fixed LED is sought: before the rig is calibrated, after, and
# once the ruler's frame has been laid on the spots.
ROUGH_REACH_M, REACH_M, RULER_M = 0.15, 0.07, 0.03
OUTLIER_SIGMAS = 6.0
# The lens is not yet known, so a movement is taken out only to about this share.
MOVE_ERROR = 0.02
# A fixed LED has been knocked if it is out of place by this much, and by this share of the camera's
# movement, in this share of its frames.
KNOCKED_PX, KNOCKED_SHARE = 0.2, 0.1


@dataclass(frozen=True)
class Anchors:
    """The spots that stand still, as they are at the end of the recording."""

    places_px: Array  # complex
    last_s: Array  # when each was last seen
    knocked: Array
    drift_px: float  # the furthest that they moved together

    def named(self, rig: Rig, since_s: float) -> tuple[FixedLeds, list[str]]:
        """Which of a calibrated rig's fixed LEDs each is, and warnings. A spot that was not seen
        after `since_s` is of no use, since the camera jumped then."""
        geometry = Parameters(rig).nominal
        expected_px, scale = _expected_px(rig, geometry), px_per_m(geometry)
        usable = np.flatnonzero(self.last_s >= since_s)
        places_px = self.places_px[usable]
        leds, spots = _pairs(expected_px, places_px, REACH_M * scale)
        if len(leds) > MIN_FIXED_LEDS:
            slide, gain = similarity(expected_px[leds], places_px[None, spots], np.ones(1))
            leds, spots = _pairs(slide[0] + gain[0] * expected_px, places_px, RULER_M * scale)
        seen_px: list[tuple[float, ...]] = [()] * len(expected_px)
        for led, place_px in zip(leds, places_px[spots], strict=True):
            seen_px[led] = vector(np.round([place_px.real, place_px.imag], 5))
        warnings = [
            f"fixed LED {led + 1} moved during the recording. Its last place is kept. Fasten it."
            for led in leds[self.knocked[usable[spots]]]
        ]
        if lost := [str(led + 1) for led, px in enumerate(seen_px) if not px]:
            enough = len(leds) >= MIN_FIXED_LEDS
            warnings.append(
                f"not found: fixed LED {', '.join(lost)}. "
                f"{'Tracking uses the others' if enough else 'Too few are left to take drift out'}"
                ". Check that each is lit, in view, and within 1 cm of its place in [fixed] "
                "leds_m, which is in N: from the pivot, x right and y up in the image."
            )
        return rig.fixed.replace(seen_px=tuple(seen_px)), warnings


def steadied(start: Rig, frames: Sequence[Array], times_s: Array) -> tuple[list[Array], Anchors]:
    """The frames without the fixed LEDs' spots, and without the camera's movement."""
    places_px = _still_places_px(start, frames) if start.fixed.leds_m else np.empty(0, complex)
    if not len(places_px):
        return list(frames), Anchors(places_px, np.empty(0), np.empty(0, bool), 0.0)
    order = np.argsort(times_s, kind="stable")
    spots_px = padded([frames[i][:MAX_SPOTS] for i in order])
    indices = match(np.tile(places_px, (len(frames), 1)), spots_px, FOLLOW_PX)
    seen_px = matched(spots_px, indices)
    motion = camera_motion(start.camera, seen_px)
    steady_px, noise_px = motion.undone(seen_px), motion.noise_px
    moves_px = np.abs(median(steady_px - seen_px))
    drift_px = moves_px.max()

    ends_px, knocked, own = (
        np.empty_like(places_px),
        np.zeros(len(places_px), bool),
        indices != NONE,
    )
    for k, column_px in enumerate(steady_px.T):
        column_px = column_px[own[:, k]]
        local_px = smoothed(column_px, 2 * SMOOTHED_FRAMES + 1)
        # A platform's LED may pass by while a fixed one is hidden, but it does not stay.
        stays = np.abs(column_px - local_px) <= OUTLIER_SIGMAS * noise_px
        stays |= not stays.any()
        gaps_px = np.abs(column_px - median(column_px[stays][-SMOOTHED_FRAMES:]))
        near = gaps_px <= max(OUTLIER_SIGMAS * noise_px, gaps_px.min())
        # The further a sighting had to be moved, the less exactly.
        doubts_px = np.hypot(noise_px, MOVE_ERROR * moves_px[own[:, k]])
        ends_px[k] = np.average(column_px, weights=near / doubts_px**4)
        far = gaps_px[stays] > max(KNOCKED_PX, KNOCKED_SHARE * drift_px, OUTLIER_SIGMAS * noise_px)
        knocked[k] = far.mean() > KNOCKED_SHARE
        own[own[:, k], k] = np.abs(column_px - local_px) <= max(STILL_PX, OUTLIER_SIGMAS * noise_px)

    rest_px = motion.undone(unmatched(spots_px, np.where(own, indices, NONE)))
    cleaned = list(frames)
    for frame, row_px in zip(order, rest_px, strict=True):
        row_px = row_px[~np.isnan(row_px)]
        if len(frames[frame]) <= MAX_SPOTS:
            cleaned[frame] = np.column_stack([row_px.real, row_px.imag])
    last_s = np.max(np.where(own, times_s[order, None], -np.inf), axis=0)
    return cleaned, Anchors(ends_px, last_s, knocked, float(drift_px))


def _expected_px(rig: Rig, geometry: Geometry) -> Array:
    return np.asarray(
        pixels(geometry._replace(leds_m=np.array(rig.fixed.leds_m)), np.eye(3)[None])[0]
    )


def _still_places_px(start: Rig, frames: Sequence[Array]) -> Array:
    views: list[Array] = []
    for frame in frames[:: 1 + len(frames) // (10 * MOST_VIEWS)]:
        if 0 < len(frame) <= MAX_SPOTS and (
            not views or differs(frame, views[-1], len(start.fixed.leds_m))
        ):
            views.append(frame)
    if len(views) < LEAST_VIEWS:
        return np.empty(0, complex)
    views, geometry = views[:: 1 + len(views) // MOST_VIEWS], Parameters(start).nominal
    points = np.concatenate(views)
    gaps_px = np.abs(as_complex(points)[:, None] - _expected_px(start, geometry)).min(axis=1)
    points = points[gaps_px < ROUGH_REACH_M * px_per_m(geometry)]
    counts = cKDTree(points).query_ball_point(points, STILL_PX, return_length=True)
    points_px, places_px = as_complex(points), []
    while counts.max(initial=0) >= max(STILL_SHARE * len(views), LEAST_VIEWS / 2):
        places_px.append(points_px[counts.argmax()])
        counts[np.abs(points_px - places_px[-1]) < FOLLOW_PX] = 0
    return np.array(places_px, complex)


def _pairs(expected_px: Array, places_px: Array, reach_px: float) -> tuple[Array, Array]:
    spots = match(expected_px[None], np.append(places_px, np.nan)[None], reach_px)[0]
    leds = np.flatnonzero(spots != NONE)
    return leds, spots[leds]
