"""Tells the rig's raw file, whose columns go by place, from a CSV file with named ones."""

import io
import re
from collections.abc import Iterator
from typing import TextIO, cast

from airtruth.files.console import warn
from airtruth.files.table import Chunk, read_rows
from airtruth.files.table_header import (
    COMMENT_MARKS,
    MAX_LINE_CHARACTERS,
    MAX_TITLE_LINES,
    Column,
    Header,
    plain_name,
    read_header,
)
from airtruth.files.text import PathLike, open_text
from airtruth_models.errors import AirtruthError

ODOMETRY = ("rover_x_m", "rover_y_m", "rover_z_m", "qw", "qx", "qy", "qz")
RAW_COLUMNS = (
    *("tilt_deg", "pan_deg", "beta_rad", "layer", "range_m", "echo", "pulse_width_m", "flags"),
    *("point", "scan", *ODOMETRY),
)
_UNUSED = ("pan_deg", "pan_rad", "point", "time_s", "")
_RANGE = Column("range_m", blanks=True, infinite=True)
_RAW_WIDTHS = (10, 17)
COLUMN_NAMES = (
    *(name for name in RAW_COLUMNS if name not in _UNUSED),
    *("tilt_rad", "beta_deg", "off_x_m", "off_y_m", "psi_rad", "psi_deg"),
)
_NUMBERS = re.compile(
    r"""[\s"']*[-+\N{MINUS SIGN}]?[.,]?\d[^\s;,]*[\s;,]+["']?[-+\N{MINUS SIGN}.\d]"""
)
# Not a spreadsheet's #N/A or #REF!.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]?[\t;,])")
_EXPECTED = (
    "Give the rig's raw file of 10 or 17 columns, or a CSV file whose header names range_m, "
    "tilt_rad or tilt_deg, and beta_rad or beta_deg."
)


def read_columns(path: PathLike, uses_time: bool) -> Iterator[Chunk]:
    with open_text(path) as stream:
        head = _head(stream)
        header = _named_header(path, head, uses_time)
        by_place = header is None
        header = header or _raw_header(path, head)
        rest = _Rest("".join(head[header.line :]), stream, header.delimiter == " ")
        last_line = 0
        for chunk in read_rows(path, cast(TextIO, rest), header):
            last_line = chunk.lines[-1]
            yield chunk
        # The rig ends every line, and lost digits may leave a number that still looks whole.
        if by_place and last_line > header.line + rest.line_ends:
            warn(f"{path}, line {last_line}: has no line end, so its last number may be cut off.")


class _Rest:
    """The stream after the header, with the lines that were read ahead put back."""

    def __init__(self, ahead: str, stream: TextIO, tabs_as_spaces: bool) -> None:
        self._ahead, self._stream, self._tabs_as_spaces = ahead, stream, tabs_as_spaces
        self.line_ends = 0

    def read(self, size: int) -> str:
        text, self._ahead = self._ahead + self._stream.read(size), ""
        self.line_ends += text.count("\n")
        return text.replace("\t", " ") if self._tabs_as_spaces else text


def _head(stream: TextIO) -> list[str]:
    """The lines up to the first row of numbers."""
    lines: list[str] = []
    while len(lines) <= MAX_TITLE_LINES and (line := stream.readline(MAX_LINE_CHARACTERS)):
        # A spreadsheet may have put the comment mark inside quotes.
        lines.append(re.sub('^"%', '%"', line))
        if _is_row(line):
            break
    return lines


def _is_row(line: str) -> bool:
    # A title may begin with a date, but has few numbers.
    return bool(_NUMBERS.match(line)) and len(re.findall(r"\d[\d.]*", line)) >= 8


def _is_mostly_numbers(line: str) -> bool:
    cells = re.findall(r"[^\s;,]+", line)
    return sum(
        bool(re.fullmatch(r"[-+.\deE]+|(?i:[-+]?inf|nan)", cell)) for cell in cells
    ) > 0.7 * len(cells)


def _named_header(path: PathLike, head: list[str], uses_time: bool) -> Header | None:
    columns = [
        _RANGE if name == "range_m" else Column(name, optional=True) for name in COLUMN_NAMES
    ]
    if uses_time:
        columns.append(Column("time_s", optional=True, text=True))
    try:
        header = read_header(path, io.StringIO("".join(head)), columns)
    except AirtruthError:
        if any("range_m" in plain_name(line) and line[0] not in COMMENT_MARKS for line in head):
            raise
        return None
    places = {column.name: place for column, place in header.places.items()}
    line = head[header.line - 1].rstrip("\n")
    # The rig's header is a comment, names 17 columns whatever follows, and has its own spellings.
    as_raw = all(RAW_COLUMNS[place : place + 1] == (name,) for name, place in places.items())
    if line.startswith(COMMENT_MARKS) and as_raw and _raw_split(head[-1]):
        return None
    for angle in ("tilt", "beta"):
        if (f"{angle}_rad" in places) == (f"{angle}_deg" in places):
            raise AirtruthError(
                f"{path}, line {header.line}: needs one column {angle}_rad or {angle}_deg, so that "
                "the unit is known. Name exactly one so."
            )
    names = header.split(line.lstrip("".join(COMMENT_MARKS)))
    if ignored := [name for name in names if plain_name(name) not in (*COLUMN_NAMES, *_UNUSED)]:
        warn(
            f"{path}: ignores the columns {', '.join(ignored)[:200]}. A rover pose is read from "
            f"off_x_m, off_y_m, psi_rad or from {', '.join(ODOMETRY)}."
        )
    return header


def _raw_header(path: PathLike, head: list[str]) -> Header:
    text = [(n, line) for n, line in enumerate(head, 1) if line.strip(" \t\n,;")]
    text = [(n, line) for n, line in text if not _COMMENT.match(line)]
    if not text:
        raise AirtruthError(f"{path}: holds no returns. {_EXPECTED}")
    split = _raw_split(head[-1]) if _is_row(head[-1]) else None
    # Plain words above the numbers may name the columns in an order of their own.
    marked = len(text) == 1 or any(line.startswith("%") for line in head)
    # A damaged first row must not pass for a title.
    broken = [(n, line) for n, line in text[:-1] if _is_mostly_numbers(line)]
    if not split or not marked or broken:
        number, line = (broken or text)[0]
        raise AirtruthError(
            f"{path}, line {number}: cannot read {line.strip()[:80]!r}. {_EXPECTED}"
        )
    delimiter, filled, width = split
    places = {
        _RANGE if name == "range_m" else Column(name): place
        for place, name in enumerate(RAW_COLUMNS[:filled])
        if name not in _UNUSED
    }
    return Header(len(head) - 1, delimiter, width, places)


def _raw_split(row: str) -> tuple[str, int, int] | None:
    """The delimiter, the cells in use and the cells in all, if the row is as wide as the rig's."""
    for delimiter in "\t;, ":
        cells = row.split() if delimiter == " " else row.rstrip("\n").split(delimiter)
        filled = max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)
        if filled in _RAW_WIDTHS:
            return delimiter, filled, len(cells)
    return None
