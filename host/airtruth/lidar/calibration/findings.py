"""What a calibration found, in words and as a file."""

import math
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.arrays import rms
from airtruth.lidar.mount_file import DRIVE_KEYS, NUMBER_KEYS, mount_text

from .observability import MAX_SIGMAS, NOTABLE_INFLATION, if_free, rank, sigmas_of
from .parameters import Parameter, mount_of, parameters_of, redundant, values_of
from .pipeline import Solution
from .stops import KINDS

_HEADINGS = "Scan the same walls from stops with different headings, with the rover's poses."
_LEVEL = "Scan the floor and give --floor, or scan the same walls from several headings."
_ARM = (
    "Scan a near floor and near walls over the whole tilt range, from stops with different "
    "headings."
)
_LAYER = "Scan a floor and two walls over a wide range of tilt and beta, from different headings."
_BOTH_WAYS = "Sweep up and down over the same floor and walls, at two speeds."
# By a parameter's name, or else its key.
_FURTHER_SCAN = {
    "lo_m[2]": "Scan the floor and give --floor, which declares it to be z = 0.",
    "lo_m": _HEADINGS,
    "yaw_rad": "Scan the same walls from stops a metre or more apart, with the rover's poses.",
    "pitch_rad": _LEVEL,
    "roll_rad": _LEVEL,
    "l2_m": _ARM,
    "layer_angles_rad": _LAYER,
    "beta_offsets_rad": _LAYER,
    "tilt_gain": "Scan a floor, a ceiling and a wall ahead, over a wide range of tilt.",
    "tilt_lag_rad": _BOTH_WAYS,
    "tilt_delay_s": _BOTH_WAYS,
}
# A free parameter leans on the held ones if their doubt makes its sigma this many times larger.
_LEANING = 1.5
# Errors of the recorded poses that move a point 3 m away by more than this are worth a word.
_NOTABLE_POSE_M, _TYPICAL_RANGE_M = 0.01, 3.0


@dataclass(frozen=True)
class Finding:
    """`held` is why the parameter kept its given value and what would fix it, or else empty.

    It is `unchecked` if the cloud depends on it and the scans could not tell whether it is right.
    """

    parameter: Parameter
    given: float
    value: float
    sigma: float
    held: str = ""
    unchecked: bool = False

    def row(self) -> list[str]:
        shown = self.parameter.shown
        sigma = "held" if self.held else shown(self.sigma)
        return [self.parameter.name, shown(self.given), shown(self.value), sigma]


def findings_of(result: Solution) -> list[Finding]:
    given, values = values_of(result.given), values_of(result.fit.mount)
    spare = redundant(result.given, result.fit.returns)
    return [
        Finding(p, given[i], values[i], result.sigmas[i], *_why_held(result, i, p, spare[i]))
        for i, p in enumerate(parameters_of(result.given))
    ]


def held_groups(findings: list[Finding]) -> dict[str, str]:
    """Each reason for holding, with the names that share it."""
    reasons = dict.fromkeys(f.held for f in findings if f.held)
    return {why: ", ".join(f.parameter.name for f in findings if f.held == why) for why in reasons}


def cautions(result: Solution) -> list[str]:
    """What a user must know before trusting the numbers."""
    notes = []
    if result.rejected.any():
        notes.append(
            "The given parameters fit returns that were left out of the fit as well as the fitted "
            "ones do, or better, so none has changed."
        )
    elif not result.free.any():
        notes.append(
            "These scans give no firm ground to change any parameter, so none has changed."
        )
    if result.inflation > NOTABLE_INFLATION:
        notes.append(
            "Whole patches lie off their planes, as uneven surfaces, a rover that rocks or tilt "
            f"errors make them. Sigmas are widened {result.inflation:.1f} times for that, and are "
            "only a guide: a flatter cloud does not prove that the parameters are right."
        )
    errors = pose_errors(result)
    lengths_m, angles_rad = np.split(np.array([*errors.values()]), 2)
    if max(*lengths_m, *angles_rad * _TYPICAL_RANGE_M) > _NOTABLE_POSE_M:
        notes.append(
            "The stops lie off their recorded poses by {:.0f} mm, {:.0f} mm in height, {:.2f} "
            "degrees of lean and {:.2f} of heading (RMS). The fit and its sigmas allow for that, "
            "but a cloud of several stops is only as sharp as their poses.".format(
                *lengths_m * 1e3, *np.degrees(angles_rad)
            )
        )
    alone = sigmas_of(result.fit, result.free, np.zeros_like(result.free), result.inflation)
    # Holding a parameter that the scans have confirmed costs its partners nothing that matters.
    bars = np.maximum(_LEANING * alone, MAX_SIGMAS.of(result.given) / 4)
    leaning = zip(parameters_of(result.given), result.sigmas, bars, strict=True)
    weak = [
        f"{p.name} to {p.shown(s)}" for p, s, bar in leaning if s > bar and p.key not in DRIVE_KEYS
    ]
    if weak:
        notes.append(
            f"These scans fix {', '.join(weak)} (1 sigma) and no better: they are weakly "
            "determined, since they trade against parameters that are held. The further scans "
            "named for those would fix both."
        )
    return notes


def pose_errors(result: Solution) -> dict[str, float]:
    """The RMS of each kind, for one axis. An unposed file's are none of the user's concern."""
    fit = result.fit
    errors = fit.stops.errors[np.unique(fit.returns.stop[fit.returns.frame == 0])]
    return {
        kind: rms(errors[:, parts]) if len(errors) else 0.0 for kind, (parts, _) in KINDS.items()
    }


def record_of(result: Solution, findings: list[Finding]) -> dict[str, Any]:
    """The table [calibration]. `held` names only what stands in the file."""
    fit, written = result.fit, tomllib.loads(mount_text(result.fit.mount))
    held = [f"Held {names}: {why}" for why, names in held_groups(findings).items()]
    return {
        "points": len(fit.labels),
        "planes": len(fit.planes),
        "stops": len(fit.stops),
        "floor": bool(fit.floors.any()),
        "rank": rank(fit),
        "rms_before_m": rms(result.before.distances_m),
        "rms_after_m": rms(result.after.distances_m),
        "range_noise_m": fit.noise.range_m,
        "sigma_inflation": result.inflation,
        **{f"pose_error_{kind}": size for kind, size in pose_errors(result).items()},
        "held": [f.parameter.name for f in findings if f.held and f.parameter.key in written],
        "notes": cautions(result) + held,
    }


def sigma_table(result: Solution) -> dict[str, Any]:
    sigmas = mount_of(result.given.arm, np.array([float(f"{s:.3g}") for s in result.sigmas]))
    return {key: getattr(sigmas, key) for key in NUMBER_KEYS}


def _why_held(result: Solution, index: int, parameter: Parameter, spare: bool) -> tuple[str, bool]:
    """The reason, and whether the parameter is unchecked."""
    returns = result.fit.returns
    if result.free[index]:
        return "", False
    if spare and parameter.key == "tilt_delay_s" and not returns.tilt_rate_rad_s.any():
        return "the returns have no times.", False
    if spare and parameter.key in DRIVE_KEYS:
        return "the tilt moves one way only, so the mount's angles take up any such error.", False
    if spare:
        return (
            "no scan can tell these from lo_m and the mount's angles, which take up any error in "
            "them. The cloud does not suffer."
        ), False
    if not result.allowed[index]:
        return "as asked by --hold.", True
    if result.rejected[index]:
        return "a fit of these does no better on the returns that it leaves out.", False
    scan = _FURTHER_SCAN.get(parameter.name) or _FURTHER_SCAN[parameter.key]
    if scan == _LAYER and not np.any(returns.layer == parameter.index):
        return "no return of that layer lies on a plane. Record with the layer switched on.", True
    sigma, would_move = if_free(result.fit, result.free, index, result.inflation)
    if math.isinf(sigma):
        return f"not determined by these scans. {scan}", True
    if would_move:
        return f"the scans pull at it, but the misfit or another parameter may be why. {scan}", True
    if sigma <= MAX_SIGMAS.of(result.given)[index]:
        return (
            f"the scans agree with the given value, to a sigma of {parameter.shown(sigma)}.",
            False,
        )
    return f"only weakly determined by these scans, to {parameter.shown(sigma)}. {scan}", True
