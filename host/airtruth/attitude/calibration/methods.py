"""The two estimates of a rig from labelled spots.

fit = solve(rough_rig, labelled_px, first_wxyz, method="paper")
tracker = Tracker(fit.rig)
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Calibration, Rig, Sigmas, vector
from airtruth.least_squares import covariance, determined, robust_sigma
from airtruth.rotations import to_rotation

from .batch import Batch, State
from .errors import PoorDataError
from .parameters import (
    BODY_ORIGIN,
    CENTER,
    FOCAL,
    LENS,
    LENS_NAMES,
    OUT_OF_PLANE,
    PIVOT,
    RADIAL,
    Geometry,
    Parameters,
)
from .projection import as_complex

MIN_SPOTS_A_FRAME = 3
# Gaussian noise puts one spot in 25,000 further out than this.
OUTLIER_SIGMAS = 4.5
# No real centroid is better, and without a floor exact data would drown the priors in rounding.
LEAST_NOISE_PX = 1e-3
# The manufacturing prior starts here, and then counts as one LED coordinate beside the rig's own.
TYPICAL_LED_SIGMA_M = 5e-5
# A term that would be held is fitted after all if the data put it this far from its value.
RELEASE_SIGMAS = 4.5
# The priors on ruler measurements are this much wider than their typical errors.
RULER_MARGIN = 2.0


@dataclass(frozen=True)
class Fit:
    method: str
    parameters: Parameters
    state: State
    spots_px: Array  # (frames, leds), complex: all that were offered
    used: Array  # of those, the ones that the fit rests on
    residuals_px: Array
    noise_px: float  # on one axis
    free: Array
    prior: Array | None  # sigmas
    covariance: Array
    coplanar: bool
    led_sigma_m: float  # the LEDs' placement error on one axis; 0 if they were not refined
    converged: bool

    @cached_property
    def geometry(self) -> Geometry:
        return self.parameters.geometry(self.state.x)

    @property
    def frames_used(self) -> Array:
        return np.asarray(self.used.any(axis=1))

    @property
    def residual_px2(self) -> float:
        """The paper's r squared."""
        return float(np.sum(np.abs(self.residuals_px[self.used]) ** 2))

    @cached_property
    def rig(self) -> Rig:
        record = Calibration(
            method=self.method,
            boards="coplanar" if self.coplanar else "free",
            frames=int(self.frames_used.sum()),
            spots=int(self.used.sum()),
            residual_px2=self.residual_px2,
            noise_px=self.noise_px,
            led_sigma_m=self.led_sigma_m,
            held=" ".join(np.array(LENS_NAMES)[~self.free[LENS]]),
            sigma=self._sigmas(),
        )
        return replace(self.parameters.rig(self.state.x), calibration=record)

    def _sigmas(self) -> Sigmas:
        sigma = np.sqrt(np.abs(np.diag(self.covariance))) * self.free
        plane = self.parameters.plane

        def in_body(indices: Array) -> Array:
            block = self.covariance[np.ix_(indices, indices)]
            return np.asarray(np.sqrt(np.abs(np.diag(plane @ block @ plane.T))))

        return Sigmas(
            focal_px=vector(sigma[FOCAL]),
            center_px=vector(sigma[CENTER]),
            radial=vector(sigma[RADIAL]),
            pivot_in_camera_m=vector(sigma[PIVOT]),
            body_origin_from_pivot_m=vector(sigma[BODY_ORIGIN]),
            origin_m=tuple(vector(in_body(board[:3])) for board in self.parameters.boards),
            rotation_rad=tuple(vector(in_body(board[3:])) for board in self.parameters.boards),
            leds_m=tuple(map(vector, sigma[self.parameters.leds])),
        )


def solve(
    start: Rig,
    labelled_px: ArrayLike,
    first_wxyz: ArrayLike,
    method: str = "refined",
    coplanar: bool | None = None,
) -> Fit:
    """Calibrates from (frames, leds, 2) pixels, NaN where unseen, and rough attitudes.

    `coplanar` of None follows the starting rig. There is no verdict on the result.
    """
    parameters, spots_px = Parameters(start), as_complex(np.asarray(labelled_px, float))
    state = State(np.zeros(parameters.count), to_rotation(first_wxyz).as_matrix())
    if method == "paper":
        return fit_paper(parameters, spots_px, state, coplanar)
    state = fit_roughly(parameters, spots_px, state, 8)
    return fit_refined(parameters, spots_px, state, coplanar)


def fit_paper(
    parameters: Parameters, spots_px: Array, state: State, coplanar: bool | None = None
) -> Fit:
    """Sections 2.5 and 3.3 of Ornati et al.: plain least squares, with no prior and no weights."""
    coplanar = parameters.coplanar if coplanar is None else coplanar
    used = _in_usable_frames(~np.isnan(spots_px))
    batch = Batch(parameters, np.where(used, spots_px, np.nan))
    # Only what is singular is held, such as the turn of a board with one LED.
    limit = 1e3 * parameters.spread(1.0)
    limit[LENS] = np.inf
    free = parameters.free(leds=False, coplanar=coplanar)
    free = determined(batch.linearise(state).reduced()[0], limit, free)
    state = State(state.x * free, state.attitudes)
    best = batch.solve(state, free, 100, 1e-10)
    # Eq. 24, and Eq. 22 with Eq. 23 put in.
    variance_px2 = best.cost / max(redundancy(used, int(free.sum())) - 1, 1)
    return Fit(
        "paper",
        parameters,
        best.state,
        spots_px,
        used,
        Batch(parameters, spots_px).residuals_px(best.state),
        math.sqrt(variance_px2),
        free,
        None,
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
    prior = RULER_MARGIN * parameters.spread(led_sigma_m / RULER_MARGIN)
    free = parameters.free(leds=True, coplanar=False)
    before_px = math.inf
    for _ in range(rounds):
        noise_px = robust_noise_px(Batch(parameters, spots_px).residuals_px(state))
        if noise_px > 0.9 * before_px:
            break
        state = Batch(parameters, spots_px, noise_px, prior, 2.5).solve(state, free, 2, 1e-3).state
        before_px = noise_px
    return state


def fit_refined(
    parameters: Parameters, spots_px: Array, state: State, coplanar: bool | None = None
) -> Fit:
    """Refines every LED, sheds outliers and holds weak lens terms. `state` must be close."""
    everything = Batch(parameters, spots_px)
    residuals_px = everything.residuals_px(state)
    used, before = np.zeros(spots_px.shape, bool), None
    for _ in range(6):
        noise_px = robust_noise_px(residuals_px)
        inliers = np.abs(residuals_px) < OUTLIER_SIGMAS * noise_px
        # An LED is free to go to a ghost or two.
        inliers = _in_usable_frames(inliers & (inliers.sum(axis=0) >= min(3, len(inliers))))
        if before and noise_px > 0.97 * before and np.sum(inliers != used) <= 1e-3 * used.sum():
            break
        used, before = inliers, noise_px
        batch = Batch(parameters, np.where(used, spots_px, np.nan), noise_px)
        model = _choose_model(parameters, state.x, *batch.linearise(state).reduced(), coplanar)
        state = State(state.x * model.free, state.attitudes)
        best = replace(batch, prior_sigma=model.prior).solve(state, model.free)
        state, residuals_px = best.state, everything.residuals_px(best.state)

    spare = redundancy(used, PIVOT.stop + parameters.leds.size - 4)
    noise_px = math.sqrt(np.sum(np.abs(residuals_px[used]) ** 2) / max(spare, 1))
    data = best.equations.reduced()[0] - np.diag(model.prior**-2.0)
    data *= (batch.noise_px / max(noise_px, LEAST_NOISE_PX)) ** 2
    # Starting from refined LEDs does not make B and the scale better known than they were.
    earlier = parameters.start.calibration
    led_sigma_m = max(model.led_sigma_m, earlier.led_sigma_m if earlier else 0.0)
    held_sigma = np.zeros(parameters.count)
    held_sigma[LENS] = parameters.spread(led_sigma_m)[LENS]
    information = data + np.diag(_prior(parameters, led_sigma_m) ** -2.0)
    return Fit(
        "refined",
        parameters,
        state,
        spots_px,
        used,
        residuals_px,
        noise_px,
        model.free,
        model.prior,
        covariance(information, model.free, held_sigma),
        model.coplanar,
        led_sigma_m,
        best.converged,
    )


@dataclass(frozen=True)
class _Model:
    free: Array
    prior: Array
    led_sigma_m: float
    coplanar: bool


def _choose_model(
    parameters: Parameters, x: Array, data: Array, gradient: Array, coplanar: bool | None
) -> _Model:
    """Decides what to fit and how far LEDs stray, on the problem as linearised at x."""

    def estimate(free: Array, led_sigma_m: float) -> tuple[Array, Array]:
        weights = _prior(parameters, led_sigma_m) ** -2.0
        spread = covariance(data + np.diag(weights), free)
        return x * free - spread @ (gradient - data @ (x * ~free) + weights * x), spread

    def placement_sigma_m(free: Array, sigma_m: float) -> float:
        # MacKay's fixed point: the squared shifts over how many of them the data determine.
        leds = parameters.leds.ravel()
        for _ in range(8):
            best, spread = estimate(free, sigma_m)
            count = max(len(leds) - np.diag(spread)[leds].sum() / sigma_m**2, 0.0)
            squares_m2 = np.sum(best[leds] ** 2) + TYPICAL_LED_SIGMA_M**2
            before_m, sigma_m = sigma_m, math.sqrt(squares_m2 / (count + 1))
            if abs(sigma_m / before_m - 1) < 0.02:
                break
        return sigma_m

    free = parameters.free(leds=True, coplanar=bool(coplanar))
    led_sigma_m = placement_sigma_m(free, 4 * TYPICAL_LED_SIGMA_M)
    tipping = parameters.boards[1:, OUT_OF_PLANE].ravel()
    if coplanar is None:
        coplanar = parameters.coplanar
        if coplanar and len(tipping):
            best, spread = estimate(free, led_sigma_m)
            chi2 = best[tipping] @ np.linalg.solve(spread[np.ix_(tipping, tipping)], best[tipping])
            coplanar = bool(chi2 < 2 * len(tipping) + 20)
        free[tipping] = not coplanar

    limit = np.full(parameters.count, np.inf)
    limit[LENS] = parameters.spread(led_sigma_m)[LENS]
    information = data + np.diag(_prior(parameters, led_sigma_m) ** -2.0)
    kept = determined(information, limit, free)
    for term in np.flatnonzero(free & ~kept):
        kept[term] = True
        best, spread = estimate(kept, led_sigma_m)
        kept[term] = best[term] ** 2 > RELEASE_SIGMAS**2 * abs(spread[term, term])
    led_sigma_m = placement_sigma_m(kept, led_sigma_m)
    return _Model(kept, _prior(parameters, led_sigma_m), led_sigma_m, coplanar)


def _prior(parameters: Parameters, led_sigma_m: float) -> Array:
    """Lens terms, being held or free, have none. Rulers settle only what nothing else does."""
    sigma = RULER_MARGIN * parameters.spread(led_sigma_m / RULER_MARGIN)
    sigma[LENS] = np.inf
    return sigma


def _in_usable_frames(seen: Array) -> Array:
    used: Array = seen & (seen.sum(axis=1, keepdims=True) >= MIN_SPOTS_A_FRAME)
    if not used.any():
        raise PoorDataError(
            f"wrong layout: no frame has {MIN_SPOTS_A_FRAME} LEDs that fit. Check leds_m."
        )
    return used


def redundancy(used: Array, shared: int) -> int:
    return int(2 * used.sum() - 3 * used.any(axis=1).sum() - shared)


def robust_noise_px(residuals_px: Array) -> float:
    seen = ~np.isnan(residuals_px)
    # A fit leaves its residuals smaller than the noise, by the share of freedom that it used.
    share = redundancy(seen, 6 + 3 * seen.shape[1]) / (2 * seen.sum())
    sigma_px = robust_sigma(np.abs(residuals_px[seen]) ** 2, 2) / math.sqrt(max(share, 0.2))
    return max(sigma_px, LEAST_NOISE_PX)
