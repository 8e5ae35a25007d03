"""Runs a fit for `balance`, `level` and `inertia`, and refuses one that does not hold."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth_models.rotation import ARCSEC_PER_RAD

from .chain import Chain, pace
from .fit import ChainFit
from .misreadings import likelier_reading
from .model import DIVERGED, Explained, Model, with_evident_effects
from .physics import DRAG, INERTIA, SAG, SHAPE, UP
from .samples import MIN_ROWS, Samples, Undetermined, scatter_rad, steadiest_axis
from .start import Log

# The model must follow the swing to this share of its size.
_WORST_SHARE = 0.3
# A bearing's own torques and a tracker's systematic errors look like swings this small.
_SMALL_SWING_RAD = math.radians(0.2)
# Five times the sigma that the vertical starts with.
_LEAN_DEG = 15.0
# A long log is cut into parts of a minute or more, and of so many steps that one takes seconds.
_PART_S, _PART_STEPS = 60.0, 1200
# Of the parts, those with the largest swings are tried, and then at most ten of them together.
_PARTS_TRIED, _PARTS_JOINED = 2, 10
# In deviance. Drag costs the offset little, so it is given room; the others pass into it.
_MARGINS = {"shape": (SHAPE, 2.0), "sag": (SAG, 2.0), "drag": (DRAG, 6.0)}

_SWING = "Tilt the platform by a few degrees, let go with a slow turn, and record several swings."
_CHECK = (
    "Check the up axis, the order of the columns and the inertia's axes; leave out any time when "
    "the platform was touched or driven, with --from-s and --to-s."
)


@dataclass(frozen=True)
class FreeMotion:
    fit: ChainFit
    covariance: Array
    shown: list[Chain]  # motion that obeys the model exactly
    quality: dict[str, Any]
    warnings: list[str]
    effects: Sequence[str]  # those of effects.py that were fitted

    @property
    def up(self) -> Array:
        return self.fit.platform.up(self.fit.p)

    @property
    def up_sigma_rad(self) -> float:
        return math.sqrt(np.linalg.eigvalsh(self.covariance[UP, UP])[-1])


def fit_motion(logs: Sequence[Log], model: Model) -> FreeMotion:
    names = ", ".join(log.samples.name for log in logs)
    if not any(log.known.wheel_nms for log in logs):
        reasons = [_steadiness(log.samples, model.up.direction) for log in logs]
        if all(reasons):
            raise Undetermined(f"{names}: {reasons[0]} {_SWING}")
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            if model.wanted == INERTIA:
                return _fit(logs, model, names)
            return _fit_best_part(logs[0], model, names)
    except DIVERGED:
        raise Undetermined(f"{names}: no free rigid body moves like this. {_CHECK}") from None


def _fit_best_part(log: Log, model: Model, names: str) -> FreeMotion:
    """As a swing decays, what the model lacks comes to outweigh it. So a long log is used whole
    only if the model holds throughout."""
    time_s = log.samples.time_s
    part_s = max(_PART_S, _PART_STEPS * pace(log, *model.start([log]))[0])
    if time_s[-1] < 1.5 * part_s:
        return _fit([log], model, names)
    starts = np.searchsorted(time_s, np.arange(0, time_s[-1] - part_s / 2, part_s)).tolist()
    spans = [slice(a, b) for a, b in zip(starts, [*starts[1:], len(time_s)], strict=True)]
    spans = [span for span in spans if span.stop - span.start >= MIN_ROWS] or [
        slice(0, len(time_s))
    ]
    swings_rad = np.array(
        [scatter_rad(model.up.direction @ log.samples.matrices[s]) for s in spans]
    )
    # Of swings that are much alike, the earliest comes first.
    order = np.argsort(-np.minimum(swings_rad, 0.8 * swings_rad.max()), kind="stable")
    refusals = []
    for at in order[:_PARTS_TRIED]:
        try:
            found, span = _fit([log.part(spans[at])], model, names), spans[at]
            break
        except (Undetermined, *DIVERGED) as refusal:
            refusals.append(refusal)
    else:
        raise refusals[0]
    if found.quality["residuals_white"]:
        first = max(0, min(at, len(spans) - _PARTS_JOINED))
        joined = slice(spans[first].start, spans[first:][:_PARTS_JOINED][-1].stop)
        with contextlib.suppress(*DIVERGED):
            longer = [log.part(joined)]
            fit = model.fit(longer, found.effects)
            if fit.converged and fit.trust(model.mask).white:
                found, span = _judged(longer, model, names, Explained(fit, found.effects)), joined
    if span.stop - span.start == len(time_s):
        return found
    note = (
        f"of {time_s[-1]:.0f} s, only those from {time_s[span.start]:.0f} to "
        f"{time_s[span.stop - 1]:.0f} s are used, where the swing is large. Choose others with "
        "--from-s and --to-s."
    )
    return replace(found, warnings=[*found.warnings, note])


def _fit(logs: Sequence[Log], model: Model, names: str) -> FreeMotion:
    plain = None
    with contextlib.suppress(*DIVERGED):
        plain = model.fit(logs)
        if model.is_enough(plain):
            return _judged(logs, model, names, Explained(plain))
        up = plain.platform.up(plain.p)
        if all(scatter_rad(up @ log.samples.matrices) < _SMALL_SWING_RAD for log in logs):
            return _judged(logs, model, names, Explained(plain))
    if len(logs) == 1 and (reading := likelier_reading(model, logs[0])):
        raise Undetermined(f"{names}: {reading}")
    explained = with_evident_effects(model, logs, plain)
    if not explained:
        raise FloatingPointError
    return _judged(logs, model, names, explained)


def _judged(logs: Sequence[Log], model: Model, names: str, explained: Explained) -> FreeMotion:
    fit, up = explained.fit, model.up.direction
    for name, (parameters, margin) in _MARGINS.items():
        if fit.converged and name in (*explained.effects, "drag"):
            fit.narrow(parameters, margin)
    trust = fit.trust(model.mask)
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
        "the start. The fit restarts there."
        for chain in fit.chains
        if chain.pushed.any()
    ]
    # A tracker's sigmas include its lasting errors, so residuals within them are no news.
    stated_arcsec = min(log.samples.stated_sigma_rad for log in logs) * ARCSEC_PER_RAD
    if not trust.white and max(quality["residual_arcsec"]) > 2 * stated_arcsec:
        cause = "torques that the model lacks" if any(fit.slack) else "errors that last over rows"
        warnings.append(
            f"the residuals are not white noise: there are {cause}. The sigmas are widened to "
            "allow for that; treat them as rough."
        )
    if (
        lean_deg := math.degrees(np.arccos(np.clip(fit.platform.up(fit.p) @ up, -1, 1)))
    ) > _LEAN_DEG:
        if not trust.white and np.diag(trust.covariance)[UP].max() > math.radians(1) ** 2:
            raise Undetermined(f"{names}: gravity does not act along the up axis. {_CHECK}")
        warnings.append(f"the vertical is {lean_deg:.0f} degrees from the up axis. Check --up.")
    return FreeMotion(fit, trust.covariance, shown, quality, warnings, explained.effects)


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


def _quality(fit: ChainFit, shown: Sequence[Chain]) -> dict[str, Any]:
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
