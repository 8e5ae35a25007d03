"""A whole attitude table, with whatever was added to it.

recording = read_recording("attitude.csv").with_rates().in_level(rig.level).with_euler("ZYX")
"""

import os
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rates.smoothed import smoothed_rates
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.attitude import COLUMNS
from airtruth.attitude.tables.derived import (
    FIXED,
    FRAME_COLUMN,
    LEVEL,
    RATE_COLUMNS,
    SEQUENCES,
    euler_angles,
    euler_columns,
    level_matrix,
)
from airtruth.attitude.tables.motion import OUR_COLUMNS, Motion, read_motion
from airtruth.files.table import Column
from airtruth.files.table_header import plain_name, read_header
from airtruth.files.text import open_text
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import multiply

UNIX_TIME = "unix_time_s"
_EULER = [name for sequence in SEQUENCES for name in euler_columns(sequence)]
_NUMBERS = ["frame", "leds", "rms_px", UNIX_TIME, *RATE_COLUMNS, *_EULER]


@dataclass(frozen=True)
class Recording:
    """Measurements are NaN in the rows that are not ok."""

    motion: Motion
    reference_frame: str
    frame: Array
    leds: Array
    rms_px: Array
    unix_time_s: Array | None
    rates: Array | None  # (n, 6): about B, then the sigmas
    sequence: str | None
    others: dict[str, Array]  # the further columns, as text

    def with_rates(self) -> "Recording":
        motion = self.motion
        if not (motion.sigma_arcsec[motion.ok] >= 0).all():
            raise AirtruthError(
                f"{motion.name}: rates need sigma_x_arcsec, sigma_y_arcsec and sigma_z_arcsec in "
                "every row that is ok. Add them, or leave out --rates."
            )
        return replace(self, rates=smoothed_rates(motion.time_s, motion.wxyz, motion.sigma_arcsec))

    def in_level(self, level: Level) -> "Recording":
        motion = replace(
            self.motion,
            wxyz=np.column_stack(
                multiply(level.level_from_fixed_wxyz(), tuple(self.motion.wxyz.T))
            ),
            # A table keeps no correlations, so the errors about N are taken as independent.
            sigma_arcsec=np.sqrt(self.motion.sigma_arcsec**2 @ level_matrix(level).T ** 2),
        )
        return replace(self, motion=motion, reference_frame=LEVEL)

    def with_euler(self, sequence: str) -> "Recording":
        return replace(self, sequence=sequence)

    def euler_rad(self) -> Array:
        angles, ok = np.full((len(self.frame), 3), np.nan), self.motion.ok
        if self.sequence and ok.any():
            angles[ok] = euler_angles(self.motion.wxyz[ok], self.sequence)
        return angles


def read_recording(path: str) -> Recording:
    names, decimal_comma = _other_columns(path)
    motion = read_motion(
        path,
        extra=[
            *(Column(name, optional=True, blanks=True) for name in _NUMBERS),
            *(Column(name, optional=True, text=True) for name in (FRAME_COLUMN, *names)),
        ],
    )
    found, ok, count = motion.extra, motion.ok, len(motion.time_s)
    motion.sigma_arcsec[~ok] = np.nan
    frames = {word.upper() for word in found.get(FRAME_COLUMN, [FIXED])}
    if frames not in ({FIXED}, {LEVEL}):
        raise AirtruthError(
            f"{path}: {FRAME_COLUMN} must be {FIXED} in every row, or {LEVEL} in every row. "
            "Export each recording by itself."
        )
    rates = None
    if all(name in found for name in RATE_COLUMNS):
        rates = np.where(ok[:, None], np.column_stack([found[n] for n in RATE_COLUMNS]), np.nan)
    others = {name: found[name] for name in names if name in found}
    return Recording(
        motion,
        frames.pop(),
        found.get("frame", np.arange(count, dtype=float)),
        np.where(ok, found.get("leds", np.nan), 0),
        np.where(ok, found.get("rms_px", np.nan), np.nan),
        found.get(UNIX_TIME),
        rates,
        next((s for s in SEQUENCES if euler_columns(s)[0] in found), None),
        {name: _with_points(cells) if decimal_comma else cells for name, cells in others.items()},
    )


def as_numbers(cells: Array) -> Array | None:
    """A further column as numbers, if every cell is one or is empty."""
    if any("_" in cell or not cell.isascii() for cell in cells):
        return None
    try:
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return None


def _with_points(cells: Array) -> Array:
    pointed = np.array([cell.replace(",", ".") for cell in cells], object)
    return cells if as_numbers(pointed) is None else pointed


def _other_columns(path: str) -> tuple[list[str], bool]:
    """The names that we do not know, and whether a comma may be a decimal mark."""
    if not os.path.isfile(path):
        return ["file"], False  # a pipe can be read only once
    with open_text(path) as stream:
        header = read_header(path, stream, [Column(name) for name in OUR_COLUMNS])
    with open_text(path) as stream:
        line = next(islice(stream, header.line - 1, None))
    known = {"", *map(plain_name, (*COLUMNS, FRAME_COLUMN, *_NUMBERS))}
    names = header.split(line.rstrip("\n").lstrip("\N{ZERO WIDTH NO-BREAK SPACE}#%"))
    others = {plain_name(name): name.strip() for name in names if plain_name(name) not in known}
    return list(others.values()), header.delimiter != ","
