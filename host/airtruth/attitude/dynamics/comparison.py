"""Our attitude against another system's: the clocks, the frames, and what difference is left."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.rotations import from_rotation
from airtruth_models.rotation import ARCSEC_PER_RAD

from .alignment import DRIFT, MOST_ROWS, MOUNTING, SHIFT, SKEW, WORLD, Match, Pair
from .clock import likely_shifts_s
from .samples import Samples, Undetermined, scatter_rad, steadiest_axis

_CANDIDATES = 16
_SCREENING_ROWS = 500
_CLEAR_WOBBLE_RAD = math.radians(2)
# Another offset that leaves under this many times the best difference fits as well.
_RIVAL = 1.25
_LOOSE_SHARE, _WORST_SHARE = 0.005, 0.3
_SIGNIFICANT = 4.5
_REFERENCE_ROWS = 10


@dataclass(frozen=True)
class Comparison:
    record: dict[str, Any]
    time_s: Array  # from our first row
    difference_arcsec: Array  # (n, 3): the other less ours, about our fixed axes
    gravity_angles_deg: Array  # (n, 2): ours and the other's


def compare_logs(
    ours: Samples,
    other: Samples,
    our_up: Array | None,
    other_up: Array,
    offset_s: float | None = None,
    within_s: float = 0.5,
) -> Comparison:
    """The offset is looked for within `within_s` of `offset_s`, or anywhere if that is None."""
    pair, names = Pair(ours, other, other_up), f"{ours.name}, {other.name}"
    for log in (ours, other):
        if _spread_rad(log.matrices) < 3 * log.noise_rad.max():
            raise Undetermined(f"{log.name}: is at rest. Turn the platform about two axes or more.")
    epochs_s = other.start_s - ours.start_s
    if offset_s is None:
        window_s = (-math.inf, math.inf)
    else:
        window_s = (offset_s - epochs_s - within_s, offset_s - epochs_s + within_s)
    timing = (SHIFT,) if offset_s is None or within_s else ()
    matches = _search(pair, window_s, timing)
    if not matches:
        raise Undetermined(
            f"{names}: the logs do not overlap by a quarter of the shorter at any offset tried. "
            "Check the time units and --offset-s."
        )
    # Quaternions inverted, or read in the order x, y, z, w, can still look much alike.
    noise_rad = float(np.linalg.norm([ours.noise_rad, other.noise_rad]))
    if matches[0].miss_rad > 3 * noise_rad:
        inverse = Pair(ours, replace(other, wxyz=other.wxyz * [1, -1, -1, -1]), other_up)
        rivals = _search(inverse, window_s, timing)
        if rivals and rivals[0].miss_rad < matches[0].miss_rad / 2:
            raise Undetermined(
                f"{other.name}: its quaternions fit far better inverted. Check that --columns "
                "names the scalar first; if it does, add or remove --inverse."
            )
    best = _polish(pair, matches[0], timing)
    _check_likeness(names, pair, best)
    if timing:
        _check_timing(names, best, matches, epochs_s)
    overlap_s, shorter_s = np.ptp(ours.time_s[best.rows]), min(ours.time_s[-1], other.time_s[-1])
    loose = best.miss_rad > max(3 * noise_rad, _LOOSE_SHARE * _spread_rad(ours.matrices[best.rows]))
    if offset_s is None and loose and overlap_s < 0.6 * shorter_s:
        raise Undetermined(
            f"{names}: match loosely and for only {overlap_s:.0f} s, which two different runs "
            f"could do. If a clock offset of {best.alignment.shift_s + epochs_s:.2f} s is about "
            "right, confirm it with --offset-s."
        )
    return _describe(pair, best, our_up, other_up, bool(timing))


def _search(pair: Pair, window_s: tuple[float, float], timing: tuple[int, ...]) -> list[Match]:
    """Rough fits at the likely shifts, the best first."""
    shifts_s = (
        likely_shifts_s(pair.ours, pair.other, *window_s, _CANDIDATES) if timing else window_s[:1]
    )
    matches = []
    for shift_s in shifts_s:
        start = pair.start(float(shift_s))
        match = start and pair.refine(start, (*timing, DRIFT), _SCREENING_ROWS, 5)
        if match and (not timing or window_s[0] <= match.alignment.shift_s <= window_s[1]):
            matches.append(match)
    return sorted(matches, key=lambda match: match.miss_rad)


def _check_likeness(names: str, pair: Pair, best: Match) -> None:
    matrices = pair.ours.matrices[best.rows]
    # A long turn about one axis is easy to match, so the motion across it is judged too.
    wobble_rad = steadiest_axis(matrices).wobble_rad
    if best.miss_rad > _WORST_SHARE * _spread_rad(matrices) or (
        wobble_rad > _CLEAR_WOBBLE_RAD and best.single_axis is not None
    ):
        raise Undetermined(
            f"{names}: do not show the same motion: at best they differ by "
            f"{math.degrees(best.miss_rad):.2g} degrees. Check the columns and the time unit."
        )


def _polish(pair: Pair, first: Match, timing: tuple[int, ...]) -> Match:
    """Keeps the clocks' skew and the heading's drift only if the logs show them."""
    extras = (SKEW, DRIFT) if timing else (DRIFT,)
    match = pair.refine(first.alignment, (*timing, *extras), MOST_ROWS) or first
    found = {SKEW: match.alignment.skew, DRIFT: match.alignment.drift_rad_s}
    shown = [k for k in extras if abs(found[k]) > _SIGNIFICANT * math.sqrt(match.covariance[k, k])]
    start = replace(
        match.alignment,
        skew=found[SKEW] * (SKEW in shown),
        drift_rad_s=found[DRIFT] * (DRIFT in shown),
    )
    match = pair.denser().refine(start, (*timing, *shown), MOST_ROWS) or match
    # The difference is reported at the rows that we recorded.
    seen = pair.refine(match.alignment, (*timing, *shown), MOST_ROWS, 1) or first
    return match._replace(rows=seen.rows, errors_rad=seen.errors_rad)


def _check_timing(names: str, best: Match, matches: list[Match], epochs_s: float) -> None:
    if not best.timed:
        raise Undetermined(
            f"{names}: the motion is too steady to show the clock offset. Start, stop and swing "
            "the platform; or give the offset with --offset-s and --within-s 0."
        )
    offsets_s = [best.alignment.shift_s]
    apart_s = max(0.1, 6 * math.sqrt(best.covariance[SHIFT, SHIFT]))
    for match in matches[1:]:
        if match.miss_rad < _RIVAL * matches[0].miss_rad and all(
            abs(match.alignment.shift_s - known_s) > apart_s for known_s in offsets_s
        ):
            offsets_s.append(match.alignment.shift_s)
    if len(offsets_s) > 1:
        listed = ", ".join(f"{shift_s + epochs_s:.3f}" for shift_s in sorted(offsets_s))
        raise Undetermined(
            f"{names}: the motion repeats, and clock offsets of {listed} s fit alike. Give a rough "
            "one with --offset-s, or record a motion that does not repeat."
        )


def _describe(
    pair: Pair, match: Match, our_up: Array | None, other_up: Array, timed: bool
) -> Comparison:
    ours, a, sigmas = pair.ours, match.alignment, np.sqrt(np.diag(match.covariance))
    time_s, known = ours.time_s[match.rows], match.single_axis is None
    warnings = []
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
        wxyz = from_rotation(value)
        return {
            f"{name}_wxyz": (wxyz * np.copysign(1, wxyz[0])).tolist() if known else None,
            f"{name}_sigma_deg": np.degrees(sigmas[place]).tolist() if known else None,
        }

    record = {
        "clock_offset_s": a.shift_s + (pair.other.start_s - ours.start_s),
        "clock_offset_sigma_s": float(sigmas[SHIFT]) if timed else None,
        "clock_offset_at_s": ours.start_s + a.middle_s,
        "clock_skew_ppm": a.skew * 1e6 if a.skew else None,
        "heading_drift_deg_s": math.degrees(a.drift_rad_s) if a.drift_rad_s else None,
        **rotation("mounting", a.mounting, MOUNTING),
        **rotation("world", a.world, WORLD),
        "rows": len(time_s),
        "overlap_s": float(np.ptp(time_s)),
        "difference_rms_arcsec": np.sqrt(np.mean(difference_arcsec**2, axis=0)).tolist(),
        "difference_max_arcsec": float(np.linalg.norm(difference_arcsec, axis=1).max()),
        "gravity_angle_rms_deg": float(np.sqrt(np.mean(apart_deg**2))),
        "gravity_angle_max_deg": float(np.abs(apart_deg).max()),
        "warnings": warnings,
    }
    return Comparison(record, time_s, difference_arcsec, angles_deg)


def _gravity_angle_deg(attitudes: Rotation, up: Array) -> Array:
    """How far gravity has turned in the body since the start; no mounting or heading affects it."""
    in_body = attitudes.inv().apply(up)
    first = in_body[:_REFERENCE_ROWS].mean(axis=0)
    across = np.linalg.norm(np.cross(in_body, first), axis=1)
    return np.asarray(np.degrees(np.arctan2(across, in_body @ first)))


def _spread_rad(matrices: Array) -> float:
    return math.hypot(*(scatter_rad(matrices[:, :, axis]) for axis in range(3)))
