"""The vertical in N, from free motion or from a pose that is declared level."""

import math
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth_models.rotation import ARCSEC_PER_RAD

from .fit import correlation_factor
from .free_motion import UP_SIGMA_RAD, Result, fit_motion
from .physics import UP
from .samples import NOISE_FLOOR_RAD, Samples, Undetermined, scatter_rad
from .start import Log

_VAGUE_RAD = math.radians(0.1)
_STILL_RAD = 60 / ARCSEC_PER_RAD


def level_from_motion(
    samples: Samples, up: Array, inertia_kg_m2: Array | None
) -> tuple[dict[str, Any], Result]:
    result = fit_motion([Log(samples)], UP, up, UP_SIGMA_RAD, inertia_kg_m2)
    if result.up_sigma_rad > _VAGUE_RAD:
        raise Undetermined(
            f"{samples.name}: the motion leaves the vertical uncertain by "
            f"{math.degrees(result.up_sigma_rad):.2g} degrees. Let the platform turn half a circle "
            "or more as it swings, with its centre of mass well below the pivot; or use --pose."
        )
    record = _record("motion", result.up, result.up_sigma_rad, up)
    return record | {"fit": result.quality, "warnings": result.warnings}, result


def level_from_pose(samples: Samples, up: Array, pose_sigma_rad: float) -> dict[str, Any]:
    """The body's `up` axis is declared vertical, to within `pose_sigma_rad`, in every row."""
    directions = samples.matrices @ up
    scatter = max(scatter_rad(directions), NOISE_FLOOR_RAD)
    if scatter > max(3 * samples.noise_rad.max(), _STILL_RAD):
        raise Undetermined(
            f"{samples.name}: the platform's tilt changes by {scatter * ARCSEC_PER_RAD:.0f} arcsec "
            "RMS, so it is not level throughout. Choose the still part with --from-s and --to-s."
        )
    mean = directions.mean(axis=0)
    factor = correlation_factor((directions - mean) / scatter * math.sqrt(1.5))
    sigma_rad = math.hypot(scatter * factor / math.sqrt(len(directions)), pose_sigma_rad)
    warnings = []
    if not pose_sigma_rad:
        warnings.append(
            "the sigma takes the pose to be exactly level. Give your spirit level's accuracy with "
            "--pose-sigma-arcsec."
        )
    return _record("pose", mean / np.linalg.norm(mean), sigma_rad, up) | {"warnings": warnings}


def _record(method: str, up: Array, sigma_rad: float, nominal: Array) -> dict[str, Any]:
    return {
        "method": method,
        "up": up.tolist(),
        "up_sigma_arcsec": sigma_rad * ARCSEC_PER_RAD,
        "tilt_deg": math.degrees(math.atan2(np.linalg.norm(np.cross(up, nominal)), up @ nominal)),
    }
