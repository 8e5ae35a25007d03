"""How far returns lie from their planes: in all, and by plane, layer and tilt."""

from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Floats, Integers, rms

from .adjustment import PlaneFit

TILT_BAND_DEG = 5
_LEVEL_Z, _UPRIGHT_Z = 0.95, 0.3  # of a normal within 18 degrees of vertical, or of level


@dataclass(frozen=True)
class Residuals:
    """`value` is a plane's number, a layer, or the middle of a band of tilt in degrees."""

    by: str
    value: int | None
    points: int
    mean_m: float
    rms_m: float


def residual_table(fit: PlaneFit) -> list[Residuals]:
    """Orthogonal distances, positive on the scanner's side. The first row is of all returns."""
    bands = np.rint(np.degrees(fit.returns.tilt_rad) / TILT_BAND_DEG).astype(np.intp)
    groups: dict[str, Integers] = {
        "plane": fit.labels + 1,
        "layer": fit.returns.layer,
        "tilt_deg": bands * TILT_BAND_DEG,
    }
    rows = [_row("all", None, fit.distances_m)]
    for by, values in groups.items():
        rows += [_row(by, int(v), fit.distances_m[values == v]) for v in np.unique(values)]
    return rows


def plane_names(fit: PlaneFit) -> list[str]:
    """Such as "2 (wall)"."""
    ups = fit.planes.normals[2]
    kinds = np.select(
        [fit.floors, ups > _LEVEL_Z, ups < -_LEVEL_Z, abs(ups) < _UPRIGHT_Z],
        ["floor, z = 0", "level", "ceiling", "wall"],
        "slope",
    )
    return [f"{number} ({kind})" for number, kind in enumerate(kinds, 1)]


def _row(by: str, value: int | None, distances_m: Floats) -> Residuals:
    return Residuals(by, value, len(distances_m), float(distances_m.mean()), rms(distances_m))
