"""Reads our attitude tables, and other systems' tables of quaternions.

motion = read_motion("attitude.csv").valid()
motion = read_motion("mocap.csv", ["Time (Seconds)", "W", "X", "Y", "Z"])
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Array
from airtruth.files.console import warn
from airtruth.files.table import Chunk, Column, read_table
from airtruth.files.table_header import plain_name
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

from .statuses import OK

OUR_COLUMNS = ("time_s", "qw", "qx", "qy", "qz")
MAX_ROWS = 20_000_000  # four days at 55 Hz
# The status of a row that gives neither a quaternion nor a reason.
MISSING = "missing"

_SIGMAS = ("sigma_x_arcsec", "sigma_y_arcsec", "sigma_z_arcsec")
# Averaged quaternions come out short; anything further off is not a quaternion.
_LENGTHS = (0.5, 1.1)


@dataclass(frozen=True)
class Motion:
    """One entry for each row of the table."""

    name: str
    time_s: Array  # increases over the rows that are ok; others may have NaN
    wxyz: Array  # (n, 4) of unit length and continuous sign; NaN unless ok
    sigma_arcsec: Array  # (n, 3) about the fixed axes; NaN where not given
    status: Array  # of str
    extra: dict[str, Array]  # those of the further columns asked for that the table has

    @property
    def ok(self) -> Array:
        return np.asarray(self.status == OK)

    def rows(self, chosen: Array | slice) -> "Motion":
        return replace(
            self,
            time_s=self.time_s[chosen],
            wxyz=self.wxyz[chosen],
            sigma_arcsec=self.sigma_arcsec[chosen],
            status=self.status[chosen],
            extra={name: values[chosen] for name, values in self.extra.items()},
        )

    def valid(self) -> "Motion":
        return self.rows(self.ok)


def read_motion(
    path: PathLike,
    columns: Sequence[str] = OUR_COLUMNS,
    extra: Sequence[Column] = (),
    time_unit_s: float = 1.0,
) -> Motion:
    """`columns` names the time, w, x, y and z. Status and sigmas are read if the table has them."""
    named = [*columns, *(column.name for column in extra)]
    if len(columns) != 5 or len(set(map(plain_name, named))) != len(named):
        raise AirtruthError(
            f"{path}: {', '.join(named)} does not name each column once. Give the time, then the "
            "quaternion's w, x, y and z."
        )
    wanted = [
        *(Column(name, blanks=True) for name in columns),
        *(Column(name, optional=True, blanks=True) for name in _SIGMAS),
        Column("status", optional=True, text=True),
        *extra,
    ]
    table = read_whole(path, wanted)
    time_name, count = columns[0], len(table.lines)
    wxyz = np.column_stack([table.columns[name] for name in columns[1:]])
    with np.errstate(over="ignore"):
        length = np.linalg.norm(wxyz, axis=1)
    status = _statuses(table, length)
    ok = status == OK
    table.refuse(
        ok & ~((length > _LENGTHS[0]) & (length < _LENGTHS[1])),
        columns[1],
        f"begins no unit quaternion. Check that {', '.join(columns[1:])} are its w, x, y and z.",
    )
    time_s = table.columns[time_name] * time_unit_s
    table.refuse(ok & ~(np.abs(time_s) < 1e20), time_name, "is no time. Correct or remove the row.")
    check_order(table, time_name, time_s, ok)

    wxyz[~ok] = np.nan
    unit = wxyz[ok] / length[ok, None]
    flipped = np.cumsum(np.sum(unit[1:] * unit[:-1], axis=1) < 0) % 2 == 1
    unit[1:][flipped] *= -1
    wxyz[ok] = unit
    sigmas = np.column_stack([table.columns.get(name, np.full(count, np.nan)) for name in _SIGMAS])
    found = {c.name: table.columns[c.name] for c in extra if c.name in table.columns}
    return Motion(str(path), time_s, wxyz, sigmas, status, found)


def read_whole(path: PathLike, columns: Sequence[Column]) -> Chunk:
    chunks, count = [], 0
    for chunk in read_table(path, columns):
        chunks.append(chunk)
        if (count := count + len(chunk.lines)) > MAX_ROWS:
            raise AirtruthError(f"{path}: has over {MAX_ROWS:,} rows. Split it.")
    if not chunks:
        raise AirtruthError(f"{path}: has a header but no rows. Record again.")
    joined = {name: np.concatenate([c.columns[name] for c in chunks]) for name in chunks[0].columns}
    return Chunk(path, joined, np.concatenate([chunk.lines for chunk in chunks]))


def _statuses(table: Chunk, length: Array) -> Array:
    """Other systems mark a lost body with empty cells or zeros, and have their own statuses."""
    given = length > 0
    words = [word.lower() for word in table.columns.get("status", ())]
    if OK in words or (words and not given.any()):
        status = np.array([word or MISSING for word in words], object)
    else:
        status = np.full(len(length), OK, object)
    status[(status == OK) & ~given] = MISSING
    if (unused := np.flatnonzero((status != OK) & given)).size:
        warn(
            f"{table.path}, line {table.lines[unused[0]]}: the status is {status[unused[0]]!r}, "
            f"not 'ok', so its quaternion is left out. Rows like that: {unused.size}."
        )
    return status


def check_order(table: Chunk, name: str, time_s: Array, ok: Array) -> None:
    early = np.zeros(len(ok), bool)
    early[np.flatnonzero(ok)[1:]] = np.diff(time_s[ok]) <= 0
    table.refuse(
        early,
        name,
        "is not later than the row before. Split the table where its clock restarts, remove "
        "repeated rows, or save the times with more digits.",
    )
