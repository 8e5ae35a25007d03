"""One run: build a rig badly, calibrate it, and measure fresh attitudes with every solver."""

import math
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from airtruth.arrays import Array
from airtruth.attitude.calibration.methods import solve
from airtruth.attitude.calibration.parameters import Parameters
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.projection import as_complex, by_frame, pixels, pose_derivatives
from airtruth.attitude.design.attitudes import swing_deg
from airtruth.attitude.design.view import margins_px
from airtruth.attitude.rig.checks import MIN_LEDS
from airtruth.attitude.rig.description import Rig
from airtruth.rotations import (
    error_statistics,
    from_rotation,
    tilt_and_yaw,
    to_rotation,
    turn_matrices,
)
from airtruth_device.simulation import project_leds, random_attitudes
from airtruth_models.errors import AirtruthError

from .peers import peer_attitudes
from .study import ERRORS, RESIDUAL, TRUE_RIG, Study

# Each fit starts this far from the true attitude on each axis, about as identification leaves it.
START_ERROR_DEG = 2.0
MIN_FRAMES = 10


def simulate(study: Study, run: int) -> list[float]:
    """The values of `study.columns`, NaN where a solver has no answer."""
    # Threads would change the order of sums, and so the last digits. The limit is left in place
    # because a cluster's worker may have other runs under way.
    threadpool_limits(1)
    levels, building, calibrating, testing = np.random.SeedSequence([study.seed, run]).spawn(4)
    rng = np.random.default_rng(levels)
    noise_px, led_error_mm = rng.uniform(*study.noise_px), rng.uniform(*study.led_error_mm)
    values = {"noise_px": noise_px, "led_error_mm": led_error_mm}

    def built(led_sigma_m: float) -> Rig:
        rng = np.random.default_rng(building)
        return draw_true_rig(study.rig, rng, led_sigma_m, study.rig_error)

    true_rig = built(led_error_mm / 1000)
    _, rough_wxyz, seen_px = _observe(true_rig, study.calibration_frames, noise_px, calibrating)
    truth_wxyz, start_wxyz, test_px = _observe(true_rig, study.test_frames, noise_px, testing)

    answers = {}
    if min(len(seen_px), len(test_px)) >= MIN_FRAMES:
        answers[TRUE_RIG] = fit_attitudes(true_rig, test_px, start_wxyz)
        for method in study.method:
            with suppress(AirtruthError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                fit = solve(study.rig, seen_px, rough_wxyz, method)
                if fit.converged:
                    answers[method] = fit_attitudes(fit.rig, test_px, start_wxyz)
                    values[f"{method}_{RESIDUAL}"] = fit.residual_px2
        if study.opencv:
            # As in the paper, they know the lens and the boards exactly, but not each LED's error.
            answers |= peer_attitudes(built(0.0).model(), test_px, truth_wxyz)

    for solver, wxyz in answers.items():
        answered = np.isfinite(wxyz).all(axis=1)
        if answered.mean() >= 0.5:
            errors = tilt_and_yaw(error_statistics(wxyz[answered], truth_wxyz[answered])).ravel()
            values |= {f"{solver}_{name}": x for name, x in zip(ERRORS, errors, strict=True)}
    return [float(f"{values.get(column, math.nan):.6g}") for column in study.columns]


def fit_attitudes(rig: Rig, labelled_px: Array, start_wxyz: Array) -> Array:
    """The least-squares attitude of every frame at once, with no spot rejected."""
    parameters = Parameters(rig)
    geometry = parameters.geometry(np.zeros(parameters.count))
    spots_px, attitudes = as_complex(labelled_px), to_rotation(start_wxyz).as_matrix()
    seen = ~np.isnan(spots_px)
    for _ in range(20):
        miss_px = np.where(seen, spots_px - pixels(geometry, attitudes), 0)
        rows = by_frame(pose_derivatives(geometry, attitudes)[:3] * seen)
        pull = rows @ np.concatenate([miss_px.real, miss_px.imag], axis=1)[..., None]
        step_rad = np.linalg.solve(rows @ rows.transpose(0, 2, 1), pull)[..., 0]
        attitudes = turn_matrices(step_rad) @ attitudes
        if abs(step_rad).max() < 1e-8:
            break
    return from_rotation(Rotation.from_matrix(attitudes))


def _observe(
    rig: Rig, frames: int, noise_px: float, seed: np.random.SeedSequence
) -> tuple[Array, Array, Array]:
    """True attitudes, rough ones, and labelled spots (NaN out of view), of the usable frames."""
    rng, model = np.random.default_rng(seed), rig.model()
    wxyz = random_attitudes(rng, frames, swing_deg(rig.max_tilt_deg))
    slip = Rotation.from_rotvec(rng.normal(0, START_ERROR_DEG, (frames, 3)), degrees=True)
    spots_px = rng.normal(project_leds(model, wxyz), noise_px)
    seen = margins_px(model, wxyz) >= 0
    spots_px[~seen] = np.nan
    usable = seen.sum(axis=1) >= MIN_LEDS
    return wxyz[usable], from_rotation(slip * to_rotation(wxyz))[usable], spots_px[usable]
