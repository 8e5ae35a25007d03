"""Our rates against a gyro's: the clocks, its mounting, bias and scale, and what is left."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array

from .answers import Comparison, positive_wxyz
from .body_rates import BIAS, SCALE, SHIFT, SKEW, TURN, RateMatch, Turning, match_rates
from .clock import RIVAL, SIGNIFICANT, Search
from .samples import Undetermined

_SCREENING_WINDOWS, _MOST_WINDOWS = 300, 50_000
# Of the change in our rates. Two simulated swings of one platform came as close as 0.05 over a part
# of their length, and 0.4 over most of it.
_LOOSE_SHARE, _WORST_SHARE = 0.03, 0.35
# A scale that is further off is a wrong unit or a different motion, and not a gyro's error.
_WORST_SCALE = 0.15


class RateCurves(NamedTuple):
    time_s: Array  # from our first row
    difference_rad_s: Array  # (n, 3): the gyro less ours, about its axes


def compare_gyro(ours: Turning, gyro: Turning, search: Search) -> Comparison:
    timing = (SHIFT,) if search.is_free else ()
    matches = _search(ours, gyro, search)
    if not matches:
        raise search.no_overlap()
    shift_s = matches[0].model.shift_s
    best = match_rates(ours, gyro, shift_s, (SHIFT, SKEW) * search.is_free, _MOST_WINDOWS)
    if not best or abs(best.model.skew) <= SIGNIFICANT * math.sqrt(best.covariance[SKEW, SKEW]):
        best = match_rates(ours, gyro, shift_s, timing, _MOST_WINDOWS) or matches[0]
    if not _is_alike(best):
        raise Undetermined(f"{search.names}: {_why_unlike(ours, gyro, search, best)}")
    model, sigmas = best.model, np.sqrt(np.diag(best.covariance))
    if search.is_free:
        if not best.timed:
            raise search.too_steady()
        alike = [m.model.shift_s for m in matches if m.miss_rad_s < RIVAL * matches[0].miss_rad_s]
        if rivals := search.distinct(model.shift_s, sigmas[SHIFT], alike):
            raise search.repeats([model.shift_s, *(alike[i] for i in rivals)])
    if best.share > _LOOSE_SHARE:
        search.check_loose_match(model.shift_s, float(np.ptp(best.time_s)))
    warnings, is_known = [], best.single_axis is None
    if best.single_axis is not None:
        x, y, z = best.single_axis
        warnings.append(
            f"the rate changes about one axis only, ({x:.3f}, {y:.3f}, {z:.3f}) in B, so the "
            "mounting, bias and scale are not determined. Turn the platform about a second axis."
        )

    def known(values: Array) -> Array | None:
        return values if is_known else None

    return Comparison(
        clock_offset_s=model.shift_s + search.epochs_s,
        clock_offset_sigma_s=float(sigmas[SHIFT]) if search.is_free else None,
        clock_offset_at_s=ours.start_s + model.middle_s,
        clock_skew_ppm=model.skew * 1e6 or None,
        mounting_wxyz=known(positive_wxyz(model.mounting)),
        mounting_sigma_deg=known(np.degrees(_in_our_axes(best))),
        rows=len(best.time_s),
        overlap_s=float(np.ptp(best.time_s)),
        gyro_bias_rad_s=known(model.bias_rad_s),
        gyro_bias_sigma_rad_s=known(sigmas[BIAS]),
        gyro_scale=known(model.scale),
        gyro_scale_sigma=known(sigmas[SCALE]),
        rate_difference_rms_rad_s=np.sqrt(np.mean(best.errors_rad_s**2, axis=0)),
        warnings=warnings,
        _curves=RateCurves(best.time_s, best.errors_rad_s),
    )


def _in_our_axes(match: RateMatch) -> Array:
    matrix = match.model.mounting.as_matrix()
    return np.asarray(np.sqrt(np.diag(matrix @ match.covariance[TURN, TURN] @ matrix.T)))


def _search(ours: Turning, gyro: Turning, search: Search) -> list[RateMatch]:
    """Rough fits at the likely shifts, the best first."""
    timing, shifts_s = (SHIFT,) * search.is_free, search.shifts_s(ours, gyro)
    tried = (match_rates(ours, gyro, shift_s, timing, _SCREENING_WINDOWS) for shift_s in shifts_s)
    matches = [match for match in tried if match and search.allows(match.model.shift_s)]
    return sorted(matches, key=lambda match: match.miss_rad_s)


def _is_alike(match: RateMatch, share: float = _WORST_SHARE) -> bool:
    return bool(match.share < share and np.abs(match.model.scale - 1).max() < _WORST_SCALE)


def _why_unlike(ours: Turning, gyro: Turning, search: Search, best: RateMatch) -> str:
    gain = float(gyro.rates_rad_s(1.0).std() / ours.rates_rad_s(1.0).std()) or 1.0
    for factor, cause in (
        ([1, 1, -1], "the gyro's axes are left-handed. Check its columns' order and signs."),
        (1 / gain, f"the gyro reads about {gain:.2g} times our rates. Give it in rad/s or deg/s."),
    ):
        matches = _search(ours, replace(gyro, angle_rad=gyro.angle_rad * factor), search)
        if matches and _is_alike(matches[0], best.share / 3):
            return cause
    return (
        f"do not show the same motion: at best the rates differ by {best.miss_rad_s:.2g} rad/s. "
        "Check the columns, their unit and signs, and the time unit."
    )
