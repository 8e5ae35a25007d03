"""How far returns lie from their planes: in all, and by plane, layer and tilt."""

from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Floats, Integers

from .adjustment import PlaneFit

TILT_BAND_DEG = 5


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


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def plane_names(fit: PlaneFit) -> list[str]:
    """Such as "2 (wall)"."""
    names = []
    for index, up in enumerate(fit.planes.normals[2]):
        kind = (
            "level"
            if up > 0.95
            else "ceiling"
            if up < -0.95
            else "wall"
            if abs(up) < 0.3
            else "slope"
        )
        names.append(f"{index + 1} ({'floor, z = 0' if fit.floors[index] else kind})")
    return names


def _row(by: str, value: int | None, distances_m: Floats) -> Residuals:
    return Residuals(by, value, len(distances_m), float(distances_m.mean()), rms(distances_m))
