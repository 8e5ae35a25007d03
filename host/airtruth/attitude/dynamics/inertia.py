"""The inertia tensor, from motion under a known wheel momentum or a known shift of mass."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from airtruth.arrays import Array
from airtruth.files.toml import suggestion
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from .body import Body
from .free_motion import UP_SIGMA_RAD, Result, fit_motion
from .physics import BASIS, INERTIA, MOMENT, Known
from .samples import Samples, Undetermined
from .start import Log

# An element whose sigma is over this share of the mean moment is not known.
_VAGUE_SHARE = 0.05
_LONGEST_WHEEL_GAP_S = 0.1


def moved(samples: Samples, body: Body, moves_m: Mapping[str, float]) -> Log:
    """A log taken with these masses moved from where body.toml has them."""
    masses = {mass.name: mass for mass in body.masses}
    moment_nm, inertia = np.zeros(3), np.zeros((3, 3))
    for name, move_m in moves_m.items():
        if name not in masses:
            remedy = suggestion(name, masses) if masses else "List it under [[masses]]."
            raise AirtruthError(f"--move: the body file has no mass named {name!r}. {remedy}")
        mass = masses[name]
        moment_nm += mass.mass_kg * body.gravity_m_s2 * move_m * mass.axis
        if mass.position_m is None:
            raise AirtruthError(
                f"--move: moving {name!r} changes the inertia too, by an amount that depends on "
                "where it is. Give its position_m in the body file."
            )
        for sign, arm_m in ((1, mass.position_m + move_m * mass.axis), (-1, mass.position_m)):
            inertia += sign * mass.mass_kg * (arm_m @ arm_m * np.eye(3) - np.outer(arm_m, arm_m))
    return Log(samples, Known(moment_nm, inertia))


def with_wheels(log: Log, time_s: Array, momentum_nms: Array) -> Log:
    """`time_s` increases, on the log's clock. Where the wheels were not logged, the fit lets go."""
    samples = log.samples
    time_s = time_s - samples.start_s
    spline = CubicSpline(time_s, momentum_nms)
    period_s = float(np.median(np.diff(time_s)))
    holes = np.r_[True, np.diff(time_s) > max(2.5 * period_s, _LONGEST_WHEEL_GAP_S), True]
    passed = np.r_[0, np.cumsum(holes)]
    first = np.searchsorted(time_s, samples.time_s + 1e-6)
    last = np.searchsorted(time_s, np.r_[samples.time_s[1:], np.inf] - 1e-6)
    unknown_after = passed[last + 1] > passed[first]
    if unknown_after.mean() > 0.9:
        raise AirtruthError(
            f"{samples.name}: the wheels' momentum covers almost none of it. Log both on one "
            "clock; `airtruth compare` finds the offset between two."
        )

    def wheel_nms(at_s: Array) -> Array:
        return np.asarray(spline(np.clip(at_s, time_s[0] - period_s, time_s[-1] + period_s)))

    known = log.known._replace(wheel_nms=wheel_nms if momentum_nms.any() else None)
    return Log(samples, known, unknown_after)


def find_inertia(
    logs: Sequence[Log], body: Body, up: Array, up_sigma_rad: float = UP_SIGMA_RAD
) -> tuple[dict[str, Any], Result]:
    names = ", ".join(log.samples.name for log in logs)
    shifted = np.ptp([log.known.moment_nm for log in logs], axis=0).any()
    if not shifted and not any(log.known.wheel_nms for log in logs):
        raise Undetermined(
            f"{names}: free motion alone cannot give the size of the inertia: twice the inertia "
            "with twice the offset moves alike. Give the wheels' momentum, or a second log and "
            "--move."
        )
    result = fit_motion(logs, INERTIA, up, up_sigma_rad)
    platform, p = result.fit.platform, result.fit.p
    inertia, unit = platform.inertia_kg_m2(p), platform.unit_kg_m2
    covariance = result.covariance[INERTIA, INERTIA]
    sigma = unit * np.sqrt(np.einsum("aij,ab,bij->ij", BASIS, covariance, BASIS))
    vague = np.argwhere(np.triu(sigma > _VAGUE_SHARE * min(unit, np.trace(inertia) / 3)))
    if len(vague):
        raise Undetermined(
            f"{names}: the motion does not determine "
            f"{', '.join('J' + 'xyz'[i] + 'xyz'[j] for i, j in vague)}. Turn the platform about "
            "all three axes, with more wheel momentum or a longer move."
        )
    moments, axes = np.linalg.eigh(inertia)
    warnings = list(result.warnings)
    if moments[2] > 1.01 * (moments[0] + moments[1]) + 3 * sigma.max():
        warnings.append(
            "no rigid body has one moment above the sum of the others. Check the wheels' axes and "
            "units, and the moves."
        )
    offset_sigma = np.sqrt(np.diag(result.covariance)[MOMENT]) * unit / body.weight_n
    record = {
        "inertia_kg_m2": inertia.tolist(),
        "inertia_sigma_kg_m2": sigma.tolist(),
        "principal_moments_kg_m2": moments.tolist(),
        "principal_axes": axes.T.tolist(),
        "com_offset_m": (platform.moment_nm(p) / body.weight_n).tolist(),
        "com_offset_sigma_m": offset_sigma.tolist(),
        "up": result.up.tolist(),
        "up_sigma_arcsec": result.up_sigma_rad * ARCSEC_PER_RAD,
        "fit": result.quality,
        "warnings": warnings,
    }
    return record, result
