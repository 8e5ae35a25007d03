"""A whole attitude table, with whatever was added to it.

recording = read_recording("attitude.csv").with_rates().in_level(rig.level).with_euler("ZYX")
"""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.dynamics.samples import MIN_ROWS, samples_of
from airtruth.attitude.rates.smoothed import smoothed_rates
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.attitude import WHITE_COLUMNS, number_cell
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
from airtruth.attitude.tables.motion import Motion, read_motion
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.files.table import Column
from airtruth.files.table_cells import BLANKS, is_number
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD, multiply

UNIX_TIME = "unix_time_s"
_EULER = [name for sequence in SEQUENCES for name in euler_columns(sequence)]
_NUMBERS = ["frame", "leds", "rms_px", UNIX_TIME, *RATE_COLUMNS, *WHITE_COLUMNS, *_EULER]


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

    @property
    def others(self) -> dict[str, Array]:
        """The further columns, as text."""
        motion, white = self.motion, {}
        differs = ~np.isclose(motion.noise_arcsec, motion.sigma_arcsec, 0.01, equal_nan=True)
        if WHITE_COLUMNS[0] in motion.extra or differs.any():
            for name, sigmas in zip(WHITE_COLUMNS, motion.noise_arcsec.T, strict=True):
                white[name] = np.array([number_cell(sigma, ".5g") for sigma in sigmas], object)
        return motion.others | white

    def with_rates(self) -> "Recording":
        motion, noise_arcsec = self.motion, self.motion.noise_arcsec
        if not (noise_arcsec[motion.ok] >= 0).all():
            if motion.ok.sum() < MIN_ROWS:
                raise AirtruthError(
                    f"{motion.name}: rates need sigma_x_arcsec, sigma_y_arcsec and sigma_z_arcsec, "
                    f"or {MIN_ROWS} rows to show the noise. Add them, or leave out --rates."
                )
            shown_arcsec = samples_of(motion).noise_rad * ARCSEC_PER_RAD
            noise_arcsec = np.where(noise_arcsec >= 0, noise_arcsec, shown_arcsec)
        return replace(self, rates=smoothed_rates(motion.time_s, motion.wxyz, noise_arcsec))

    def in_level(self, level: Level) -> "Recording":
        # A table keeps no correlations, so the errors about N are taken as independent.
        shares = level_matrix(level).T ** 2
        motion = replace(
            self.motion,
            wxyz=np.column_stack(
                multiply(level.level_from_fixed_wxyz(), tuple(self.motion.wxyz.T))
            ),
            sigma_arcsec=np.sqrt(self.motion.sigma_arcsec**2 @ shares),
            noise_arcsec=np.sqrt(self.motion.noise_arcsec**2 @ shares),
        )
        return replace(self, motion=motion, reference_frame=LEVEL)

    def with_euler(self, sequence: str) -> "Recording":
        return replace(self, sequence=sequence)

    def euler_rad(self) -> Array:
        angles, ok = np.full((len(self.frame), 3), np.nan), self.motion.ok
        if self.sequence and ok.any():
            angles[ok] = euler_angles(self.motion.wxyz[ok], self.sequence)
        return angles


def read_recording(table: Table, **options: Unpack[TableOptions]) -> Recording:
    numbers = [Column(name, blanks=True) for name in _NUMBERS]
    extra = [*numbers, Column(FRAME_COLUMN, text=True)]
    motion = read_motion(table, options, extra, keep_others=True)
    found, ok, count = motion.extra, motion.ok, len(motion.time_s)
    motion.sigma_arcsec[~ok] = motion.noise_arcsec[~ok] = np.nan
    frames = {word.upper() for word in found.get(FRAME_COLUMN, [FIXED])}
    if frames not in ({FIXED}, {LEVEL}):
        raise AirtruthError(
            f"{motion.name}: {FRAME_COLUMN} must be {FIXED} in every row, or {LEVEL} in every row. "
            "Export each recording by itself."
        )
    rates = None
    if all(name in found for name in RATE_COLUMNS):
        rates = np.where(ok[:, None], np.column_stack([found[n] for n in RATE_COLUMNS]), np.nan)
    return Recording(
        motion,
        frames.pop(),
        found.get("frame", np.arange(count, dtype=float)),
        np.where(ok, found.get("leds", np.nan), 0),
        np.where(ok, found.get("rms_px", np.nan), np.nan),
        found.get(UNIX_TIME),
        rates,
        next((s for s in SEQUENCES if euler_columns(s)[0] in found), None),
    )


def is_plain_number(cell: str) -> bool:
    return cell.isascii() and "," not in cell and is_number(cell)


def as_numbers(cells: Array) -> Array | None:
    """A further column as numbers, with NaN for n/a and the like; None if it holds any text."""
    filled = [cell for cell in cells if cell.lower() not in BLANKS]
    # With no number beside it, "none" is a word.
    if not all(map(is_plain_number, filled)) or (not filled and any(cells)):
        return None
    return np.array(["nan" if cell.lower() in BLANKS else cell for cell in cells], float)
