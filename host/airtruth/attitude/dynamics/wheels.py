"""Reads the wheels' angular momentum, from a table of its own or from the attitude table."""

from collections.abc import Sequence

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.tables.motion import check_order, read_whole
from airtruth.files.table import Column
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

WHEEL_COLUMNS = ("hx_nms", "hy_nms", "hz_nms")


def read_wheels(
    path: PathLike, time: str, columns: Sequence[str], time_unit_s: float, optional: bool
) -> tuple[Array, Array] | None:
    """Times and (n, 3) momenta of the rows that give them; None if `optional` and none is named."""
    wanted = [Column(name, optional=optional, blanks=True) for name in columns]
    table = read_whole(path, [Column(time, blanks=True), *wanted])
    missing = [name for name in columns if name not in table.columns]
    if len(missing) == len(columns):
        return None
    if missing:
        raise AirtruthError(f"{path}: has no column {missing[0]}. Add it, with zeros if need be.")
    time_s = table.columns[time] * time_unit_s
    momentum_nms = np.column_stack([table.columns[name] for name in columns])
    given = np.isfinite(time_s) & np.isfinite(momentum_nms).all(axis=1)
    if given.sum() < 2:
        raise AirtruthError(f"{path}: under two rows give {', '.join(columns)}. Log the wheels.")
    check_order(table, time, time_s, given)
    return time_s[given], momentum_nms[given]
