"""The centre of mass from free motion, and the moves that bring it to its target."""

from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from airtruth.arrays import Array
from airtruth_models.rotation import ARCSEC_PER_RAD

from .body import Body
from .free_motion import UP_SIGMA_RAD, Result, fit_motion
from .physics import BASIS, DRAG, MOMENT
from .samples import Samples, Undetermined
from .start import Log

# An offset is no answer if its sigma is both this share of it and this long.
_VAGUE_SHARE, _VAGUE_M = 0.25, 5e-6
# The motion shows far smaller errors of inertia than this, and no drawing is free of them.
_USUAL_MISFIT = 0.005


def find_balance(
    samples: Samples, body: Body, up: Array, up_sigma_rad: float = UP_SIGMA_RAD
) -> tuple[dict[str, Any], Result]:
    result = fit_motion([Log(samples)], MOMENT, up, up_sigma_rad, body.inertia_kg_m2)
    platform, p = result.fit.platform, result.fit.p
    offset_m = platform.moment_nm(p) / body.weight_n
    covariance = result.covariance[MOMENT, MOMENT] * (platform.unit_kg_m2 / body.weight_n) ** 2
    warnings = list(result.warnings)
    inertia = platform.inertia_kg_m2(p)
    if result.reshaped:
        # Motion shows only offset over inertia; the size is taken to be as wrong as the shape.
        share = np.linalg.norm(inertia - platform.nominal_inertia_kg_m2, 2) / platform.unit_kg_m2
        covariance = covariance + share**2 * np.outer(offset_m, offset_m)
        if share > _USUAL_MISFIT:
            warnings.append(
                f"inertia_kg_m2 does not fit the motion, by {share:.1%} of its mean moment. Its "
                "shape was fitted and its trace kept, and the sigmas allow for an error of that "
                "share in the trace. Check its axes, or measure it with `airtruth inertia`."
            )
    worst_m = np.sqrt(np.linalg.eigvalsh(covariance)[-1])
    if not result.reshaped and worst_m > max(_VAGUE_SHARE * np.linalg.norm(offset_m), _VAGUE_M):
        raise Undetermined(
            f"{samples.name}: the motion leaves the centre of mass uncertain by "
            f"{worst_m * 1e6:.3g} um. Record for longer, with a larger swing."
        )
    diagonals = np.diagonal(BASIS, axis1=1, axis2=2) * platform.unit_kg_m2
    drag_covariance = diagonals.T @ result.covariance[DRAG, DRAG] @ diagonals
    record = {
        "com_offset_m": offset_m.tolist(),
        "com_offset_sigma_m": np.sqrt(np.diag(covariance)).tolist(),
        "gravity_m_s2": body.gravity_m_s2,
        "up": result.up.tolist(),
        "up_sigma_arcsec": result.up_sigma_rad * ARCSEC_PER_RAD,
        "drag_nms": np.diag(platform.drag_nms(p)).tolist(),
        "drag_sigma_nms": np.sqrt(np.diag(drag_covariance)).tolist(),
        "inertia_used_kg_m2": inertia.tolist(),
        **plan_moves(body, offset_m, covariance, warnings),
        "fit": result.quality,
        "warnings": warnings,
    }
    return record, result


def plan_moves(
    body: Body, offset_m: Array, covariance: Array, warnings: list[str]
) -> dict[str, Any]:
    """The shortest moves, within each mass's travel, that come nearest to the target."""
    if not body.masses:
        return {"moves": [], "com_offset_after_m": offset_m.tolist()}
    effect = np.array([mass.axis * mass.mass_kg / body.mass_kg for mass in body.masses]).T
    wanted_m = body.target_offset_m - offset_m
    inverse = np.linalg.pinv(effect, 1e-6)
    moves_m = inverse @ wanted_m
    low_m, high_m = np.array([mass.travel_m for mass in body.masses]).T
    if ((moves_m < low_m) | (moves_m > high_m)).any():
        design = np.vstack([effect / np.abs(effect).max(), 1e-5 * np.eye(len(moves_m))])
        goal = np.r_[wanted_m / np.abs(effect).max(), np.zeros(len(moves_m))]
        moves_m = lsq_linear(design, goal, (low_m, high_m), "bvls", tol=1e-15).x
    if (short_m := np.linalg.norm(wanted_m - effect @ moves_m)) > 1e-8:
        warnings.append(
            f"the listed masses leave the centre of mass {short_m * 1e6:.3g} um from its target. "
            "They lack the travel or the direction: add ballast, or another mass."
        )
    sigmas_m = np.sqrt(np.abs(np.diag(inverse @ covariance @ inverse.T)))
    return {
        "moves": [
            {"name": mass.name, "move_m": float(move_m), "sigma_m": float(sigma_m)}
            for mass, move_m, sigma_m in zip(body.masses, moves_m, sigmas_m, strict=True)
        ],
        "com_offset_after_m": (offset_m + effect @ moves_m).tolist(),
    }
