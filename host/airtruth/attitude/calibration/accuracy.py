"""What a fit says about attitudes that it has not seen."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import invert
from airtruth.rotations import alignment_design, tilt_and_yaw, turn_matrices
from airtruth_models.rig import MIN_LEDS
from airtruth_models.rotation import ARCSEC_PER_RAD

from .batch import Batch, State
from .methods import LEAST_NOISE_PX, Fit, redundancy
from .projection import in_image, pixels

SAMPLES = 150
# One run of frames in FOLDS is left out. Runs, since neighbours in a smooth motion are near copies.
RUNS, FOLDS = 20, 5


class Accuracy(NamedTuple):
    """Predicted errors in arcsec, 1 sigma, as (tilt, yaw), over all yaws and tilts to a limit."""

    max_tilt_deg: float
    noise: Array  # of one frame's spots
    calibration: Array  # that varies with the attitude
    offset: Array  # the constant turns of B and N

    @property
    def aligned(self) -> Array:
        return np.asarray(np.hypot(self.noise, self.calibration))


class Holdout(NamedTuple):
    frames: int
    noise_px: float  # on the frames left out
    fitted_noise_px: float  # on the others
    change_arcsec: Array  # (tilt, yaw): how far leaving them out moves their attitudes, aligned


def predict(fit: Fit, max_tilt_deg: float) -> Accuracy:
    rng = np.random.default_rng(0)
    tilt_rad = np.arccos(rng.uniform(math.cos(math.radians(max_tilt_deg)), 1, SAMPLES))
    heading, yaw = rng.uniform(-np.pi, np.pi, (2, SAMPLES))
    leans = np.column_stack([np.cos(heading), np.sin(heading), 0 * yaw]) * tilt_rad[:, None]
    attitudes = turn_matrices(leans) @ turn_matrices(np.outer(yaw, [0, 0, 1]))
    # The recording's own attitudes stand in, should none of the samples be in view.
    for trial in (attitudes, fit.state.attitudes[:SAMPLES]):
        spots_px = pixels(fit.geometry, trial)
        shown = in_image(fit.geometry.camera, spots_px) & fit.used.any(axis=0)
        usable = shown.sum(axis=1) >= MIN_LEDS
        if usable.sum() >= 10:
            break
    attitudes = trial[usable]
    batch = Batch(fit.parameters, np.where(shown, spots_px, np.nan)[usable])
    blocks = batch.data_equations(State(fit.state.x, attitudes)).blocks
    assert blocks is not None
    inverse = invert(blocks.information)
    effect = (inverse @ blocks.coupling).reshape(3 * len(attitudes), -1)
    varying = _aligned(attitudes, effect)

    def spread(rows: Array) -> Array:
        return _arcsec(np.abs(np.sum((rows @ fit.covariance) * rows, axis=1)))

    noise = _arcsec(np.diagonal(inverse, axis1=1, axis2=2) * max(fit.noise_px, LEAST_NOISE_PX) ** 2)
    return Accuracy(max_tilt_deg, noise, spread(varying), spread(effect - varying))


def hold_out(fit: Fit) -> Holdout:
    """Fits again without some frames, and measures those with the rig that results."""
    frames = np.flatnonzero(fit.frames_used)
    left_out = np.arange(len(frames)) * RUNS // len(frames) % FOLDS == FOLDS // 2
    rest, out = frames[~left_out], frames[left_out]
    spots_px = np.where(fit.used, fit.spots_px, np.nan)
    batch = Batch(fit.parameters, spots_px[rest], max(fit.noise_px, LEAST_NOISE_PX), fit.prior)
    state = batch.solve(State(fit.state.x, fit.state.attitudes[rest]), fit.free, 3, 1e-4).state
    fitted_px2 = np.nansum(np.abs(batch.residuals_px(state)) ** 2)

    batch = replace(batch, spots_px=spots_px[out], prior_sigma=None)
    before = fit.state.attitudes[out]
    state = batch.solve(State(state.x, before), np.zeros_like(fit.free), 3, 1e-5).state
    left_out_px2 = np.nansum(np.abs(batch.residuals_px(state)) ** 2)
    change_rad = (state.attitudes @ before.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]]
    return Holdout(
        len(out),
        math.sqrt(left_out_px2 / redundancy(fit.used[out], 0)),
        math.sqrt(fitted_px2 / max(redundancy(fit.used[rest], int(fit.free.sum())), 1)),
        _arcsec(_aligned(before, change_rad.ravel()) ** 2),
    )


def _aligned(attitudes: Array, turns_rad: Array) -> Array:
    design = alignment_design(attitudes)
    return np.asarray(turns_rad - design @ (np.linalg.pinv(design, 1e-6) @ turns_rad))


def _arcsec(variances_rad2: Array) -> Array:
    return tilt_and_yaw(np.sqrt(variances_rad2.reshape(-1, 3).mean(axis=0))) * ARCSEC_PER_RAD
