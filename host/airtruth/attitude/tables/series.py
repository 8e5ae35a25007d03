"""Whole columns against time, from a file or from memory."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from airtruth.arrays import Array, Flags
from airtruth.files.console import warn
from airtruth.files.sheet import Heading, Label, Sheet, open_sheet
from airtruth.files.table import Chunk, Column
from airtruth.files.table_cells import TIME_UNITS_S, date_s
from airtruth.files.table_time import (
    evident_unit,
    is_frame_number,
    out_of_order,
    stated_unit,
    time_label,
    usual_step,
)
from airtruth_models.errors import AirtruthError

from .options import Table, TableOptions, column_names

MAX_ROWS = 20_000_000  # four days at 55 Hz
# More rows out of order than this are a restarted clock or too few digits, and not a glitch.
_MOST_DROPPED_SHARE, _MOST_DROPPED_ROWS = 0.05, 3


class Loaded:
    """Columns in memory, behind the methods of a sheet."""

    path = "the table"
    has_legacy_text = False

    def __init__(self, columns: Mapping[str, Any]) -> None:
        if not hasattr(columns, "keys"):
            raise AirtruthError("Give a table as a path, or as a dict of columns by their names.")
        self._arrays = [np.asarray(columns[name]) for name in columns]
        shapes = {array.shape for array in self._arrays}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise AirtruthError(f"{self.path}: its columns must be 1-D and of one length.")
        labels = tuple(Label(place, str(name)) for place, name in enumerate(columns))
        self.only_heading = Heading(0, 0, ",", labels)

    def sample(self, heading: Heading, label: Label) -> str:
        return str(next(iter(self._arrays[label.place]), ""))

    def read(
        self, heading: Heading, columns: Mapping[Column, Label], until: str | None = None
    ) -> Iterator[Chunk]:
        found = {}
        for column, label in columns.items():
            values = self._arrays[label.place]
            try:
                if column.text:
                    found[column.name] = np.array([str(value) for value in values], object)
                elif column.dates:
                    found[column.name] = np.array([date_s(str(value)) for value in values], float)
                else:
                    found[column.name] = values.astype(float)
            except (TypeError, ValueError):
                raise AirtruthError(f"{self.path}: {label.name} must hold numbers.") from None
        if count := len(self._arrays[0]):
            yield Chunk(self.path, found, np.arange(1, count + 1))


Source = Sheet | Loaded


@contextmanager
def open_source(table: Table, options: TableOptions) -> Iterator[Source]:
    if isinstance(table, str | os.PathLike):
        with open_sheet(table, options.get("encoding")) as sheet:
            yield sheet
    else:
        yield Loaded(table)


def read_whole(
    source: Source, heading: Heading, columns: Mapping[Column, Label], until: str | None = None
) -> Chunk:
    chunks, count = [], 0
    for chunk in source.read(heading, columns, until):
        chunks.append(chunk)
        if (count := count + len(chunk.lines)) > MAX_ROWS:
            raise AirtruthError(f"{source.path}: has over {MAX_ROWS:,} rows. Split it.")
    if not chunks:
        raise AirtruthError(f"{source.path}: has a header but no rows. Record again.")
    joined = {name: np.concatenate([c.columns[name] for c in chunks]) for name in chunks[0].columns}
    return Chunk(source.path, joined, np.concatenate([chunk.lines for chunk in chunks]))


def time_column(source: Source, heading: Heading, label: Label) -> Column:
    cell = source.sample(heading, label)
    dates = date_s(cell) is not None
    if not dates and re.match(r"\d+[-/.:]\d+[-/.:]\d", cell):
        raise AirtruthError(
            f"{source.path}: {label.name} holds {cell!r}, which is neither a number nor an ISO "
            "date and time. Write it as 2026-03-04T10:00:00.25, or name another with --columns."
        )
    return Column(label.name, blanks=True, dates=dates)


def seconds(
    table: Chunk, column: Column, label: Label, options: TableOptions, file_rate_hz: float | None
) -> tuple[Array, str]:
    """The times, and in words how they were read."""
    values, stated, given = table.columns[column.name], stated_unit(label), options.get("time_unit")
    if column.dates:
        return values, f"{label.name} as dates"
    rate_hz = options.get("rate_hz")
    if rate_hz and stated:
        raise AirtruthError(
            f"{table.path}: {label.name} holds times, and --rate is for frames. Leave it out."
        )
    if rate_hz or (is_frame_number(label) and not given):
        if not (rate_hz := rate_hz or file_rate_hz):
            raise AirtruthError(
                f"{table.path}: {label.name} counts frames, and no rate is stated. Give --rate HZ."
            )
        return values / rate_hz, f"{label.name} as frames at {rate_hz:g} Hz"
    if given and stated and given != stated:
        warn(f"{table.path}: {label.name} is read in {given} as asked, though it says {stated}.")
    if not (unit := given or stated or evident_unit(values)):
        raise AirtruthError(
            f"{table.path}: the unit of {label.name} is not stated, and it advances by "
            f"{usual_step(values):.6g} a row. Give --time-unit s, ms, us or ns; or --rate HZ, if "
            "it counts frames."
        )
    return values * TIME_UNITS_S[unit], f"{label.name} in {unit}"


def disordered_rows(table: Chunk, name: str, time_s: Array, values: Array, used: Flags) -> Flags:
    """The `used` rows to drop so that the times increase. It warns of a few, and refuses many."""
    untimed = used & ~(np.abs(time_s) < 1e20)
    few = max(_MOST_DROPPED_SHARE * used.sum(), min(_MOST_DROPPED_ROWS, used.sum() // 4))
    if untimed.sum() > few:
        table.refuse(untimed, name, "is no time. Correct or remove the row.")
    rows, dropped = np.flatnonzero(used & ~untimed), untimed.copy()
    dropped[rows] = out_of_order(time_s[rows])
    if not dropped.any():
        return dropped
    # A logger that polls faster than its sensor writes whole rows twice, and nothing is lost.
    lost = dropped.copy()
    lost[rows[1:]] &= np.diff(np.c_[time_s, values][rows], axis=0).any(axis=1)
    if (lost & ~untimed).sum() > few:
        early = np.zeros(len(used), bool)
        early[rows[1:]] = np.diff(time_s[rows]) <= 0
        table.refuse(
            early,
            name,
            f"is not later than the row before, and {lost.sum()} of {len(rows)} rows are out of "
            "order. Sort the rows by time, split the table where its clock restarts, or save the "
            "times with more digits.",
        )
    warn(
        f"{table.path}, line {table.lines[dropped.argmax()]}: the time is missing, repeated or out "
        f"of order, so the row is dropped. Rows like that: {dropped.sum()}."
    )
    return dropped


def read_series(
    table: Table, options: TableOptions, names: Sequence[str]
) -> tuple[str, Array, Array]:
    """The table's name, its times and the named columns side by side, with NaN where blank."""
    with open_source(table, options) as source:
        if isinstance(source, Sheet):
            header = source.header([Column(name) for name in names])
            heading = source.heading(header.line, header.delimiter)
        else:
            heading = source.only_heading
        given = [label for name in column_names(options)[:1] for label in heading.named(name)]
        time = next(iter(given), None) or time_label(heading.labels)
        if not time or not all(map(heading.named, names)):
            raise AirtruthError(f"{source.path}: needs the columns time_s, {', '.join(names)}.")
        if not given and stated_unit(time):
            options = {}
        column = time_column(source, heading, time)
        columns = {Column(name, blanks=True): heading.named(name)[0] for name in names}
        cells = read_whole(source, heading, columns | {column: time})
    time_s = seconds(cells, column, time, options, None)[0]
    values = np.column_stack([cells.columns[name] for name in names])
    used = np.isfinite(time_s + values.sum(axis=1))
    kept = ~disordered_rows(cells, column.name, time_s, values, used)
    return str(source.path), time_s[kept], values[kept]
