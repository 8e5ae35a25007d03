"""From a table to a log that can be fitted: the part to use, the wheels, and where up is."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.derived import FRAME_COLUMN, LEVEL
from airtruth.attitude.tables.motion import Motion, read_motion
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.attitude.tables.statuses import ADVICE
from airtruth.files.table import Column
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from .samples import MIN_ROWS, Samples, Undetermined, samples_of
from .start import Log, likeliest_up
from .wheels import WHEEL_COLUMNS, read_wheels, wheels_in, with_wheels

# How far a camera or a motion-capture frame is taken to be from level, unless the motion says more.
UP_SIGMA_RAD = math.radians(3)
FRAME = Column(FRAME_COLUMN, text=True)


class Up(NamedTuple):
    direction: Array  # in the table's fixed frame
    sigma_rad: float = UP_SIGMA_RAD
    is_default: bool = False  # the user has not said where up is


def read_log(
    table: Table,
    options: TableOptions,
    from_s: float | None = None,
    to_s: float | None = None,
    wheels: Table | None = None,
    wheel_columns: Sequence[str] | None = None,
) -> Log:
    """The wheels' momentum is taken from `wheels`, or else from the table if it is there."""
    names = wheel_columns or WHEEL_COLUMNS
    own = [Column(name, blanks=True) for name in names if wheels is None]
    motion = read_motion(table, options, [FRAME, *own])
    log = Log(part_of(motion, from_s, to_s))
    if wheels is not None:
        return with_wheels(log, *read_wheels(wheels, options, names))
    if wheel_columns or motion.extra.keys() & set(names):
        return with_wheels(log, *wheels_in(motion, names))
    return log


def part_of(motion: Motion, from_s: float | None = None, to_s: float | None = None) -> Samples:
    """The times count from the first attitude."""
    if motion.ok.sum() < MIN_ROWS <= (~motion.ok).sum():
        ((status, count),) = Counter(motion.status[~motion.ok]).most_common(1)
        raise Undetermined(
            f"{motion.name}: {motion.ok.sum()} rows have an attitude, and {count} are {status}: "
            f"{ADVICE.get(status, 'check the columns, and that the body was in view.')}"
        )
    motion = motion.valid()
    frames = {name.upper() == LEVEL for name in motion.extra.get(FRAME_COLUMN, ())}
    if len(frames) > 1:
        raise AirtruthError(f"{motion.name}: mixes the frames N and L. Give it all in one.")
    elapsed_s = motion.time_s - motion.time_s[:1]
    chosen = (elapsed_s >= (from_s or 0)) & (elapsed_s <= (math.inf if to_s is None else to_s))
    if chosen.sum() < MIN_ROWS <= len(chosen):
        raise Undetermined(
            f"{motion.name}: --from-s and --to-s leave {chosen.sum()} rows of its "
            f"{elapsed_s[-1]:.3g} s, and {MIN_ROWS} are needed. They count from the first attitude."
        )
    return replace(samples_of(motion.rows(chosen)), is_levelled=True in frames)


def axis_vector(name: str) -> Array:
    if name.lower().lstrip("+-") not in ("x", "y", "z"):
        raise AirtruthError(f"up is {name!r}. Give x, y, z, -x, -y or -z.")
    axis = np.eye(3)["xyz".index(name[-1].lower())]
    return np.asarray(axis * (-1 if name[0] == "-" else 1) + 0.0)


def find_up(logs: Sequence[Log], up: str | None, rig: Rig | PathLike | None = None) -> Up:
    """From the rig's level; or the axis named; or the likelier of those that the format allows."""
    samples = logs[0].samples
    if any(log.samples.is_levelled != samples.is_levelled for log in logs):
        raise AirtruthError(
            f"{samples.name}: the logs mix the frames N and L. Give them all in one."
        )
    if rig is None:
        ups = [axis_vector(name) for name in ([up] if up else samples.ups)]
        return Up(likeliest_up(logs, ups), is_default=not up)
    level = (rig if isinstance(rig, Rig) else load_rig(rig)).level
    if level is None:
        name = "the rig" if isinstance(rig, Rig) else rig
        raise AirtruthError(f"{name}: has no [level]. Run `airtruth level`, or omit --rig.")
    direction = axis_vector("z") if samples.is_levelled else np.array(level.up)
    return Up(direction / np.linalg.norm(direction), max(level.sigma_arcsec, 0.1) / ARCSEC_PER_RAD)
