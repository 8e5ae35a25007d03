"""How the image moved through a recording, from spots that should have stood still.

Pixels are complex. A spot is seen at slide + gain * place, where the gain holds a turn and a zoom.
The share of the slide that is the camera swivelling also stretches the image towards its edge.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from airtruth.arrays import Array
from airtruth.least_squares import cauchy, robust_sigma
from airtruth_models.camera import Camera
from airtruth_models.rig import MIN_FIXED_LEDS

from .residuals import LEAST_NOISE_PX, ROBUST_SIGMAS

# The movement is the median of this many frames, which keeps a knock sharp.
SMOOTHED_FRAMES = 9


class CameraMotion(NamedTuple):
    """Of each frame, against the last."""

    camera: Camera
    slides_px: Array
    gains: Array
    swivel: float
    noise_px: float  # of the still spots

    def undone(self, spots_px: Array) -> Array:
        """(frames, n) spots, as the last frame would show them."""
        middles_px = self.slides_px + (self.gains - 1) * complex(*self.camera.center_px)
        flat_px = spots_px - self.swivel * _stretch_px(self.camera, middles_px, spots_px)
        return np.asarray((flat_px - self.slides_px[:, None]) / self.gains[:, None])


def camera_motion(camera: Camera, seen_px: Array) -> CameraMotion:
    """From (frames, spots) in order of time, NaN where hidden."""
    visible, frames = ~np.isnan(seen_px), np.arange(len(seen_px))
    # One LED that has been knocked must not pass for the camera, so medians make the start.
    slides_px, gains, swivel = np.zeros(len(frames), complex), np.ones(len(frames), complex), 0.0
    for _ in range(4):
        places_px = median(seen_px.T - slides_px)
        slides_px = median(seen_px - places_px)
    stretch_px, seen_px = _stretch_px(camera, slides_px, places_px), np.nan_to_num(seen_px)

    def left_px(spots_px: Array, slides_px: Array, gains: Array) -> Array:
        return np.asarray(spots_px - slides_px[:, None] - gains[:, None] * places_px)

    for _ in range(8):
        errors_px = left_px(seen_px - swivel * stretch_px, slides_px, gains)
        squared = np.abs(errors_px) ** 2
        noise_px = max(robust_sigma(squared[visible], 2), LEAST_NOISE_PX)
        # A swivel that is not yet known must not make outliers of all the LEDs.
        scale_px2 = noise_px**2 + np.abs(0.1 * stretch_px) ** 2
        weights = visible * cauchy(squared / scale_px2, ROBUST_SIGMAS)[1]
        places_px = places_px + np.sum(weights * errors_px, axis=0) / weights.sum(axis=0)
        plain_px, bent_px = (
            left_px(spots_px, *similarity(places_px, spots_px, weights))
            for spots_px in (seen_px, seen_px - stretch_px)
        )
        change_px = plain_px - bent_px
        pull = np.sum(weights * plain_px * change_px.conj()).real
        swivel = np.clip(pull / (np.sum(weights * np.abs(change_px) ** 2) + noise_px**2), 0, 1.5)
        slides_px, gains = similarity(places_px, seen_px - swivel * stretch_px, weights)

    known = np.flatnonzero(visible.sum(axis=1) >= MIN_FIXED_LEDS)
    if not len(known):
        return CameraMotion(camera, 0 * slides_px, np.ones(len(frames)), 0.0, 2 * noise_px)
    # About the LEDs' centre, the slide and the gain have unrelated noise.
    middles_px, gains = (
        np.interp(frames, known, smoothed(series[known], SMOOTHED_FRAMES))
        for series in (slides_px + gains * places_px.mean(), gains)
    )
    gains = gains / gains[-1]
    # The fit takes two complex unknowns out of each frame's residuals.
    noise_px /= np.sqrt(1 - 2 / visible[known].sum(axis=1).mean())
    return CameraMotion(camera, middles_px - gains * middles_px[-1], gains, swivel, noise_px)


def _stretch_px(camera: Camera, slides_px: Array, spots_px: Array) -> Array:
    rays = (spots_px - complex(*camera.center_px)) / np.mean(camera.focal_px)
    return np.asarray(rays * (slides_px[:, None].conj() * rays).real)


def similarity(places_px: Array, seen_px: Array, weights: Array) -> tuple[Array, Array]:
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


def median(values: Array) -> Array:
    """Of complex numbers along the last axis, less NaN; 0 if that leaves none."""
    rows = np.arange(len(values)) if values.ndim > 1 else ...
    counts = np.sum(~np.isnan(values), axis=-1)
    parts = np.where(np.isnan(values), np.inf, [values.real, values.imag])
    x, y = np.where(counts > 0, np.sort(parts)[:, rows, counts // 2], 0.0)
    return np.asarray(x + 1j * y)


def smoothed(series: Array, width: int) -> Array:
    return median(sliding_window_view(np.pad(series, width // 2, "reflect"), width))
