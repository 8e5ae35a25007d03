"""Reads our attitude tables, and other systems' tables of attitudes or rates.

motion = read_motion("attitude.csv").valid()
motion = read_motion("imu.csv", {"columns": "t,yaw,pitch,roll", "angle_unit": "deg"})
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from airtruth.arrays import Array, Flags
from airtruth.files.console import tell, warn
from airtruth.files.sheet import Sheet
from airtruth.files.table import Chunk, Column
from airtruth.files.table_cells import ANGLE_UNITS_RAD
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from . import rotation_values as values_of
from .attitude import WHITE_COLUMNS
from .columns import columns_to_read, with_points
from .layout import OUR_COLUMNS, Layout, layout_of, layout_of_sheet
from .named_rotations import named_rotations
from .options import GYRO, MATRIX, QUATERNION, Table, TableOptions, check_options, column_names
from .series import Source, disordered_rows, open_source, read_whole, seconds
from .statuses import OK
from .systems import System

# The status of a row that gives neither an attitude nor a reason.
MISSING = "missing"
SIGMA_COLUMNS = tuple(f"sigma_{axis}_arcsec" for axis in "xyz")

_OPTIONAL = (
    *(Column(name, blanks=True) for name in (*SIGMA_COLUMNS, *WHITE_COLUMNS)),
    Column("status", text=True),
)
_PROBLEMS = {
    QUATERNION: "begins no unit quaternion. Check that {} are its w, x, y and z.",
    MATRIX: "begins no rotation matrix. Check that {} are its entries, row by row.",
}
# Rounding is worth a warning from half the noise. This stands in where no sigma is given.
_USUAL_NOISE_ARCSEC = 20.0


@dataclass(frozen=True)
class Motion:
    """One entry for each row of the table, but those whose time is out of order."""

    name: str
    time_s: Array  # increases over the rows that are ok; others may have NaN
    wxyz: Array  # (n, 4) of unit length and continuous sign; NaN unless ok, and for a gyro
    sigma_arcsec: Array  # (n, 3) about the fixed axes, with the rounding; NaN where not given
    noise_arcsec: Array  # the part of it that changes from row to row
    status: Array  # of str
    extra: dict[str, Array]  # those of the further columns asked for that the table has
    others: dict[str, Array] = field(default_factory=dict)  # all the rest as text, on request
    rates_rad_s: Array | None = None  # (n, 3), for a gyro
    rounding_arcsec: float = 0.0  # the white noise that does as much harm as the rounding
    dropped_rows: int = 0
    ups: str = "z"  # the fixed axes that may point up, the usual one first

    @property
    def ok(self) -> Array:
        return np.asarray(self.status == OK)

    def rows(self, chosen: Array | slice) -> "Motion":
        return replace(
            self,
            time_s=self.time_s[chosen],
            wxyz=self.wxyz[chosen],
            sigma_arcsec=self.sigma_arcsec[chosen],
            noise_arcsec=self.noise_arcsec[chosen],
            status=self.status[chosen],
            extra={name: values[chosen] for name, values in self.extra.items()},
            others={name: values[chosen] for name, values in self.others.items()},
            rates_rad_s=None if self.rates_rad_s is None else self.rates_rad_s[chosen],
        )

    def valid(self) -> "Motion":
        return self.rows(self.ok)


def read_motion(
    table: Table,
    options: TableOptions | None = None,
    extra: Sequence[Column] = (),
    *,
    keep_others: bool = False,
    like_rad_s: float | None = None,
) -> Motion:
    """Status, sigmas and the `extra` columns are read if the table has them.

    `like_rad_s` is the typical speed in another record of the same motion. With it, a gyro's rates
    are taken too, and angles need not state their unit.
    """
    options = options or {}
    check_options(options)
    with open_source(table, options) as source:
        layout = _layout(source, options)
        if layout.rotations.kind == GYRO and like_rad_s is None:
            raise AirtruthError(
                f"{source.path}: holds a gyro's rates and no attitude. Give it to `airtruth "
                "compare`, as the second table."
            )
        columns, other_names = columns_to_read(source, layout, [*_OPTIONAL, *extra], keep_others)
        cells = read_whole(source, layout.system.heading, columns, layout.system.until)
    motion = _motion(cells, list(columns), layout, options, like_rad_s)
    others = {name: cells.columns[name] for name in other_names}
    if source.has_legacy_text and others:
        warn(
            f"{source.path}: is not Unicode, so its text is read as Windows-1252. If that garbles "
            "it, give its code page, as in --encoding cp1251, or save it as UTF-8."
        )
    if layout.system.heading.delimiter != ",":
        others = {name: with_points(texts) for name, texts in others.items()}
    found = {c.name: cells.columns[c.name] for c in extra if c.name in cells.columns}
    return replace(motion, extra=found, others=others).rows(motion.status != "")


def _layout(source: Source, options: TableOptions) -> Layout:
    if isinstance(source, Sheet):
        return layout_of_sheet(source, options)
    bodies = named_rotations(source.only_heading.labels)
    if not bodies and not column_names(options):
        raise AirtruthError(f"{source.path}: needs {', '.join(OUR_COLUMNS)}, or `columns`.")
    return layout_of(source.path, System("", source.only_heading, bodies), options)


def _motion(
    cells: Chunk,
    columns: Sequence[Column],
    layout: Layout,
    options: TableOptions,
    like_rad_s: float | None,
) -> Motion:
    """Rows to drop have an empty status."""
    kind, width, count = layout.rotations.kind, len(layout.rotations.labels), len(cells.lines)
    names = [column.name for column in columns[:width]]
    values = np.column_stack([cells.columns[name] for name in names])
    status = _statuses(cells, values_of.is_given(kind, values))
    ok = status == OK
    blank = np.isnan(values)
    if (partial := (status == MISSING) & blank.any(axis=1) & ~blank.all(axis=1)).any():
        warn(
            f"{cells.path}, line {cells.lines[partial][0]}: {names[blank[partial][0].argmax()]} is "
            f"empty, so the row has no attitude. Rows like that: {partial.sum()}."
        )
    problem = _PROBLEMS.get(kind, "is too large. Check that {} are the right columns.")
    bad = ok & values_of.is_no_rotation(kind, values)
    cells.refuse(bad, names[0], problem.format(", ".join(names)))

    time_s, timing = _times(cells, columns[width:], layout, options)
    time_name = layout.time.name if layout.time else ""
    dropped = disordered_rows(cells, time_name, time_s, values, ok)
    status[dropped], ok = "", ok & ~dropped
    status[(status == MISSING) & np.isnan(time_s)] = ""  # a footer, say
    values = values[ok]
    unit = None
    if kind not in _PROBLEMS:
        unit = _angle_unit(str(cells.path), layout, options, time_s[ok], values, like_rad_s)
    unit_rad = ANGLE_UNITS_RAD[unit] if unit else 1.0
    if not layout.is_ours:
        system = f"as {layout.system.name} writes it, " if layout.system.name else ""
        in_unit = f" in {unit}{'/s' * (kind == GYRO)}" if unit else ""
        tell(f"{cells.path}: read {system}{layout.describe()}{in_unit}, and {timing}.")

    wxyz, rates_rad_s = np.full((count, 4), np.nan), None
    sigma_arcsec, noise_arcsec = _sigmas(cells)
    rounding_arcsec = 0.0
    if kind == GYRO:
        rates_rad_s = np.full((count, 3), np.nan)
        rates_rad_s[ok] = values * unit_rad
    elif ok.any():
        wxyz[ok] = values_of.to_quaternions(kind, values * unit_rad)
        wxyz[:, 1:] *= -1 if options.get("inverse") else 1
        error_arcsec = _rounding_arcsec(cells, kind, values, unit_rad, noise_arcsec[ok])
        rounding_arcsec = error_arcsec * math.sqrt(values_of.held_rows(kind, values))
        sigma_arcsec = np.hypot(sigma_arcsec, error_arcsec)
        noise_arcsec = np.hypot(noise_arcsec, rounding_arcsec)
    return Motion(
        str(cells.path),
        time_s,
        wxyz,
        sigma_arcsec,
        noise_arcsec,
        status,
        {},
        rates_rad_s=rates_rad_s,
        rounding_arcsec=rounding_arcsec,
        dropped_rows=int(dropped.sum()),
        ups=layout.system.ups,
    )


def _times(
    cells: Chunk, columns: Sequence[Column], layout: Layout, options: TableOptions
) -> tuple[Array, str]:
    if layout.time:
        return seconds(cells, columns[0], layout.time, options, layout.system.rate_hz)
    if not (rate_hz := options.get("rate_hz") or layout.system.rate_hz):
        raise AirtruthError(
            f"{cells.path}: no column is named as a time, such as time_s. Name it first in "
            "--columns; or give --rate HZ, if the rows are evenly spaced."
        )
    return np.arange(len(cells.lines)) / rate_hz, f"the rows as frames at {rate_hz:g} Hz"


def _angle_unit(
    path: str,
    layout: Layout,
    options: TableOptions,
    time_s: Array,
    values: Array,
    like_rad_s: float | None,
) -> str:
    kind, labels = layout.rotations.kind, layout.rotations.labels
    if given := options.get("angle_unit"):
        return given
    stated = {(label.unit or "").removesuffix("_s") for label in labels} - {""}
    names = ", ".join(label.name for label in labels)
    if len(stated) > 1 or not stated <= ANGLE_UNITS_RAD.keys():
        raise AirtruthError(
            f"{path}: {names} are in {' and '.join(sorted(stated))}. Give all in rad or in deg."
        )
    if unit := next(iter(stated), layout.rotations.unit):
        return unit
    units = values_of.angle_units(kind, values)
    if len(units) > 1 and like_rad_s and len(time_s) > 1:
        speeds = [values_of.typical_speed_rad_s(kind, time_s, values, unit) for unit in units]
        return units[int(np.abs(np.log(np.maximum(speeds, 1e-12) / like_rad_s)).argmin())]
    if units == ["deg", "rad"]:
        raise AirtruthError(f"{path}: {names} state no unit. Give --angle-unit deg or rad.")
    if len(units) > 1:
        warn(f"{path}: {names} state no unit, and are taken as rad. If not, give --angle-unit deg.")
    return units[0]


def _sigmas(cells: Chunk) -> tuple[Array, Array]:
    nothing = np.full(len(cells.lines), np.nan)
    sigma, noise = (
        np.column_stack([cells.columns.get(name, nothing) for name in names])
        for names in (SIGMA_COLUMNS, WHITE_COLUMNS)
    )
    sigma[sigma < 0] = np.nan
    return sigma, np.where(noise >= 0, noise, sigma)


def _rounding_arcsec(
    cells: Chunk, kind: str, values: Array, unit_rad: float, noise_arcsec: Array
) -> float:
    if (decimals := values_of.decimals_of(kind, values)) is None:
        return 0.0
    error_arcsec = values_of.rounding_sigma_rad(kind, decimals, unit_rad) * ARCSEC_PER_RAD
    stated = noise_arcsec[np.isfinite(noise_arcsec)]
    if error_arcsec > (np.median(stated) if stated.size else _USUAL_NOISE_ARCSEC) / 2:
        warn(
            f"{cells.path}: the attitudes are rounded to {decimals} decimals, an error of "
            f"{error_arcsec:.0f} arcsec. The sigmas are widened to cover it; save more digits."
        )
    return error_arcsec


def _statuses(cells: Chunk, given: Flags) -> Array:
    """Other systems have statuses of their own, which say nothing to us."""
    words = [word.lower() for word in cells.columns.get("status", ())]
    if OK in words or (words and not given.any()):
        status = np.array([word or MISSING for word in words], object)
    else:
        status = np.full(len(given), OK, object)
    status[(status == OK) & ~given] = MISSING
    if (unused := np.flatnonzero((status != OK) & given)).size:
        warn(
            f"{cells.path}, line {cells.lines[unused[0]]}: the status is {status[unused[0]]!r}, "
            f"not 'ok', so its attitude is left out. Rows like that: {unused.size}."
        )
    return status
