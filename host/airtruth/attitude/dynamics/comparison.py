"""Our attitude against another system's attitude, or against a gyro."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.motion import read_motion
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.attitude.tables.rotation_values import speed_rad_s
from airtruth.files.text import PathLike

from .answers import Comparison
from .attitude_comparison import compare_attitudes, spread_of_turns_rad
from .body_rates import Turning
from .clock import Search
from .gyro_comparison import compare_gyro
from .logs import FRAME, axis_vector, find_up, part_of
from .samples import Samples, Undetermined
from .start import Log


def compare(
    log: Table,
    other: Table,
    *,
    offset_s: float | None = None,
    within_s: float = 0.5,
    rig: Rig | PathLike | None = None,
    up: str | None = None,
    **table: Unpack[TableOptions],
) -> Comparison:
    """Finds another system's clock offset and mounting, and how far it then differs from us.

        airtruth.compare("attitude.csv", "imu.csv", columns="t,gx,gy,gz").gyro_bias_rad_s

    log: our attitude table, or its columns as `track` returns them.
    other: the other system's table of attitudes, or of a gyro's rates.
    offset_s: roughly, the other's clock less ours, in seconds; without it any offset is tried.
    within_s: how far `offset_s` may be wrong; 0 holds it.
    rig: a rig whose level gives our vertical.
    up: the other's fixed axis that points up, such as "y".
    table: how to read `other`, as for `balance`.
    """
    ours = _moving(part_of(read_motion(log, {}, [FRAME])))
    motion = read_motion(other, table, like_rad_s=speed_rad_s(ours.time_s, ours.wxyz)).valid()
    if motion.name == ours.name and isinstance(other, Mapping):
        motion = replace(motion, name="the other table")
    if not math.isfinite((offset_s or 0) + within_s) or within_s < 0:
        raise Undetermined("offset_s must be a finite number of seconds, and within_s 0 or more.")
    if motion.rates_rad_s is not None:
        gyro = Turning.of_gyro(motion)
        search = Search.between(ours, gyro, offset_s, within_s)
        return compare_gyro(Turning.of_attitudes(ours), gyro, search)
    theirs = _moving(part_of(motion))
    our_up = find_up([Log(ours)], "z", rig).direction if rig or ours.is_levelled else None
    other_ups = np.array([axis_vector(name) for name in ([up] if up else theirs.ups)])
    search = Search.between(ours, theirs, offset_s, within_s)
    return compare_attitudes(ours, theirs, our_up, other_ups, search)


def _moving(log: Samples) -> Samples:
    # The spread is over three axes, so noise alone makes it 1.7 times the noise.
    if spread_of_turns_rad(log.matrices) < 2.2 * log.noise_rad.max():
        raise Undetermined(f"{log.name}: is at rest. Turn the platform about two axes or more.")
    return log
