"""Reads motion capture: the data set's .npy arrays, or a CSV file that may hold attitude too."""

from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.table import Column, read_table
from airtruth.files.table_header import ColumnError
from airtruth.files.text import PathLike, open_binary
from airtruth_models.errors import AirtruthError

MIN_POINTS = 10
MAX_ROWS = 20_000_000

_MAX_STEPS = 10  # of the usual ones, between rows that may be interpolated
_AXES = (("x_m", "y_m", "z_m"), ("x", "y", "z"))
_TIMES = ("time_s", "timestamp", "time", "t")
_NAMED, _NUMBERED = ("qw", "qx", "qy", "qz"), ("q0", "q1", "q2", "q3")


@dataclass(frozen=True)
class Capture:
    """NaN where the markers were lost."""

    path: PathLike
    time_s: Floats  # from 0
    positions_m: Floats
    # Each way that its quaternions can be read, as (n, 4) with w first: none, one or two.
    readings: tuple[Floats, ...] = ()


def read_capture(path: PathLike) -> Capture:
    with open_binary(path) as stream:
        is_array = stream.read(1) == np.lib.format.MAGIC_PREFIX[:1] or str(path).endswith(".npy")
    return _from_array(path) if is_array else _from_table(path)


def _from_array(path: PathLike) -> Capture:
    remedy = "Give a .npy file with rows of time in ms, in rising order, and x, y, z in m."
    try:
        table = np.array(np.lib.format.open_memmap(path, "r"), float)
    except (ValueError, TypeError, EOFError, OSError, SyntaxError):
        raise AirtruthError(f"{path}: is not a whole NumPy array of numbers. {remedy}") from None
    if table.ndim != 2 or table.shape[1] != 4 or len(table) < MIN_POINTS:
        raise AirtruthError(f"{path}: has the shape {table.shape}. {remedy}")
    if not np.isfinite(table[:, 0]).all() or (np.diff(table[:, 0]) < 0).any():
        raise AirtruthError(f"{path}: its times are missing or out of order. {remedy}")
    table[~np.isfinite(table)] = np.nan
    return Capture(path, (table[:, 0] - table[0, 0]) / 1e3, table[:, 1:])


def _from_table(path: PathLike) -> Capture:
    columns = _read_columns(path)
    if (time := next((name for name in _TIMES if name in columns), None)) is None:
        raise AirtruthError(f"{path}: has no column time_s. Add one, in seconds.")
    parts = next((names for names in (_NAMED, _NUMBERED) if set(names) <= set(columns)), ())
    axes = next(names for names in _AXES if names[0] in columns)
    table = np.column_stack([columns[name] for name in (time, *axes, *parts)])
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    if len(table) < MIN_POINTS:
        raise AirtruthError(f"{path}: has under {MIN_POINTS} rows. Give the whole capture.")
    steps_s = np.diff(table[:, 0])
    gaps = np.flatnonzero(steps_s > _MAX_STEPS * np.median(steps_s))
    lost = np.full((len(gaps), table.shape[1]), np.nan)
    lost[:, 0] = table[gaps, 0] + steps_s[gaps] / 2
    table = np.insert(table, gaps + 1, lost, axis=0)
    # Numbered parts may have w first or last.
    shifts = {(): (), _NAMED: (0,), _NUMBERED: (0, 1)}[parts]
    readings = tuple(np.roll(table[:, 4:], shift, axis=1) for shift in shifts)
    return Capture(path, table[:, 0] - table[0, 0], table[:, 1:4], readings)


def _read_columns(path: PathLike) -> dict[str, Floats]:
    optional = [Column(name, optional=True) for name in _TIMES]
    optional += [Column(name, optional=True, blanks=True) for name in _NAMED + _NUMBERED]
    faults = []
    for axes in _AXES:
        chunks, rows = [], 0
        try:
            for chunk in read_table(path, [*(Column(a, blanks=True) for a in axes), *optional]):
                chunks.append(chunk.columns)
                if (rows := rows + len(chunk.lines)) > MAX_ROWS:
                    raise AirtruthError(f"{path}: is over the limit of {MAX_ROWS:,} rows. Cut it.")
        except ColumnError as error:
            faults.append(error)
            continue
        if not chunks:
            raise AirtruthError(f"{path}: has no rows. Give the whole capture.")
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    raise faults[0]
