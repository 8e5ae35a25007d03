"""The fixed LEDs in a calibration: found by standing still, and used to steady the image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import cKDTree

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig, vector
from airtruth.least_squares import cauchy, robust_sigma
from airtruth_models.rig import MIN_FIXED_LEDS, FixedLeds

from .coverage import differs
from .identify.bootstrap import px_per_m
from .identify.labels import MAX_SPOTS
from .identify.matching import NONE, match, matched, padded
from .parameters import Geometry, Parameters
from .projection import as_complex, pixels
from .residuals import LEAST_NOISE_PX

# A spot stands still if this share of the different views has one within this distance.
STILL_SHARE, STILL_PX, LEAST_VIEWS, MOST_VIEWS = 0.2, 2.0, 12, 100
# It is then followed this far, which is as far as tracking corrects.
FOLLOW_PX = 20.0
# How far from the ruler's place a fixed LED is sought: before the rig is calibrated, after, and
# once the ruler's frame has been laid on the spots.
ROUGH_REACH_M, REACH_M, RULER_M = 0.15, 0.07, 0.03
# The camera's movement is the median of this many frames, which keeps a knock sharp.
SMOOTHED_FRAMES = 9
OUTLIER_SIGMAS = 6.0
# A fixed LED that is out of place by this much in this share of its frames has been knocked.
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
            slide, gain = _similarity(expected_px[leds], places_px[None, spots], np.ones(1))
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
    slides_px, gains, noise_px = _camera_movement(seen_px)
    steady_px = (seen_px - slides_px[:, None]) / gains[:, None]

    ends_px, knocked, own = (
        np.empty_like(places_px),
        np.zeros(len(places_px), bool),
        indices != NONE,
    )
    for k, column_px in enumerate(steady_px.T):
        column_px = column_px[own[:, k]]
        local_px = _smoothed(column_px, 2 * SMOOTHED_FRAMES + 1)
        # A platform's LED may pass by while a fixed one is hidden, but it does not stay.
        stays = np.abs(column_px - local_px) <= OUTLIER_SIGMAS * noise_px
        stays |= not stays.any()
        gaps_px = np.abs(column_px - _median(column_px[stays][-SMOOTHED_FRAMES:]))
        ends_px[k] = column_px[gaps_px <= max(OUTLIER_SIGMAS * noise_px, gaps_px.min())].mean()
        far = gaps_px[stays] > max(KNOCKED_PX, OUTLIER_SIGMAS * noise_px)
        knocked[k] = far.mean() > KNOCKED_SHARE
        own[own[:, k], k] = np.abs(column_px - local_px) <= max(STILL_PX, OUTLIER_SIGMAS * noise_px)

    cleaned = list(frames)
    for row, frame in enumerate(order):
        rest_px = as_complex(np.delete(frames[frame], indices[row, own[row]], axis=0))
        rest_px = (rest_px - slides_px[row]) / gains[row]
        cleaned[frame] = np.column_stack([rest_px.real, rest_px.imag])
    last_s = np.max(np.where(own, times_s[order, None], -np.inf), axis=0)
    moves_px = np.abs(slides_px[:, None] + (gains[:, None] - 1) * ends_px).mean(axis=1)
    return cleaned, Anchors(ends_px, last_s, knocked, float(moves_px.max()))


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


def _camera_movement(seen_px: Array) -> tuple[Array, Array, float]:
    """In each frame, a spot is seen at slide + gain * its last place. Also returns the noise."""
    visible = ~np.isnan(seen_px)
    # One LED that has been knocked must not pass for the camera, so medians make the start.
    places_px = _median(seen_px.T)
    slides_px = _median(seen_px - places_px)
    gains = np.ones(len(seen_px), complex)
    for _ in range(6):
        errors_px = seen_px - slides_px[:, None] - gains[:, None] * places_px
        squared = np.abs(errors_px) ** 2
        noise_px = max(robust_sigma(squared[visible], 2), LEAST_NOISE_PX)
        weights = np.nan_to_num(cauchy(squared / noise_px**2, 2.5)[1])
        places_px = places_px + np.nansum(weights * errors_px, axis=0) / weights.sum(axis=0)
        slides_px, gains = _similarity(places_px, np.nan_to_num(seen_px), weights)
    known = np.flatnonzero(visible.sum(axis=1) >= MIN_FIXED_LEDS)
    if not len(known):
        return 0 * slides_px, np.ones(len(gains), complex), 2 * noise_px
    centre_px, everywhere = places_px.mean(), np.arange(len(gains))
    # About the LEDs' centre, the slide and the gain have unrelated noise.
    middles_px, gains = (
        np.interp(everywhere, known, _smoothed(series[known], SMOOTHED_FRAMES))
        for series in (slides_px + gains * centre_px, gains)
    )
    gains = gains / gains[-1]
    # The fit takes two complex unknowns out of each frame's residuals.
    share = max(1 - 2 / visible[known].sum(axis=1).mean(), 0.1)
    return middles_px - gains * middles_px[-1], gains, noise_px / np.sqrt(share)


def _similarity(places_px: Array, seen_px: Array, weights: Array) -> tuple[Array, Array]:
    """For each row of `seen_px`, the slide and gain that best take the places to it."""
    weights = weights + np.full(seen_px.shape, 1e-30)
    weights = weights / weights.sum(axis=1, keepdims=True)
    from_px, to_px = weights @ places_px, np.sum(weights * seen_px, axis=1)
    arms_px = places_px - from_px[:, None]
    moves_px = seen_px - to_px[:, None] - arms_px
    # With one spot alone the gain stays at 1.
    spread_px2 = np.sum(weights * np.abs(arms_px) ** 2, axis=1) + 1.0
    gains = 1 + np.sum(weights * moves_px * arms_px.conj(), axis=1) / spread_px2
    return to_px - gains * from_px, gains


def _pairs(expected_px: Array, places_px: Array, reach_px: float) -> tuple[Array, Array]:
    spots = match(expected_px[None], np.append(places_px, np.nan)[None], reach_px)[0]
    leds = np.flatnonzero(spots != NONE)
    return leds, spots[leds]


def _median(values: Array) -> Array:
    """Of complex numbers along the last axis, less NaN; 0 if that leaves none."""
    rows = np.arange(len(values)) if values.ndim > 1 else ...
    counts = np.sum(~np.isnan(values), axis=-1)
    parts = np.where(np.isnan(values), np.inf, [values.real, values.imag])
    x, y = np.where(counts > 0, np.sort(parts)[:, rows, counts // 2], 0.0)
    return np.asarray(x + 1j * y)


def _smoothed(series: Array, width: int) -> Array:
    return _median(sliding_window_view(np.pad(series, width // 2, "reflect"), width))
