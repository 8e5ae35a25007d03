"""Writes a recording as an attitude table."""

from collections.abc import Iterator
from typing import BinaryIO

from airtruth.arrays import Array
from airtruth.attitude.tables.attitude import attitude_header, attitude_line, number_cell
from airtruth.attitude.tables.derived import (
    FRAME_COLUMN,
    RATE_COLUMNS,
    Shown,
    euler_cells,
    euler_columns,
    rate_cells,
)
from airtruth.files.console import progress
from airtruth.files.table_writer import text_cell

from .recording import UNIX_TIME, Recording, as_numbers, is_plain_number


def write_table(recording: Recording, stream: BinaryIO) -> None:
    for line in progress(_lines(recording), len(recording.frame) + 1, "row"):
        stream.write(line.encode(errors="backslashreplace"))


def _carried(cells: Array) -> list[str]:
    """A number stays as it was written, even among words."""
    is_text = as_numbers(cells) is None
    return [cell if is_plain_number(cell) else text_cell(cell) * is_text for cell in cells]


def _lines(recording: Recording) -> Iterator[str]:
    motion, unix_time_s, rates = recording.motion, recording.unix_time_s, recording.rates
    yield attitude_header(
        [
            *map(text_cell, recording.others),
            *[UNIX_TIME] * (unix_time_s is not None),
            FRAME_COLUMN,
            *(euler_columns(recording.sequence) if recording.sequence else ()),
            *RATE_COLUMNS * (rates is not None),
        ]
    )
    others = list(map(_carried, recording.others.values()))
    euler_rad = recording.euler_rad()
    for row, status in enumerate(motion.status):
        extra = [cells[row] for cells in others]
        if unix_time_s is not None:
            extra.append(number_cell(unix_time_s[row], ".6f"))
        extra.append(recording.reference_frame)
        if recording.sequence:
            extra += euler_cells(euler_rad[row].tolist())
        if rates is not None:
            extra += rate_cells(rates[row].tolist())
        shown = Shown(
            text_cell(status),
            motion.wxyz[row].tolist(),
            motion.sigma_arcsec[row].tolist(),
            recording.leds[row],
            recording.rms_px[row],
        )
        yield attitude_line(recording.frame[row], motion.time_s[row], shown, extra)
