"""Our attitude against another system's: the clocks, the frames, and what difference is left."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth_models.rotation import ARCSEC_PER_RAD

from .alignment import CLEAR_WOBBLE_RAD, DRIFT, MOST_ROWS, MOUNTING, SHIFT, SKEW, WORLD, Match, Pair
from .answers import Comparison, positive_wxyz
from .clock import RIVAL, SIGNIFICANT, Search
from .samples import Samples, Undetermined, scatter_rad, spread_rad, steadiest_axis

_SCREENING_ROWS = 500
# The difference as a share of the motion. Over the first, two runs could match by chance for a
# while; over the second the other is a poor IMU, whose errors hide the details of the motion.
_LOOSE_SHARE, _POOR_SHARE = 0.005, 0.05
# Over this share they are not one motion; over the second, even if the user gave the offset.
_WORST_SHARE, _WORST_GUIDED_SHARE = 0.4, 0.8
# With a poor IMU, the true offset was found among those with this much less evidence than the best.
_POOR_RIVAL = 1.5
_REFERENCE_ROWS = 10


class AttitudeCurves(NamedTuple):
    time_s: Array  # from our first row
    difference_arcsec: Array  # (n, 3): the other less ours, about our fixed axes
    gravity_angles_deg: Array  # (n, 2): ours and the other's


def compare_attitudes(
    ours: Samples, other: Samples, our_up: Array | None, other_ups: Array, search: Search
) -> Comparison:
    """Of `other_ups` (n, 3), the one nearest to our vertical is the other's."""
    pair, timing = Pair(ours, other, other_ups[0]), (SHIFT,) if search.is_free else ()
    matches = _search(pair, search, timing)
    if not matches:
        raise search.no_overlap()
    turned_up = matches[0].alignment.world.apply(np.eye(3)[2] if our_up is None else our_up)
    other_up = other_ups[np.argmax(other_ups @ turned_up)]
    if (other_up != other_ups[0]).any():
        pair = Pair(ours, other, other_up)
        matches = _search(pair, search, timing) or matches
    noise_rad = float(np.linalg.norm([ours.noise_rad, other.noise_rad]))
    if matches[0].miss_rad > 3 * noise_rad:
        _check_sense(pair, other_up, search, timing, matches[0])
    best = _polish(pair, matches[0], timing)
    _check_likeness(search, pair, best, noise_rad)
    warnings: list[str] = []
    if timing:
        best = _with_rivals(search, pair, best, matches, warnings)
    loose_rad = max(3 * noise_rad, _LOOSE_SHARE * spread_of_turns_rad(ours.matrices[best.rows]))
    if best.miss_rad > loose_rad:
        search.check_loose_match(best.alignment.shift_s, _overlap_s(pair, best))
    return _describe(pair, best, our_up, other_up, bool(timing), warnings)


def _search(pair: Pair, search: Search, timing: tuple[int, ...]) -> list[Match]:
    """Rough fits at the likely shifts, the best first."""
    matches = []
    for shift_s in search.shifts_s(pair.ours, pair.other):
        start = pair.start(shift_s)
        match = start and pair.refine(start, (*timing, DRIFT), _SCREENING_ROWS, 5)
        if match and search.allows(match.alignment.shift_s):
            matches.append(match)
    matches.sort(key=lambda match: match.miss_rad)
    if matches and _share(pair, matches[0]) > _POOR_SHARE:
        # Slow errors are small over a short overlap, so the closest match is not the likeliest.
        matches.sort(key=lambda match: -_evidence(pair, match))
    return matches


def _motion_rad(pair: Pair, match: Match) -> float:
    """A long turn about one axis is easy to match, so the motion across it is what counts."""
    matrices = pair.ours.matrices[match.rows]
    wobble_rad = steadiest_axis(matrices).wobble_rad
    return (
        math.sqrt(3) * wobble_rad
        if wobble_rad > CLEAR_WOBBLE_RAD
        else spread_of_turns_rad(matrices)
    )


def _share(pair: Pair, match: Match) -> float:
    return match.miss_rad / _motion_rad(pair, match)


def _overlap_s(pair: Pair, match: Match) -> float:
    return float(np.ptp(pair.ours.time_s[match.rows]))


def _evidence(pair: Pair, match: Match) -> float:
    """In proportion to the log of the odds that the two logs show one motion."""
    shares = math.sqrt(3) * spread_rad(match.errors_rad) / _motion_rad(pair, match)
    return _overlap_s(pair, match) * float(np.log1p(shares**-2).sum())


def _check_sense(
    pair: Pair, other_up: Array, search: Search, timing: tuple[int, ...], given: Match
) -> None:
    """Quaternions inverted, or read in the order x, y, z, w, can still look much alike."""
    inverse = Pair(pair.ours, replace(pair.other, wxyz=pair.other.wxyz * [1, -1, -1, -1]), other_up)
    for rival in _search(inverse, search, timing)[:1]:
        is_likelier = _share(pair, rival) < _POOR_SHARE or (
            _share(pair, rival) < _WORST_SHARE / 2
            and _evidence(pair, rival) > _evidence(pair, given)
            and not search.is_brief(_overlap_s(pair, rival))
        )
        if rival.miss_rad < given.miss_rad / 2 and is_likelier:
            raise Undetermined(
                f"{pair.other.name}: its quaternions fit far better inverted. Check that --columns "
                "names the scalar first; if it does, add or remove --inverse."
            )


def _check_likeness(search: Search, pair: Pair, best: Match, noise_rad: float) -> None:
    """Neither the other's white noise nor its error in heading, the usual worst, counts here."""
    middle_rad = math.sqrt(3) * float(np.median(spread_rad(best.errors_rad)))
    lasting_rad = math.sqrt(max(middle_rad**2 - noise_rad**2, 0))
    worst_share = _WORST_GUIDED_SHARE if search.is_guided else _WORST_SHARE
    spread = spread_of_turns_rad(pair.ours.matrices[best.rows])
    if (
        lasting_rad > worst_share * _motion_rad(pair, best)
        or best.miss_rad > worst_share * spread + noise_rad
    ):
        remedy = "" if search.is_guided else " To measure an IMU as poor as that, give --offset-s."
        raise Undetermined(
            f"{search.names}: do not show the same motion: at best they differ by "
            f"{math.degrees(best.miss_rad):.2g} degrees. Check the columns and the time unit."
            f"{remedy}"
        )


def _polish(pair: Pair, first: Match, timing: tuple[int, ...]) -> Match:
    """Keeps the clocks' skew and the heading's drift only if the logs show them."""
    extras = (SKEW, DRIFT) if timing else (DRIFT,)
    match = pair.refine(first.alignment, (*timing, *extras), MOST_ROWS) or first
    found = {SKEW: match.alignment.skew, DRIFT: match.alignment.drift_rad_s}
    shown = [k for k in extras if abs(found[k]) > SIGNIFICANT * math.sqrt(match.covariance[k, k])]
    start = replace(
        match.alignment,
        skew=found[SKEW] * (SKEW in shown),
        drift_rad_s=found[DRIFT] * (DRIFT in shown),
    )
    match = pair.denser().refine(start, (*timing, *shown), MOST_ROWS) or match
    # The difference is reported at the rows that we recorded.
    seen = pair.refine(match.alignment, (*timing, *shown), MOST_ROWS, 1) or first
    return match._replace(rows=seen.rows, errors_rad=seen.errors_rad)


def _with_rivals(
    search: Search, pair: Pair, best: Match, matches: list[Match], warnings: list[str]
) -> Match:
    """Refuses a motion that repeats. If it only seems to, because the other is poor, the sigmas are
    widened to reach the other offsets."""
    if not best.timed:
        raise search.too_steady()
    first, a = matches[0], best.alignment
    is_poor = _share(pair, first) > _POOR_SHARE
    alike = [
        match.alignment
        for match in matches[1:]
        if (
            _evidence(pair, match) > _evidence(pair, first) / _POOR_RIVAL
            if is_poor
            else match.miss_rad < RIVAL * first.miss_rad
        )
    ]
    sigma_s = math.sqrt(best.covariance[SHIFT, SHIFT])
    rivals = [alike[i] for i in search.distinct(a.shift_s, sigma_s, [r.shift_s for r in alike])]
    if not rivals:
        return best
    if not is_poor:
        raise search.repeats([a.shift_s, *(rival.shift_s for rival in rivals)])
    warnings.append(
        f"the other's errors hide how one swing differs from the next, and clock offsets of "
        f"{search.listed([rival.shift_s for rival in rivals])} s fit nearly as well. The sigmas "
        "allow for them; a rough --offset-s settles it."
    )
    apart = np.zeros((len(rivals), len(best.covariance)))
    for row, rival in zip(apart, rivals, strict=True):
        row[WORLD] = (rival.world * a.world.inv()).as_rotvec()
        row[MOUNTING] = (rival.mounting * a.mounting.inv()).as_rotvec()
        row[SHIFT] = rival.shift_s - a.shift_s
    return best._replace(covariance=best.covariance + apart.T @ apart / (len(rivals) + 1))


def _describe(
    pair: Pair,
    match: Match,
    our_up: Array | None,
    other_up: Array,
    timed: bool,
    warnings: list[str],
) -> Comparison:
    ours, a, sigmas = pair.ours, match.alignment, np.sqrt(np.diag(match.covariance))
    time_s, known = ours.time_s[match.rows], match.single_axis is None
    if match.single_axis is not None:
        x, y, z = match.single_axis
        warnings.append(
            f"the platform turns about one axis only, ({x:.3f}, {y:.3f}, {z:.3f}) in B, so the "
            "mounting and world rotations are not determined. Turn it about a second axis."
        )
    if not match.white:
        warnings.append(
            "the difference is not white noise. The sigmas are widened to allow for it."
        )
    if our_up is None:
        our_up = a.world.inv().apply(other_up) if known else np.array([0.0, 0.0, 1.0])
    other = pair.other_at(pair.other_time_s(a, match.rows))
    angles_deg = np.column_stack(
        [
            _gravity_angle_deg(ours.rotations[match.rows], our_up),
            _gravity_angle_deg(other, other_up),
        ]
    )
    apart_deg = angles_deg[:, 1] - angles_deg[:, 0]
    difference_arcsec = a.world.inv().apply(match.errors_rad) * ARCSEC_PER_RAD

    def rotation(name: str, value: Rotation, place: slice) -> dict[str, Any]:
        return {
            f"{name}_wxyz": positive_wxyz(value) if known else None,
            f"{name}_sigma_deg": np.degrees(sigmas[place]) if known else None,
        }

    return Comparison(
        clock_offset_s=a.shift_s + (pair.other.start_s - ours.start_s),
        clock_offset_sigma_s=float(sigmas[SHIFT]) if timed else None,
        clock_offset_at_s=ours.start_s + a.middle_s,
        clock_skew_ppm=a.skew * 1e6 or None,
        heading_drift_deg_s=math.degrees(a.drift_rad_s) or None,
        **rotation("mounting", a.mounting, MOUNTING),
        **rotation("world", a.world, WORLD),
        rows=len(time_s),
        overlap_s=float(np.ptp(time_s)),
        difference_rms_arcsec=np.sqrt(np.mean(difference_arcsec**2, axis=0)),
        difference_max_arcsec=float(np.linalg.norm(difference_arcsec, axis=1).max()),
        gravity_angle_rms_deg=float(np.sqrt(np.mean(apart_deg**2))),
        gravity_angle_max_deg=float(np.abs(apart_deg).max()),
        warnings=warnings,
        _curves=AttitudeCurves(time_s, difference_arcsec, angles_deg),
    )


def _gravity_angle_deg(attitudes: Rotation, up: Array) -> Array:
    """How far gravity has turned in the body since the start; no mounting or heading affects it."""
    in_body = attitudes.inv().apply(up)
    first = in_body[:_REFERENCE_ROWS].mean(axis=0)
    across = np.linalg.norm(np.cross(in_body, first), axis=1)
    return np.asarray(np.degrees(np.arctan2(across, in_body @ first)))


def spread_of_turns_rad(matrices: Array) -> float:
    return math.hypot(*(scatter_rad(matrices[:, :, axis]) for axis in range(3)))
