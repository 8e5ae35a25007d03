"""The vertical in N, from free motion or from a pose that is declared level."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig, vector
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from .answers import Vertical
from .body import BodyLike, load_body
from .free_motion import fit_motion
from .logs import axis_vector, find_up, read_log
from .model import Model
from .physics import UP
from .residuals import correlation_factor
from .samples import NOISE_FLOOR_RAD, Samples, Undetermined, scatter_rad
from .start import Log

# A spirit level does as well as the first; a platform held still moves less than the second.
_VAGUE_RAD = math.radians(0.1)
_STILL_RAD = 60 / ARCSEC_PER_RAD


def level(
    log: Table,
    rig: Rig | PathLike | None = None,
    *,
    body: BodyLike | None = None,
    pose: bool = False,
    pose_sigma_arcsec: float = 0.0,
    up: str | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    **table: Unpack[TableOptions],
) -> Vertical:
    """Finds the vertical in the log's fixed frame. It writes no file.

        airtruth.save_rig(airtruth.level("attitude.csv", "rig.toml").rig, "rig.toml")

    log: an attitude table of free swinging with a slow turn, as a path or as its columns.
    rig: the rig that made the log. The result's `rig` is a copy with the level in it.
    body: a body.toml or a dict of its keys, whose inertia is used instead of fitting one.
    pose: the platform is declared level throughout, to within `pose_sigma_arcsec`.
    up, from_s, to_s, table: as for `balance`.
    """
    if rig is not None and not isinstance(rig, Rig):
        rig = load_rig(rig)
    known = None if body is None else load_body(body, needs_inertia=False)
    read = read_log(log, table, from_s, to_s)
    if rig and read.samples.is_levelled:
        raise AirtruthError(
            f"{read.samples.name}: is in the level frame already, and the rig needs the vertical "
            "in N. Record without --level, or omit --rig to check the level."
        )
    if pose:
        axis = axis_vector(up or read.samples.ups[0])
        found = _from_pose(read.samples, axis, pose_sigma_arcsec / ARCSEC_PER_RAD)
    else:
        model = Model(UP, find_up([read], up))
        if known and known.inertia_kg_m2 is not None:
            wheel_nms = np.array(known.wheel_momentum_nms)
            model = replace(model, inertia_kg_m2=known.inertia_kg_m2, wheel_nms=wheel_nms)
        else:
            # Without the inertia's size, a momentum in N m s means nothing.
            read = Log(read.samples)
        found = _from_motion(read, model)
    stored = Level(vector(found.up), found.up_sigma_arcsec, found.method)
    return replace(found, rig=rig and replace(rig, level=stored))


def _from_motion(log: Log, model: Model) -> Vertical:
    result, samples = fit_motion([log], model), log.samples
    if result.up_sigma_rad > _VAGUE_RAD:
        raise Undetermined(
            f"{samples.name}: the motion leaves the vertical uncertain by "
            f"{math.degrees(result.up_sigma_rad):.2g} degrees. Let the platform turn half a circle "
            "or more as it swings, with its centre of mass well below the pivot; or use --pose."
        )
    record = _record("motion", result.up, result.up_sigma_rad, model.up.direction)
    return Vertical(**record, fit=result.quality, warnings=result.warnings, _curves=result)


def _from_pose(samples: Samples, up: Array, pose_sigma_rad: float) -> Vertical:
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
    record = _record("pose", mean / np.linalg.norm(mean), sigma_rad, up)
    return Vertical(**record, fit=None, warnings=warnings)


def _record(method: str, up: Array, sigma_rad: float, nominal: Array) -> dict[str, Any]:
    return {
        "method": method,
        "up": up,
        "up_sigma_arcsec": sigma_rad * ARCSEC_PER_RAD,
        "tilt_deg": math.degrees(math.atan2(np.linalg.norm(np.cross(up, nominal)), up @ nominal)),
    }
