"""Writes and reads the spots table.

A frame without spots is one row with empty coordinates and the reason in `status`, so that the
table is plain CSV and still accounts for every frame.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from airtruth.arrays import Array, Floats
from airtruth.files.console import warn
from airtruth.files.sheet import Label, open_sheet
from airtruth.files.table import Chunk, Column
from airtruth.files.table_cells import TIME_UNITS_S, date_s, is_value
from airtruth.files.table_header import plain_name
from airtruth.files.table_time import evident_unit, stated_unit, time_label, usual_step
from airtruth.files.table_writer import csv_line
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

from .statuses import ADVICE, DARK, OK

COLUMNS = ("frame", "x_px", "y_px", "flux_counts", "peak_counts", "sigma_px", "saturated", "status")

MAX_FRAMES = 2**31
MAX_GAP_FRAMES = 1_000_000
MAX_SPOTS_A_FRAME = 100_000
MAX_UNSORTED_ROWS = 10_000_000
NO_SPOTS = np.empty((0, 2))

_READ = (
    Column("frame"),
    Column("x_px", blanks=True),
    Column("y_px", blanks=True),
    Column("status", optional=True, text=True),
)
_FRAMES_TO_JUDGE = 100  # the unit of times that state none
_REASONS = list(ADVICE)
_ROW = np.dtype([("frame", "i4"), ("reason", "i4"), ("xy_px", "f8", 2), ("time_s", "f8")])
_BLOCK_BYTES = _ROW.itemsize << 15


def spots_header(extra: Sequence[str] = ()) -> str:
    return csv_line((*COLUMNS, *extra))


def spot_lines(frame: int, spots: NDArray[np.void], extra: Sequence[str] = ()) -> str:
    """The rows for a detector's spots."""
    start, end = f"{frame},", csv_line(("", OK, *extra))
    return "".join(
        f"{start}{x:.6f},{y:.6f},{flux:.1f},{peak:.0f},{sigma:.3f},{saturated:d}{end}"
        for x, y, flux, peak, sigma, saturated in spots[list(COLUMNS[1:-1])].tolist()
    )


def no_spots_line(frame: int, status: str, extra: Sequence[str] = ()) -> str:
    return csv_line((str(frame), *[""] * 6, status, *extra))


@dataclass(frozen=True)
class SpotFrame:
    index: int
    time_s: float
    status: str  # ok, or why there is no spot
    xy_px: Floats


class SpotsTable:
    """Every frame from 0 to the last one named, in order. It can be iterated once.

    The whole file is checked first and copied to a temporary one. So a fault on the last line is
    reported before any result, and rows in any order are grouped correctly even from a pipe.
    """

    def __init__(self, path: PathLike, rate_hz: float) -> None:
        self._path = path
        self._rate_hz = rate_hz
        self._in_order = True
        self.count = 0
        self.timed = False
        self._unit_s = 1.0
        self._spool = tempfile.SpooledTemporaryFile(_BLOCK_BYTES)  # noqa: SIM115
        try:
            self._copy()
        except BaseException:
            self._spool.close()
            raise

    def __iter__(self) -> Iterator[SpotFrame]:
        last: SpotFrame | None = None
        early = []
        for frame in self._listed_frames():
            start = last.index + 1 if last else 0
            if frame.index - start > MAX_GAP_FRAMES:
                raise AirtruthError(
                    f"{self._path}: no row for the {frame.index - start:,} frames before frame "
                    f"{frame.index}; the limit is {MAX_GAP_FRAMES:,}. Number the frames from 0."
                )
            for index in range(start, frame.index):
                yield SpotFrame(index, self._time_between(index, last, frame), DARK, NO_SPOTS)
            if last and frame.time_s <= last.time_s:
                early.append(frame.index)
            yield frame
            last = frame
        if early:
            warn(
                f"{self._path}: frame {early[0]} is not later than the one before. Frames like "
                f"that: {len(early)}. They keep their times."
            )

    def _time_between(self, index: int, before: SpotFrame | None, after: SpotFrame) -> float:
        if not self.timed:
            return index / self._rate_hz
        period_s = 1 / self._rate_hz
        if before:
            period_s = (after.time_s - before.time_s) / (after.index - before.index)
        return after.time_s - (after.index - index) * period_s

    def _chunks(self) -> Iterator[tuple[Array, Chunk]]:
        """Times are left in the table's own unit, which may show only after many rows."""
        with open_sheet(self._path) as sheet:
            header = sheet.header(_READ)
            heading = sheet.heading(header.line, header.delimiter)
            columns = {column: heading.labels[place] for column, place in header.places.items()}
            time, dates, firsts = time_label(heading.labels), False, dict[int, float]()
            cell = sheet.sample(heading, time) if time else ""
            if time and (is_value(cell) or plain_name(time.name) == "time_s"):
                self.timed, dates = True, date_s(cell) is not None
                columns[Column(time.name, blanks=True, dates=dates)] = time
            elif time and cell:
                warn(f"{self._path}: {time.name} is not used: {cell!r} is no number or ISO date.")
            for chunk in sheet.read(heading, columns):
                rows = _checked_rows(chunk, time if self.timed else None, self._rate_hz)
                if len(firsts) < _FRAMES_TO_JUDGE:
                    firsts |= zip(rows["frame"].tolist(), rows["time_s"].tolist(), strict=True)
                yield rows, chunk
        if time and self.timed and not dates:
            self._unit_s = self._time_unit_s(time, np.array([firsts[f] for f in sorted(firsts)]))

    def _time_unit_s(self, label: Label, times: Floats) -> float:
        if not (unit := stated_unit(label) or evident_unit(times)):
            raise AirtruthError(
                f"{self._path}: the unit of {label.name} is not stated, and it advances by "
                f"{usual_step(times):.6g} a frame. Rename it time_s, time_ms, time_us or time_ns."
            )
        return TIME_UNITS_S[unit]

    def _copy(self) -> None:
        total = 0
        for rows, chunk in self._chunks():
            back = np.diff(rows["frame"], prepend=self.count - 1) < 0
            if self._in_order and back.any():
                self._in_order = False
                warn(
                    f"{self._path}, line {chunk.lines[back.argmax()]}: the rows are not in frame "
                    "order. Rows with the same frame number are taken as one frame."
                )
            self.count = max(self.count, int(rows["frame"].max()) + 1)
            total += len(rows)
            if not self._in_order and total > MAX_UNSORTED_ROWS:
                raise AirtruthError(
                    f"{self._path}: has over {MAX_UNSORTED_ROWS:,} rows, out of order. "
                    "Sort them by frame."
                )
            self._spool.write(rows.tobytes())
        if not total:
            raise AirtruthError(f"{self._path}: has no row below its header. Add the spots.")

    def _blocks(self) -> Iterator[Array]:
        with self._spool as spool:
            spool.seek(0)
            if self._in_order:
                while data := spool.read(_BLOCK_BYTES):
                    yield np.frombuffer(data, _ROW)
            else:
                rows = np.frombuffer(spool.read(), _ROW)
                order = np.argsort(rows["frame"], kind="stable")
                for part in np.array_split(order, 1 + rows.nbytes // _BLOCK_BYTES):
                    yield rows[part]

    def _listed_frames(self) -> Iterator[SpotFrame]:
        # The last frame of a block waits, since the next block may hold more of it.
        waiting = np.empty(0, _ROW)
        for block in self._blocks():
            rows = np.concatenate([waiting, block])
            starts = np.flatnonzero(np.diff(rows["frame"], prepend=-1)).tolist()
            for start, end in pairwise(starts):
                yield _frame(rows[start:end], self._unit_s)
            waiting = rows[starts[-1] :]
            if len(waiting) > MAX_SPOTS_A_FRAME:
                raise AirtruthError(
                    f"{self._path}: frame {waiting['frame'][0]} has over {MAX_SPOTS_A_FRAME:,} "
                    "spots. Check the frame column."
                )
        yield _frame(waiting, self._unit_s)


def _checked_rows(chunk: Chunk, time: Label | None, rate_hz: float) -> Array:
    frame, x_px, y_px = (chunk.columns[name] for name in COLUMNS[:3])
    chunk.refuse(
        (frame < 0) | (frame >= MAX_FRAMES) | (frame != np.rint(frame)),
        "frame",
        "is not a frame number. Count frames in whole numbers from 0.",
    )
    for name, own, other in (("x_px", x_px, y_px), ("y_px", y_px, x_px)):
        chunk.refuse(np.isnan(own) & ~np.isnan(other), name, "is half a spot. Give both x and y.")
    rows = np.empty(len(frame), _ROW)
    rows["frame"], rows["xy_px"] = frame, np.column_stack([x_px, y_px])
    rows["time_s"] = chunk.columns[time.name] if time else frame / rate_hz
    if time:
        chunk.refuse(np.isnan(rows["time_s"]), time.name, "is no time. Give every row its frame's.")
    rows["reason"] = _REASONS.index(DARK)
    if "status" in chunk.columns:
        for row in np.flatnonzero(np.isnan(x_px)):
            if (status := chunk.columns["status"][row].lower()) in _REASONS:
                rows["reason"][row] = _REASONS.index(status)
    return rows


def _frame(rows: Array, unit_s: float) -> SpotFrame:
    index, reason, _, time = rows.item(0)
    xy_px = rows["xy_px"]
    xy_px = xy_px[~np.isnan(xy_px[:, 0])]
    return SpotFrame(index, time * unit_s, OK if len(xy_px) else _REASONS[reason], xy_px)
