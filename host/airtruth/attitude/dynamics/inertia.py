"""The inertia tensor, from motion under a known wheel momentum or a known shift of mass."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.files.text import PathLike
from airtruth.files.toml import suggestion
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from .answers import Inertia
from .body import Body, BodyLike, load_body
from .free_motion import fit_motion
from .logs import Up, find_up, read_log
from .model import Model
from .physics import BASIS, INERTIA, MOMENT
from .samples import Undetermined
from .start import Log

# An element whose sigma is over this share of the mean moment is not known.
_VAGUE_SHARE = 0.05


def inertia(
    logs: Table | Sequence[Table],
    body: BodyLike,
    *,
    moves_m: Sequence[Mapping[str, float]] | Mapping[str, float] = (),
    wheels: Table | Sequence[Table] = (),
    wheel_columns: Sequence[str] | None = None,
    rig: Rig | PathLike | None = None,
    up: str | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    **table: Unpack[TableOptions],
) -> Inertia:
    """Finds the inertia tensor about the pivot, from the wheels' momentum or from a moved mass.

        airtruth.inertia(["before.csv", "after.csv"], "body.toml", moves_m=[{"z": -0.02}])

    logs: one attitude table or a list of them, each a path or its columns.
    body: a body.toml, or a dict of its keys. It describes the first log.
    moves_m: for each later log, how many metres the named masses are from their first places.
    wheels: for each log, a table of the wheels' momentum on its clock, if the log lacks it.
    wheel_columns: its columns, in N m s about the axes of B; hx_nms, hy_nms, hz_nms by default.
    rig, up, from_s, to_s, table: as for `balance`.
    """
    tables, moves, wheel_tables = map(_listed, (logs, moves_m, wheels))
    if not tables or len(moves) not in (0, len(tables) - 1):
        raise AirtruthError("Give the moves once for each log after the first.")
    if len(wheel_tables) not in (0, len(tables)):
        raise AirtruthError("Give the wheels once for each log.")
    body, read = load_body(body, needs_inertia=False), []
    for index, one in enumerate(tables):
        own_wheels = wheel_tables[index] if wheel_tables else None
        log = read_log(one, table, from_s, to_s, own_wheels, wheel_columns)
        read.append(_moved(log, body, moves[index - 1]) if moves and index else log)
    return _from_logs(read, body, find_up(read, up, rig))


def _listed(one_or_more: Any) -> list[Any]:
    return list(one_or_more) if isinstance(one_or_more, list | tuple) else [one_or_more]


def _moved(log: Log, body: Body, moves_m: Mapping[str, float]) -> Log:
    """A log taken with these masses moved from where body.toml has them."""
    masses = {mass.name: mass for mass in body.masses}
    moment_nm, inertia = np.zeros(3), np.zeros((3, 3))
    for name, move_m in moves_m.items():
        if name not in masses:
            remedy = suggestion(name, masses) if masses else "List it under [[masses]]."
            raise AirtruthError(f"--move: the body file has no mass named {name!r}. {remedy}")
        mass = masses[name]
        moment_nm += mass.mass_kg * body.gravity_m_s2 * move_m * mass.axis
        if mass.position_m is None:
            raise AirtruthError(
                f"--move: moving {name!r} changes the inertia too, by an amount that depends on "
                "where it is. Give its position_m in the body file."
            )
        for sign, arm_m in ((1, mass.position_m + move_m * mass.axis), (-1, mass.position_m)):
            inertia += sign * mass.mass_kg * (arm_m @ arm_m * np.eye(3) - np.outer(arm_m, arm_m))
    return log._replace(known=log.known._replace(moment_nm=moment_nm, inertia_kg_m2=inertia))


def _from_logs(logs: Sequence[Log], body: Body, up: Up) -> Inertia:
    names = ", ".join(log.samples.name for log in logs)
    shifted = np.ptp([log.known.moment_nm for log in logs], axis=0).any()
    if not shifted and not any(log.known.wheel_nms for log in logs):
        raise Undetermined(
            f"{names}: free motion alone cannot give the size of the inertia: twice the inertia "
            "with twice the offset moves alike. Give the wheels' momentum, or a second log and "
            "--move."
        )
    result = fit_motion(logs, Model(INERTIA, up, wheel_nms=np.array(body.wheel_momentum_nms)))
    platform, p = result.fit.platform, result.fit.p
    inertia, unit = platform.inertia_kg_m2(p), platform.unit_kg_m2
    covariance = result.covariance[INERTIA, INERTIA]
    sigma = unit * np.sqrt(np.einsum("aij,ab,bij->ij", BASIS, covariance, BASIS))
    vague = np.argwhere(np.triu(sigma > _VAGUE_SHARE * min(unit, np.trace(inertia) / 3)))
    if len(vague):
        raise Undetermined(
            f"{names}: the motion does not determine "
            f"{', '.join('J' + 'xyz'[i] + 'xyz'[j] for i, j in vague)}. Turn the platform about "
            "all three axes, with more wheel momentum or a longer move."
        )
    moments, axes = np.linalg.eigh(inertia)
    warnings = list(result.warnings)
    if moments[2] > 1.01 * (moments[0] + moments[1]) + 3 * sigma.max():
        warnings.append(
            "no rigid body has one moment above the sum of the others. Check the wheels' axes and "
            "units, and the moves."
        )
    offset_sigma = np.sqrt(np.diag(result.covariance)[MOMENT]) * unit / body.weight_n
    return Inertia(
        inertia_kg_m2=inertia,
        inertia_sigma_kg_m2=sigma,
        principal_moments_kg_m2=moments,
        principal_axes=axes.T,
        com_offset_m=platform.moment_nm(p) / body.weight_n,
        com_offset_sigma_m=offset_sigma,
        up=result.up,
        up_sigma_arcsec=result.up_sigma_rad * ARCSEC_PER_RAD,
        fit=result.quality,
        warnings=warnings,
        _curves=result,
    )
