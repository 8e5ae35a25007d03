"""Runs a fit for `balance`, `level` and `inertia`, and refuses one that does not hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth_models.rotation import ARCSEC_PER_RAD

from .chain import Chain
from .fit import Fit
from .physics import COUNT, DRAG, INERTIA, MOMENT, SHAPE, UP
from .samples import Samples, Undetermined, scatter_rad, steadiest_axis
from .start import Log, first_values, likelier_up

# How far a camera or a motion-capture frame is taken to be from level, unless the motion says more.
UP_SIGMA_RAD = math.radians(3)
_DRAG_SIGMA_PER_S = 0.05
_SHAPE_SIGMA = 0.5
# The chi-squared, on five degrees of freedom, above which the given inertia does not fit.
_SHAPE_EVIDENCE = 35.0
# The model must follow the swing to this share of its size.
_WORST_SHARE = 0.3
# A bearing's own torques and a tracker's systematic errors look like swings this small.
_SMALL_SWING_RAD = math.radians(0.2)

_SWING = "Tilt the platform by a few degrees, let go with a slow turn, and record several swings."
_CHECK = (
    "Check the up axis, the order of the columns and the inertia's axes; leave out any time when "
    "the platform was touched or driven, with --from-s and --to-s."
)


@dataclass(frozen=True)
class Result:
    fit: Fit
    covariance: Array
    shown: list[Chain]  # motion that obeys the model exactly
    quality: dict[str, Any]
    warnings: list[str]
    reshaped: bool  # the given inertia did not fit, and its shape was estimated

    @property
    def up(self) -> Array:
        return self.fit.platform.up(self.fit.p)

    @property
    def up_sigma_rad(self) -> float:
        return math.sqrt(np.linalg.eigvalsh(self.covariance[UP, UP])[-1])


def fit_motion(
    logs: Sequence[Log],
    wanted: slice,
    up: Array,
    up_sigma_rad: float = UP_SIGMA_RAD,
    inertia_kg_m2: Array | None = None,
) -> Result:
    """Without an inertia its shape is estimated, and its size too if that is what is `wanted`."""
    names = ", ".join(log.samples.name for log in logs)
    if not any(log.known.wheel_nms for log in logs):
        reasons = [_steadiness(log.samples, up) for log in logs]
        if all(reasons):
            raise Undetermined(f"{names}: {reasons[0]} {_SWING}")
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return _fit(logs, names, wanted, up, up_sigma_rad, inertia_kg_m2)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise Undetermined(f"{names}: no free rigid body moves like this. {_CHECK}") from None


def _fit(
    logs: Sequence[Log],
    names: str,
    wanted: slice,
    up: Array,
    up_sigma_rad: float,
    inertia_kg_m2: Array | None,
) -> Result:
    prior_sigma = np.zeros(COUNT)
    prior_sigma[MOMENT], prior_sigma[UP], prior_sigma[DRAG] = 100, up_sigma_rad, _DRAG_SIGMA_PER_S
    shaped = prior_sigma.copy()
    shaped[SHAPE] = _SHAPE_SIGMA
    if wanted == INERTIA:
        prior_sigma[INERTIA] = 2.0
    elif inertia_kg_m2 is None:
        prior_sigma = shaped
    platform, p = first_values(logs, up, inertia_kg_m2, wanted == INERTIA)
    fit = Fit(logs, platform, p, prior_sigma).run()
    mask = np.zeros(COUNT, bool)
    mask[wanted] = True
    reshaped = False
    if inertia_kg_m2 is not None and (not fit.converged or fit.gain(shaped) > _SHAPE_EVIDENCE):
        other = fit.freed(shaped).run()
        variances = np.diag(other.trust(mask).covariance)[SHAPE]
        if other.converged and (other.p[SHAPE] ** 2 / variances).max() > 3**2:
            fit, reshaped = other, True

    if fit.converged:
        fit.narrow_drag()
    trust = fit.trust(mask)
    if not trust.white and (axis := likelier_up(logs, up)):
        raise Undetermined(
            f"{names}: gravity seems to act along {axis}. Give --up {axis} or -{axis}."
        )
    shown, window_s = fit.undisturbed()
    quality: dict[str, Any] = _quality(fit, shown) | {
        "restarted_every_s": window_s if math.isfinite(window_s) else None,
        "residuals_white": trust.white,
        "sigmas_widened_by": trust.widening,
    }
    swing_rad, miss_rad = (
        quality[k] / ARCSEC_PER_RAD for k in ("swing_arcsec", "swing_miss_arcsec")
    )
    followed = (
        f"by {math.degrees(swing_rad):.2g} degrees RMS, and the model misses that by "
        f"{miss_rad / swing_rad:.0%}"
    )
    if swing_rad < _SMALL_SWING_RAD and (not trust.white or miss_rad > _WORST_SHARE * swing_rad):
        hang = _hang(logs[0].samples, up)
        raise Undetermined(f"{names}: the platform hardly swings: {followed}. {hang} {_SWING}")
    if miss_rad > _WORST_SHARE * swing_rad and not trust.white:
        raise Undetermined(f"{names}: this is not free motion: it swings {followed}. {_CHECK}")
    if not fit.converged:
        raise Undetermined(
            f"{names}: the fit does not settle, so the motion shows too little. Record a larger "
            f"motion, about all three axes. {_CHECK}"
        )
    warnings = [
        f"{chain.log.samples.name}: something pushed the platform near {_push_times(chain)} s from "
        "the start. The fit lets go there."
        for chain in fit.chains
        if chain.pushed.any()
    ]
    if not trust.white:
        cause = "torques that the model lacks" if any(fit.slack) else "errors that last over rows"
        warnings.append(
            f"the residuals are not white noise: there are {cause}. The sigmas are widened to "
            "allow for that; treat them as rough."
        )
    if (lean_deg := math.degrees(np.arccos(np.clip(platform.up(fit.p) @ up, -1, 1)))) > 15:
        warnings.append(f"the vertical is {lean_deg:.0f} degrees from the up axis. Check --up.")
    return Result(fit, trust.covariance, shown, quality, warnings, reshaped)


def _steadiness(samples: Samples, up: Array) -> str | None:
    """Gravity that stays put in the body shows a line through the centre of mass, and no more."""
    limit_rad = 2 * float(np.sqrt(np.mean((samples.noise_rad * samples.relative_sigma) ** 2)))
    axis = steadiest_axis(samples.matrices)
    if max(scatter_rad(samples.matrices[:, :, i]) for i in range(3)) < limit_rad:
        return f"the platform is at rest. {_hang(samples, up)}"
    if axis.wobble_rad < limit_rad and abs(axis.in_fixed @ up) > math.cos(math.radians(20)):
        vertical = axis.in_fixed * np.sign(axis.in_fixed @ up)
        return f"the platform only spins about the vertical. {_hang(samples, vertical)}"
    return None


def _hang(samples: Samples, up: Array) -> str:
    down = -(up @ samples.matrices).mean(axis=0)
    x, y, z = down / np.linalg.norm(down)
    return (
        f"If it floats, its centre of mass is on the line from the pivot along ({x:.4f}, {y:.4f}, "
        f"{z:.4f}) in B, but nothing shows how far."
    )


def _push_times(chain: Chain) -> str:
    edges = np.flatnonzero(np.diff(np.r_[0, chain.pushed, 0]))
    return ", ".join(f"{at_s:.1f}" for at_s in chain.time_s[edges].reshape(-1, 2).mean(axis=1)[:10])


def _quality(fit: Fit, shown: Sequence[Chain]) -> dict[str, Any]:
    up = fit.platform.up(fit.p)
    pairs = list(zip(shown, fit.kept, strict=True))
    errors_rad = np.concatenate([chain.errors_rad()[kept] for chain, kept in pairs])
    swings_rad = [scatter_rad(up @ c.log.samples.matrices[c.rows[kept]]) for c, kept in pairs]
    rows = sum(len(chain.log.samples.time_s) + chain.log.samples.wild for chain in shown)
    return {
        "rows": len(errors_rad),
        "rows_left_out": rows - len(errors_rad),
        "residual_arcsec": (np.sqrt(np.mean(errors_rad**2, axis=0)) * ARCSEC_PER_RAD).tolist(),
        "swing_arcsec": max(swings_rad) * ARCSEC_PER_RAD,
        "swing_miss_arcsec": math.sqrt(1.5 * np.mean(np.cross(errors_rad, up) ** 2))
        * ARCSEC_PER_RAD,
    }
