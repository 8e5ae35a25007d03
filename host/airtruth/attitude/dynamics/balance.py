"""The centre of mass from free motion, and the moves that bring it to its target."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from scipy.optimize import lsq_linear

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.files.text import PathLike
from airtruth.least_squares import invert
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from .answers import Balance
from .body import Body, BodyLike, load_body
from .effects import EFFECTS
from .free_motion import FreeMotion, fit_motion
from .logs import find_up, read_log
from .model import Model
from .physics import BASIS, DRAG, MOMENT, SAG, TURBINE, WHEEL
from .samples import Undetermined

# An offset is no answer if its sigma is both this share of it and this long.
_VAGUE_SHARE, _VAGUE_M = 0.25, 5e-6
# The motion shows far smaller errors of inertia than this, and no drawing is free of them.
_USUAL_MISFIT = 0.005
# What a frame that rings at 160 Hz sags under its own weight.
_USUAL_SAG_M = 10e-6
# Three to five parameters pass this by chance about once in a hundred logs.
_SEEN_CHI_SQUARED = 14.0


def balance(
    log: Table,
    body: BodyLike,
    *,
    rig: Rig | PathLike | None = None,
    up: str | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    wheels: Table | None = None,
    wheel_columns: Sequence[str] | None = None,
    **table: Unpack[TableOptions],
) -> Balance:
    """Finds the centre of mass from a log of free swinging.

        airtruth.balance("attitude.csv", "body.toml").com_offset_m

    log: an attitude table, ours or another system's; or its columns, as `track` returns them.
    body: a body.toml, or a dict of its keys.
    rig: a rig whose level gives the vertical.
    up: without a rig, the fixed axis that points roughly up, such as "z" or "-y".
    from_s, to_s: the part to use, in seconds from the first attitude.
    wheels, wheel_columns: the wheels' momentum in N m s about B, if it changes; see `inertia`.
    table: how to read another system's table: columns, rotation, angle_unit, time_unit, rate_hz,
        object, inverse and encoding, as the command's options.
    """
    body = load_body(body)
    if body.inertia_kg_m2 is None:
        raise AirtruthError("the body has no inertia_kg_m2. Add it.")
    logs = [read_log(log, table, from_s, to_s, wheels, wheel_columns)]
    stated = np.zeros((3, 3)) if body.inertia_sigma_kg_m2 is None else body.inertia_sigma_kg_m2
    wheel_nms = np.array(body.wheel_momentum_nms)
    model = Model(MOMENT, find_up(logs, up, rig), body.inertia_kg_m2, stated.max(), wheel_nms)
    motion = fit_motion(logs, model)
    platform, p, warnings = motion.fit.platform, motion.fit.p, list(motion.warnings)
    unit, inertia = platform.unit_kg_m2, platform.inertia_kg_m2(p)
    offset_m = platform.moment_nm(p) / body.weight_n
    covariance = motion.covariance[MOMENT, MOMENT] * (unit / body.weight_n) ** 2
    worst_m = np.sqrt(np.linalg.eigvalsh(covariance)[-1])
    # With these, the sigma is set by what no log can tell apart.
    is_limited = {"shape", "sag"} & set(motion.effects)
    if not is_limited and worst_m > max(_VAGUE_SHARE * np.linalg.norm(offset_m), _VAGUE_M):
        raise Undetermined(
            f"{logs[0].samples.name}: the motion leaves the centre of mass uncertain by "
            f"{worst_m * 1e6:.3g} um. Record for longer, with a larger swing."
        )
    # Motion shows only offset over inertia. The moments' errors may well be all one way.
    share = np.trace(stated) / 3 / unit
    if "shape" in motion.effects:
        # The size is taken to be as wrong as the shape.
        misfit = np.linalg.norm(inertia - platform.nominal_inertia_kg_m2, 2) / unit
        share = max(share, misfit)
        if misfit > _USUAL_MISFIT and _is_seen(motion, "shape"):
            warnings.append(
                f"inertia_kg_m2 does not fit the motion, by {misfit:.1%} of its mean moment. Its "
                "shape was fitted and its trace kept, and the sigmas allow for an error of that "
                "share in the trace. Check its axes, or measure it with `airtruth inertia`."
            )
    covariance = covariance + share**2 * np.outer(offset_m, offset_m)
    diagonals = np.diagonal(BASIS, axis1=1, axis2=2) * unit
    return Balance(
        com_offset_m=offset_m,
        com_offset_sigma_m=np.sqrt(np.diag(covariance)),
        gravity_m_s2=body.gravity_m_s2,
        up=motion.up,
        up_sigma_arcsec=motion.up_sigma_rad * ARCSEC_PER_RAD,
        drag_nms=np.diag(platform.drag_nms(p)),
        drag_sigma_nms=np.sqrt(np.diag(diagonals.T @ motion.covariance[DRAG, DRAG] @ diagonals)),
        **_effects(motion, body),
        unseen_sag_sigma_m=_unseen_sag_sigma_m(motion, model, body),
        inertia_used_kg_m2=inertia,
        **plan_moves(body, offset_m, covariance, warnings),
        fit=motion.quality,
        warnings=warnings,
        _curves=motion,
    )


def _unseen_sag_sigma_m(motion: FreeMotion, model: Model, body: Body) -> float | None:
    """Sag that is alike on both horizontal axes can hide, and passes into the offset."""
    if "sag" in motion.effects:
        return None
    fit, metres = motion.fit, motion.fit.platform.unit_kg_m2 / body.weight_n
    prior_sigma = model.priors(fit.chains[0].log, fit.prior_sigma, ["sag"])
    # Each matrix of the basis has a norm of root 2.
    prior_sigma[SAG] = np.minimum(prior_sigma[SAG], _USUAL_SAG_M / metres / np.sqrt(2))
    change, covariance = fit.foreseen(prior_sigma)
    shift = (change - fit.change)[MOMENT]
    squares = covariance[MOMENT, MOMENT] + np.outer(shift, shift)
    return float(np.sqrt(np.linalg.eigvalsh(squares)[-1]) * metres)


def _is_seen(motion: FreeMotion, name: str) -> bool:
    """An effect that was fitted only in case it is there widens the sigmas, but is not reported."""
    if name not in motion.effects:
        return False
    change = motion.fit.change[place := EFFECTS[name][0]]
    return bool(change @ invert(motion.covariance[place, place]) @ change > _SEEN_CHI_SQUARED)


def _effects(motion: FreeMotion, body: Body) -> dict[str, Any]:
    platform, p = motion.fit.platform, motion.fit.p
    sigma = np.sqrt(np.diag(motion.covariance)) * platform.unit_kg_m2
    has_wheel = _is_seen(motion, "wheel") or any(body.wheel_momentum_nms)
    has_turbine = _is_seen(motion, "turbine")
    return {
        "wheel_momentum_nms": platform.wheel_nms(p) if has_wheel else None,
        "wheel_momentum_sigma_nms": sigma[WHEEL] if has_wheel else None,
        "turbine_torque_nm": platform.turbine_nm(p) if has_turbine else None,
        "turbine_torque_sigma_nm": sigma[TURBINE] if has_turbine else None,
        "sag_m": platform.sag_nm(p) / body.weight_n if _is_seen(motion, "sag") else None,
    }


def plan_moves(
    body: Body, offset_m: Array, covariance: Array, warnings: list[str]
) -> dict[str, Any]:
    """The shortest moves, within each mass's travel, that come nearest to the target."""
    if not body.masses:
        return {"moves": [], "com_offset_after_m": offset_m}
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
        "com_offset_after_m": offset_m + effect @ moves_m,
    }
