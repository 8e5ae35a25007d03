"""Decides which of a rig's parameters to fit, and how far its LEDs may stray."""

import math
from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import covariance, determined

from .parameters import OUT_OF_PLANE, PAPER_LENS, TANGENTIAL, Parameters

# The manufacturing prior starts here, and then counts as one LED coordinate beside the rig's own.
TYPICAL_LED_SIGMA_M = 5e-5
# A term that would be held is fitted after all if the data put it this far from its value.
RELEASE_SIGMAS = 4.5
# The priors on ruler measurements are this much wider than their typical errors.
RULER_MARGIN = 2.0
# Chance puts the two tangential terms this far from their values, in chi squared, once in 400.
TANGENTIAL_CHI2 = 12.0
# Boards leave their plane beyond twice the expected chi squared plus this: under once in 10,000.
TIPPING_CHI2 = 20.0


@dataclass(frozen=True)
class RigPrior:
    free: Array
    sigmas: Array
    led_sigma_m: float
    coplanar: bool


def choose_prior(
    parameters: Parameters, x: Array, data: Array, gradient: Array, coplanar: bool | None
) -> RigPrior:
    """On the problem as linearised at x, whose information and gradient these are."""

    def estimate(free: Array, led_sigma_m: float) -> tuple[Array, Array]:
        weights = _sigmas(parameters, led_sigma_m) ** -2.0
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

    def chi2(free: Array, terms: Array) -> float:
        best, spread = estimate(free, led_sigma_m)
        return float(best[terms] @ np.linalg.solve(spread[np.ix_(terms, terms)], best[terms]))

    free = parameters.free(leds=True, coplanar=bool(coplanar))
    led_sigma_m = placement_sigma_m(free, 4 * TYPICAL_LED_SIGMA_M)
    tipping = parameters.boards[1:, OUT_OF_PLANE].ravel()
    if coplanar is None:
        coplanar = parameters.coplanar
        if coplanar and len(tipping):
            coplanar = chi2(free, tipping) < 2 * len(tipping) + TIPPING_CHI2
        free[tipping] = not coplanar

    limit = np.full(parameters.count, np.inf)
    limit[PAPER_LENS] = parameters.spread(led_sigma_m)[PAPER_LENS]
    # Tangential terms blur the principal point, and so N, which a centred lens need not pay for.
    free[TANGENTIAL] = chi2(free, np.r_[TANGENTIAL]) > TANGENTIAL_CHI2
    information = data + np.diag(_sigmas(parameters, led_sigma_m) ** -2.0)
    kept = determined(information, limit, free)
    for term in np.flatnonzero(free & ~kept):
        kept[term] = True
        best, spread = estimate(kept, led_sigma_m)
        kept[term] = best[term] ** 2 > RELEASE_SIGMAS**2 * abs(spread[term, term])
    led_sigma_m = placement_sigma_m(kept, led_sigma_m)
    return RigPrior(kept, _sigmas(parameters, led_sigma_m), led_sigma_m, coplanar)


def _sigmas(parameters: Parameters, led_sigma_m: float) -> Array:
    """The paper's lens terms, being held or free, have none. Rulers settle only the rest."""
    sigma = rough_sigmas(parameters, led_sigma_m)
    sigma[PAPER_LENS] = np.inf
    return sigma


def rough_sigmas(parameters: Parameters, led_sigma_m: float) -> Array:
    """A wide prior on everything."""
    return RULER_MARGIN * parameters.spread(led_sigma_m / RULER_MARGIN)


def rig_covariance(parameters: Parameters, data: Array, chosen: RigPrior) -> tuple[Array, float]:
    """From the data's information on the rig. Also returns the LEDs' placement error."""
    # Starting from refined LEDs does not make B and the scale better known than they were.
    earlier = parameters.start.calibration
    led_sigma_m = max(chosen.led_sigma_m, earlier.led_sigma_m if earlier else 0.0)
    held_sigma = np.zeros(parameters.count)
    held_sigma[PAPER_LENS] = parameters.spread(led_sigma_m)[PAPER_LENS]
    information = data + np.diag(_sigmas(parameters, led_sigma_m) ** -2.0)
    return covariance(information, chosen.free, held_sigma), led_sigma_m
