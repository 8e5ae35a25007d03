"""The two estimates of a rig from labelled spots.

fit = solve(rough_rig, labelled_px, first_wxyz, method="paper")
tracker = Tracker(fit.rig)
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.least_squares import covariance, determined
from airtruth.rotations import to_rotation

from .batch import Batch, State
from .built import fit_effects
from .fit import RigFit
from .parameters import PAPER_LENS, TANGENTIAL, Parameters, bare
from .priors import choose_prior, rig_covariance, rough_sigmas
from .projection import as_complex, pixels
from .residuals import (
    LEAST_NOISE_PX,
    ROBUST_SIGMAS,
    fitted_noise_px,
    in_usable_frames,
    inliers,
    redundancy,
    robust_noise_px,
)


def solve(
    start: Rig,
    labelled_px: ArrayLike,
    first_wxyz: ArrayLike,
    method: str = "refined",
    coplanar: bool | None = None,
    times_s: ArrayLike | None = None,
) -> RigFit:
    """Calibrates from (frames, leds, 2) pixels, NaN where unseen, and rough attitudes.

    `coplanar` of None follows the starting rig. Without `times_s` the frames are taken to be evenly
    spaced, at the default rate. There is no verdict on the result.
    """
    parameters, spots_px = Parameters(bare(start)), as_complex(np.asarray(labelled_px, float))
    state = State(np.zeros(parameters.count), to_rotation(first_wxyz).as_matrix())
    if method == "paper":
        return fit_paper(parameters, spots_px, state, coplanar)
    state = fit_roughly(parameters, spots_px, state, 8)
    timed = times_s is not None
    stamps_s = np.asarray(times_s, float) if timed else np.arange(len(spots_px)) / DEFAULT_RATE_HZ
    state = fit_refined(parameters, spots_px, state, coplanar).state
    return fit_built(parameters, spots_px, state, stamps_s, timed, coplanar)


def fit_paper(
    parameters: Parameters, spots_px: Array, state: State, coplanar: bool | None = None
) -> RigFit:
    """Sections 2.5 and 3.3 of Ornati et al.: plain least squares, with no prior and no weights."""
    coplanar = parameters.coplanar if coplanar is None else coplanar
    used = in_usable_frames(~np.isnan(spots_px))
    batch = Batch(parameters, np.where(used, spots_px, np.nan))
    # Only what is singular is held, such as the turn of a board with one LED.
    limit = 1e3 * parameters.spread(1.0)
    limit[PAPER_LENS] = np.inf
    free = parameters.free(leds=False, coplanar=coplanar)
    free[TANGENTIAL] = False
    free = determined(batch.linearise(state).reduced()[0], limit, free)
    state = State(state.x * free, state.attitudes)
    best = batch.solve(state, free, 100, 1e-10)
    # Eq. 24, and Eq. 22 with Eq. 23 put in.
    variance_px2 = best.cost / max(redundancy(used, int(free.sum())) - 1, 1)
    return RigFit(
        "paper",
        parameters,
        best.state,
        spots_px,
        used,
        Batch(parameters, spots_px).residuals_px(best.state),
        math.sqrt(variance_px2),
        free,
        variance_px2 * covariance(best.equations.reduced()[0], free),
        coplanar,
        0.0,
        best.converged,
    )


def fit_roughly(
    parameters: Parameters,
    spots_px: Array,
    state: State,
    rounds: int,
    led_sigma_m: float = 3e-4,
) -> State:
    """Robust steps from far away, with a prior on everything and a noise that shrinks with them."""
    prior = rough_sigmas(parameters, led_sigma_m)
    free = parameters.free(leds=True, coplanar=False)
    before_px = math.inf
    for _ in range(rounds):
        noise_px = robust_noise_px(Batch(parameters, spots_px).residuals_px(state))
        if noise_px > 0.9 * before_px:
            break
        state = (
            Batch(parameters, spots_px, noise_px, prior, ROBUST_SIGMAS)
            .solve(state, free, 2, 1e-3)
            .state
        )
        before_px = noise_px
    return state


def fit_refined(
    parameters: Parameters, spots_px: Array, state: State, coplanar: bool | None = None
) -> RigFit:
    """Refines every LED, sheds outliers and holds weak lens terms. `state` must be close."""
    everything = Batch(parameters, spots_px)
    residuals_px = everything.residuals_px(state)
    used, before = np.zeros(spots_px.shape, bool), None
    for _ in range(6):
        noise_px = robust_noise_px(residuals_px)
        near = inliers(residuals_px, noise_px)
        if before and noise_px > 0.97 * before and np.sum(near != used) <= 1e-3 * used.sum():
            break
        used, before = near, noise_px
        batch = Batch(parameters, np.where(used, spots_px, np.nan), noise_px)
        prior = choose_prior(parameters, state.x, *batch.linearise(state).reduced(), coplanar)
        state = State(state.x * prior.free, state.attitudes)
        best = replace(batch, prior_sigma=prior.sigmas).solve(state, prior.free)
        state, residuals_px = best.state, everything.residuals_px(best.state)

    noise_px = fitted_noise_px(residuals_px, used)
    data = best.equations.reduced()[0] - np.diag(prior.sigmas**-2.0)
    data *= (batch.noise_px / max(noise_px, LEAST_NOISE_PX)) ** 2
    spread, led_sigma_m = rig_covariance(parameters, data, prior)
    return RigFit(
        "refined",
        parameters,
        state,
        spots_px,
        used,
        residuals_px,
        noise_px,
        prior.free,
        spread,
        prior.coplanar,
        led_sigma_m,
        best.converged,
    )


def fit_built(
    parameters: Parameters,
    spots_px: Array,
    state: State,
    times_s: Array,
    timed: bool,
    coplanar: bool | None = None,
) -> RigFit:
    """Goes on from `fit_refined`'s state with the lens's field, the shutter and drift.

    `timed` is false if the times only assume a rate.
    """
    built = fit_effects(parameters, spots_px, state, times_s, timed, coplanar)
    state = State(built.estimate.x[: parameters.count], built.estimate.attitudes)
    residuals_px = built.joint.residuals_px(built.estimate)
    spread, led_sigma_m = rig_covariance(parameters, built.rig_information, built.rig_prior)
    return RigFit(
        "refined",
        parameters,
        state,
        pixels(parameters.geometry(state.x), state.attitudes) - residuals_px,
        built.joint.used,
        residuals_px,
        built.noise_px,
        built.rig_prior.free,
        spread,
        built.rig_prior.coplanar,
        led_sigma_m,
        built.converged,
        built,
    )
