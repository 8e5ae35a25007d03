"""Checks that the LEDs have the names that the rig file gives them.

A layout that nearly repeats itself can be labelled a quarter turn off in every frame. Boards and
LEDs then move to suit, and the residuals are perfect. So each other way of laying the file's layout
on the measured one is priced too: by how far it must bend, and by the LEDs it loses and finds.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.calibration.fit import RigFit
from airtruth.attitude.calibration.parameters import BODY_ORIGIN, PIVOT, Parameters
from airtruth.attitude.calibration.projection import pixels
from airtruth.least_squares import NormalEquations, cauchy
from airtruth.rotations import cross_matrices, nearest_rotation
from airtruth_models.rig import MIN_LEDS

from .bootstrap import guess_poses, px_per_m, rough_tolerance
from .matching import NONE, match, match_by_board

GUESSES = 80
# In units of chi squared: an LED that is out of place or unexplained, and a convincing lead.
LED_PRICE, CLEAR_LEAD = 25.0, 8.0
LEAST_LED_SIGMA_M = 2.5e-4

_Moves = tuple[Array, Array]


class Naming(NamedTuple):
    price: float
    sources: Array  # for each LED of the file, the fit's LED that it is, or NONE
    turn: Array  # (3, 3), from the fit's B to the file's

    @property
    def is_the_fits(self) -> bool:
        return bool(np.all((self.sources == NONE) | (self.sources == np.arange(len(self.sources)))))

    def angle_to_deg(self, other: "Naming") -> float:
        return float(np.degrees(Rotation.from_matrix(self.turn @ other.turn.T).magnitude()))


def least_sightings(frames: int) -> float:
    """An LED with fewer spots than this may be only ghosts."""
    return max(3.0, 0.015 * frames)


def namings(fit: RigFit, spare_px: Array) -> list[Naming]:
    """The fit's own naming and its rivals, cheapest first. `spare_px` are the unused spots."""
    seen = fit.used.sum(axis=0) >= least_sightings(len(fit.used))
    own = np.where(seen, np.arange(len(seen)), NONE)
    if seen.sum() < MIN_LEDS:
        return [Naming(0.0, own, np.eye(3))]
    options = [own, *_rivals(fit, seen)]
    moves = _moves(fit.parameters)
    # A wrong naming inflates the fit's own figure, so the LEDs' scatter is the least of any.
    scatter_m = min(np.median(_lay(fit, moves, sources, 1e-3)[1]) for sources in options)
    sigma_m = max(LEAST_LED_SIGMA_M, float(scatter_m))
    priced = [_price(fit, moves, sources, seen, spare_px, sigma_m) for sources in options]
    return sorted(priced, key=lambda naming: naming.price)


def _rivals(fit: RigFit, seen: Array) -> list[Array]:
    """The other labellings of a perfect picture of the measured LEDs, at the least tilted pose."""
    parameters = fit.parameters
    attitude = fit.state.attitudes[[fit.state.attitudes[:, 2, 2].argmax()]]
    picture_px = np.where(seen, pixels(fit.geometry, attitude), np.nan)
    geometry = fit.geometry._replace(leds_m=parameters.nominal.leds_m)
    tolerance = rough_tolerance(parameters)
    poses = guess_poses(parameters, geometry, picture_px, tolerance, GUESSES)[0]
    if not len(poses.frame):
        return []
    labellings = match_by_board(
        poses.pixels(geometry),
        picture_px[poses.frame],
        parameters.board_of_led,
        tolerance.spot_px,
        3.5 * tolerance.spot_px,
    )
    found = np.sum(labellings != NONE, axis=1)
    same = np.sum(labellings == np.arange(len(seen)), axis=1)
    wanted = (found >= max(MIN_LEDS - 1, 0.75 * seen.sum())) & (same < found / 2)
    return list(np.unique(labellings[wanted], axis=0))


def _price(
    fit: RigFit, moves: _Moves, sources: Array, seen: Array, spare_px: Array, sigma_m: float
) -> Naming:
    turn, misses_m, strain, leds_m = _lay(fit, moves, sources, sigma_m)
    price = strain + np.minimum((misses_m / sigma_m) ** 2, LED_PRICE).sum()
    price += LED_PRICE * (seen.sum() - len(misses_m))
    if (sources == NONE).any():
        others = fit.geometry._replace(leds_m=leds_m[sources == NONE])
        gate_px = 5 * sigma_m * px_per_m(fit.geometry)
        hits = match(pixels(others, fit.state.attitudes), spare_px, gate_px) != NONE
        area_px2 = 8 * np.var(pixels(fit.geometry, np.eye(3)[None]))
        by_chance = np.sum(~np.isnan(spare_px)) * np.pi * gate_px**2 / area_px2
        price -= LED_PRICE * np.sum(hits.sum(axis=0) >= least_sightings(len(hits)) + 3 * by_chance)
    return Naming(float(price), sources, turn)


def _lay(
    fit: RigFit, moves: _Moves, sources: Array, sigma_m: float
) -> tuple[Array, Array, float, Array]:
    """Lays the file's boards on the measured LEDs.

    Returns the turn, each paired LED's miss, the chi squared of the moves that it took, and where
    all of the file's LEDs then are in the fit's B.
    """
    paired = sources != NONE
    nominal_m, measured_m = fit.parameters.nominal.leds_m, fit.geometry.leds_m[sources[paired]]
    wanted_m = nominal_m[paired]
    turn = nearest_rotation((wanted_m - wanted_m.mean(axis=0)).T @ measured_m)

    design, prior = moves
    rows, gaps_m = design[np.repeat(paired, 3)], (wanted_m - measured_m @ turn.T).ravel()
    weights = np.ones(len(measured_m))
    for _ in range(5):
        equations = NormalEquations.from_jacobian(rows, gaps_m, np.repeat(weights, 3) / sigma_m**2)
        made = equations.with_prior(np.zeros(len(prior)), prior).step().shared
        misses_m = np.linalg.norm((gaps_m + rows @ made).reshape(-1, 3), axis=1)
        weights = cauchy((misses_m / sigma_m) ** 2, 3.0)[1]
    leds_m = (nominal_m + (design @ made).reshape(-1, 3)) @ turn
    return turn, misses_m, float(np.sum((made / prior) ** 2)), leds_m


def _moves(parameters: Parameters) -> _Moves:
    """How LEDs move with the body origin, each board, a turn and a scale; and the priors.

    The first board is as free as the others, or it would favour whichever it was laid on.
    """
    leds_m = parameters.nominal.leds_m
    rigid = slice(BODY_ORIGIN.start, parameters.leds[0, 0])
    design = np.column_stack(
        [
            parameters.chain(np.zeros(parameters.count))[PIVOT.stop :, rigid],
            cross_matrices(leds_m).reshape(-1, 3),
            leds_m.ravel(),
        ]
    )
    return design, np.append(parameters.spread(0.0)[rigid], [0.2, 0.2, 0.2, 0.02])
