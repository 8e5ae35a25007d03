"""What a calibration found, in words and as a file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.files.toml import table_text
from airtruth.lidar.mount_file import NUMBER_KEYS, mount_text
from airtruth_models.lidar.mount import from_values, to_values

from .observability import rank, sigma_if_free, sigmas_of
from .parameters import Parameter, parameters_of, redundant
from .pipeline import Calibration
from .residuals import rms

_HEADINGS = "Scan the same walls from stops with different headings, with the rover's poses."
_LEVEL = "Scan the floor and give --floor, or scan the same walls from several headings."
_ARM = (
    "Scan a near floor and near walls over the whole tilt range, from stops with different "
    "headings."
)
_LAYER = "Scan a floor and two walls over a wide range of tilt and beta, from different headings."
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
}
# A free parameter leans on the held ones if their doubt makes its sigma this many times larger.
_LEANING = 1.5
_NOTABLE_INFLATION = 2.0


@dataclass(frozen=True)
class Finding:
    """`held` is why the parameter kept its given value and what would fix it, or else empty."""

    parameter: Parameter
    given: float
    value: float
    sigma: float
    held: str
    redundant: bool

    def shown(self, amount: float) -> str:
        return in_shop_units(self.parameter, amount)


def in_shop_units(parameter: Parameter, amount: float) -> str:
    return f"{amount * 1e3:.2f} mm" if parameter.is_length else f"{math.degrees(amount):.4f} deg"


def findings_of(result: Calibration) -> list[Finding]:
    given, values = to_values(result.given), to_values(result.fit.mount)
    spare = redundant(result.given)
    return [
        Finding(p, given[i], values[i], float(result.sigmas[i]), _why_held(result, i, p), spare[i])
        for i, p in enumerate(parameters_of(result.given))
    ]


def held_groups(findings: list[Finding]) -> dict[str, str]:
    """Each reason for holding, with the names that share it."""
    reasons = dict.fromkeys(f.held for f in findings if f.held)
    return {why: ", ".join(f.parameter.name for f in findings if f.held == why) for why in reasons}


def cautions(result: Calibration) -> list[str]:
    """What a user must know before trusting the numbers."""
    notes = []
    if not result.free.any():
        notes.append("These scans determine no parameter well enough, so none has changed.")
    if result.inflation > _NOTABLE_INFLATION:
        notes.append(
            "Whole patches lie off their planes, as uneven surfaces, wrong poses or tilt errors "
            f"make them. Sigmas are widened {result.inflation:.1f} times for that, and are only a "
            "guide: a flatter cloud does not prove that the parameters are right."
        )
    alone = sigmas_of(result.fit, result.free, np.zeros_like(result.free), result.inflation)
    leaning = zip(parameters_of(result.given), result.sigmas, alone, strict=True)
    weak = [f"{p.name} to {in_shop_units(p, s)}" for p, s, own in leaning if s > _LEANING * own]
    if weak:
        notes.append(
            f"These scans fix {', '.join(weak)} (1 sigma) and no better: they are weakly "
            "determined, since they trade against parameters that are held. The further scans "
            "named for those would fix both."
        )
    return notes


def summary(result: Calibration, findings: list[Finding]) -> dict[str, Any]:
    return {
        "points": len(result.fit.labels),
        "planes": len(result.fit.planes),
        "floor": bool(result.fit.floors.any()),
        "rank": rank(result.fit),
        "rms_before_m": rms(result.before.distances_m),
        "rms_after_m": rms(result.fit.distances_m),
        "range_noise_m": result.fit.noise.range_m,
        "sigma_inflation": result.inflation,
        "held": [finding.parameter.name for finding in findings if finding.held],
    }


def calibrated_text(result: Calibration, findings: list[Finding]) -> str:
    """A lidar.toml, with the record of its calibration."""
    sigmas = from_values(result.given.arm, [float(f"{f.sigma:.3g}") for f in findings])
    notes = [f"Held {names}: {why}" for why, names in held_groups(findings).items()]
    return "\n".join(
        [
            mount_text(result.fit.mount),
            table_text(
                "[calibration]", summary(result, findings) | {"notes": cautions(result) + notes}
            ),
            "# One sigma. A held parameter has inf, since the scans did not bound it.",
            table_text("[calibration.sigma]", {key: getattr(sigmas, key) for key in NUMBER_KEYS}),
        ]
    )


def _why_held(result: Calibration, index: int, parameter: Parameter) -> str:
    if result.free[index]:
        return ""
    if redundant(result.given)[index]:
        return (
            "no scan can tell these from lo_m and the mount's angles, which take up any error in "
            "them. The cloud does not suffer."
        )
    if not result.allowed[index]:
        return "as asked by --hold."
    scan = _FURTHER_SCAN.get(parameter.name) or _FURTHER_SCAN[parameter.key]
    if scan == _LAYER and not np.any(result.fit.returns.layer == parameter.index):
        return "no return of that layer lies on a plane. Record with the layer switched on."
    sigma = sigma_if_free(result.fit, result.free, index, result.inflation)
    if math.isinf(sigma):
        return f"not determined by these scans. {scan}"
    return f"only weakly determined by these scans, to {in_shop_units(parameter, sigma)}. {scan}"
