"""One run: build a rig badly, calibrate it, and measure fresh attitudes with every solver."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from airtruth.arrays import Array
from airtruth.attitude.calibration.methods import solve
from airtruth.attitude.calibration.parameters import Parameters
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.projection import as_complex, by_frame, pixels, pose_derivatives
from airtruth.attitude.design.attitudes import swing_deg
from airtruth.attitude.design.built import RATE_HZ, WAVING_S, tracked
from airtruth.attitude.design.view import margins_px
from airtruth.attitude.rig.description import Rig
from airtruth.rotations import (
    error_statistics,
    from_rotation,
    tilt_and_yaw,
    to_rotation,
    turn_matrices,
)
from airtruth_device.simulation import (
    AS_BUILT,
    Scene,
    project_leds,
    random_attitudes,
    stated_effects,
    waving,
)
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import MIN_LEDS, FixedLeds, RigModel, Unmodelled

from .peers import peer_attitudes
from .study import BUILT, ERRORS, RESIDUAL, TRUE_RIG, Study

# Each fit starts this far from the true attitude on each axis, about as identification leaves it.
START_ERROR_DEG = 2.0
MIN_FRAMES = 10
# With the real effects, the test frames come in stretches at the camera's rate, spread over the
# waving. Each starts with a few more, which give the tracker the rate that the shutter needs.
STRETCHES, RUN_UP_FRAMES = 10, 10


def simulate(study: Study, run: int) -> list[float]:
    """The values of `study.columns`, NaN where a solver has no answer."""
    # Threads would change the order of sums, and so the last digits. The limit is left in place
    # because a cluster's worker may have other runs under way.
    threadpool_limits(1)
    seeds = np.random.SeedSequence([study.seed, run]).spawn(5)
    levels, building, calibrating, testing, giving = seeds
    rng = np.random.default_rng(levels)
    noise_px, led_error_mm = rng.uniform(*study.noise_px), rng.uniform(*study.led_error_mm)
    values = {"noise_px": noise_px, "led_error_mm": led_error_mm}

    # The paper's camera has radial distortion and nothing else.
    camera = study.rig.camera.replace(tangential=(0.0, 0.0), readout_s=0.0, field=None)
    nominal = replace(study.rig, camera=camera, fixed=FixedLeds(), unmodelled=Unmodelled())

    def built(led_sigma_m: float) -> Rig:
        rng = np.random.default_rng(building)
        return draw_true_rig(nominal, rng, led_sigma_m, study.rig_error)

    true_rig = built(led_error_mm / 1000)
    _, rough_wxyz, seen_px = _observe(true_rig, study.calibration_frames, noise_px, calibrating)
    truth_wxyz, start_wxyz, test_px = _observe(true_rig, study.test_frames, noise_px, testing)

    answers = {}
    if min(len(seen_px), len(test_px)) >= MIN_FRAMES:
        answers[TRUE_RIG] = fit_attitudes(true_rig, test_px, start_wxyz)
        for method in study.method:
            with suppress(AirtruthError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                fit = solve(nominal, seen_px, rough_wxyz, method)
                if fit.converged:
                    answers[method] = fit_attitudes(fit.rig, test_px, start_wxyz)
                    values[f"{method}_{RESIDUAL}"] = fit.residual_px2
        if study.opencv:
            # As in the paper, they know the lens and the boards exactly, but not each LED's error.
            answers |= peer_attitudes(built(0.0).model(), test_px, truth_wxyz)

    for solver, wxyz in answers.items():
        values |= _errors(solver, wxyz, truth_wxyz)
    if study.effects:
        with suppress(AirtruthError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            values |= _with_effects(
                study, nominal, true_rig, noise_px, np.random.default_rng(giving)
            )
    return [float(f"{values.get(column, math.nan):.6g}") for column in study.columns]


def _with_effects(
    study: Study, nominal: Rig, true_rig: Rig, noise_px: float, rng: np.random.Generator
) -> dict[str, float]:
    """The same rig with a real lens and shutter, waved by hand, and tracked by the kernel."""
    model, (rig_seed, *motion_seeds) = true_rig.model(), rng.integers(2**31, size=3).tolist()
    effects = replace(stated_effects(study.rig.model(), AS_BUILT), fixed_leds_m=())
    calibrating, testing = (
        Scene(model, effects, waving(model.max_tilt_deg, seed=seed), rig_seed)
        for seed in motion_seeds
    )
    times_s = np.linspace(0.0, WAVING_S, study.calibration_frames)
    usable, rough_wxyz, seen_px = _in_view(
        model, calibrating.attitude(times_s), calibrating.pixels(times_s), noise_px, rng
    )
    if usable.sum() < MIN_FRAMES:
        return {}
    start = replace(nominal, camera=nominal.camera.replace(readout_s=effects.readout_s))
    fit = solve(start, seen_px, rough_wxyz, times_s=times_s[usable])
    if not fit.converged:
        return {}
    steps = np.arange(-RUN_UP_FRAMES, math.ceil(study.test_frames / STRETCHES))
    times_s = (WAVING_S * np.arange(STRETCHES)[:, None] / STRETCHES + steps / RATE_HZ).ravel()
    if len(steps) / RATE_HZ > WAVING_S / STRETCHES:  # the stretches would overlap
        times_s = np.arange(len(times_s)) / RATE_HZ
    wxyz, judged = (
        tracked(fit.rig.model(), testing, times_s, noise_px, rng),
        np.tile(steps >= 0, STRETCHES),
    )
    return _errors(BUILT, wxyz[judged], testing.attitude(times_s[judged]))


def _errors(solver: str, wxyz: Array, truth_wxyz: Array) -> dict[str, float]:
    answered = np.isfinite(wxyz).all(axis=1)
    if answered.mean() < 0.5:
        return {}
    errors = tilt_and_yaw(error_statistics(wxyz[answered], truth_wxyz[answered])).ravel()
    return {f"{solver}_{name}": x for name, x in zip(ERRORS, errors, strict=True)}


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
    usable, rough_wxyz, spots_px = _in_view(model, wxyz, project_leds(model, wxyz), noise_px, rng)
    return wxyz[usable], rough_wxyz, spots_px


def _in_view(
    model: RigModel, wxyz: Array, true_px: Array, noise_px: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Which frames show enough LEDs; and their rough attitudes and noisy spots."""
    slip = Rotation.from_rotvec(rng.normal(0, START_ERROR_DEG, (len(wxyz), 3)), degrees=True)
    spots_px = rng.normal(true_px, noise_px)
    seen = margins_px(model, wxyz) >= 0
    spots_px[~seen] = np.nan
    usable = seen.sum(axis=1) >= MIN_LEDS
    return usable, from_rotation(slip * to_rotation(wxyz))[usable], spots_px[usable]
