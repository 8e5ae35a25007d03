"""Formats the attitude table a row at a time, for a file or a live stream.

stream.write(attitude_header(["lost"]))
stream.write(attitude_line(frame, time_s, fix, [str(lost)]))
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from airtruth.files.table_writer import csv_line

from .statuses import OK

DEFAULT_RATE_HZ = 55.0
COLUMNS = (
    *("frame", "time_s", "status", "qw", "qx", "qy", "qz"),
    *("sigma_x_arcsec", "sigma_y_arcsec", "sigma_z_arcsec", "leds", "rms_px"),
)
WHITE_COLUMNS = ("white_x_arcsec", "white_y_arcsec", "white_z_arcsec")
# These end a row, so that the columns before them keep their places.
QUALITY_COLUMNS = (*WHITE_COLUMNS, "drift_px", "correction_arcsec", "fixed_leds")


class Reading(Protocol):
    """What a row needs of a `Fix`, or of a record from a device."""

    @property
    def status(self) -> str: ...
    @property
    def quaternion(self) -> Any: ...
    @property
    def sigma_arcsec(self) -> Any: ...
    @property
    def leds(self) -> int: ...
    @property
    def rms_px(self) -> float | None: ...


class Quality(Protocol):
    """What `QUALITY_COLUMNS` hold. An older device gives None."""

    @property
    def white_sigma_arcsec(self) -> Any: ...
    @property
    def drift_px(self) -> float | None: ...
    @property
    def correction_arcsec(self) -> float | None: ...
    @property
    def fixed_leds(self) -> int: ...


def quality_cells(fix: Quality) -> list[str]:
    return [
        *(number_cell(sigma, ".5g") for sigma in fix.white_sigma_arcsec or [None] * 3),
        number_cell(fix.drift_px, ".3f"),
        number_cell(fix.correction_arcsec, ".1f"),
        str(fix.fixed_leds),
    ]


def attitude_header(extra: Sequence[str] = ()) -> str:
    return csv_line((*COLUMNS, *extra))


def attitude_line(frame: int, time_s: float, fix: Reading, extra: Sequence[str] = ()) -> str:
    """`extra` holds the formatted cells of further columns."""
    if fix.status != OK:
        return no_attitude_line(frame, time_s, fix.status, extra)
    cells = (
        *(f"{part:.12f}" for part in fix.quaternion),
        *(number_cell(sigma, ".5g") for sigma in fix.sigma_arcsec),
        number_cell(fix.leds, ".0f"),
        number_cell(fix.rms_px, ".4g"),
    )
    return csv_line((number_cell(frame, ".0f"), _time(time_s), OK, *cells, *extra))


def no_attitude_line(frame: int, time_s: float, status: str, extra: Sequence[str] = ()) -> str:
    return csv_line((number_cell(frame, ".0f"), _time(time_s), status, *[""] * 7, "0", "", *extra))


def number_cell(value: float | None, style: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, style)


def _time(time_s: float) -> str:
    # To the nanosecond, without the false digits that a fixed format gives a Unix time.
    return "" if math.isnan(time_s) else repr(round(float(time_s), 9))
