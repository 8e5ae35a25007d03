"""Streams the named columns of a CSV file as NumPy chunks, in constant memory.

    for chunk in read_table(path, [Column("frame"), Column("time_s", optional=True)]):
        chunk.columns["frame"], chunk.lines

A block of plain numbers goes through NumPy's parser. Any other block goes through `csv`, which
gives the same values more slowly, or names the fault.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from airtruth.arrays import Array, Floats
from airtruth_models.errors import AirtruthError

from .console import warn
from .table_cells import BLANKS, check_unit, date_s, is_number, is_units_row, with_point
from .table_header import COMMENT_MARKS, MAX_LINE_CHARACTERS, Column, Header, read_header
from .text import PathLike, open_text

__all__ = ["Chunk", "Column", "read_rows", "read_table"]

BLOCK_CHARACTERS = 1 << 18

_DECIMALS = re.compile(r"[.,](\d*)$")


@dataclass(frozen=True)
class Chunk:
    """At least one row. Numbers are float64, NaN where blank; text is stripped."""

    path: PathLike
    columns: dict[str, Array]
    lines: NDArray[np.int64]

    def refuse(self, bad: NDArray[np.bool_], column: str, problem: str) -> None:
        """Raises, naming the line and the value, if any row is `bad`."""
        if bad.any():
            row = int(bad.argmax())
            value = self.columns[column][row]
            shown = repr(value) if isinstance(value, str) else f"{value:.15g}"
            shown = "an empty or NaN cell" if shown == "nan" else shown
            raise AirtruthError(f"{self.path}, line {self.lines[row]}, {column}: {shown} {problem}")


def read_table(path: PathLike, columns: Sequence[Column]) -> Iterator[Chunk]:
    """An optional column that the file lacks is absent from the chunks."""
    with open_text(path) as stream:
        yield from read_rows(path, stream, read_header(path, stream, columns))


def read_rows(path: PathLike, stream: TextIO, header: Header) -> Iterator[Chunk]:
    """The rest of a stream whose header has been read."""
    parser = _Parser(path, header)
    for line, text in _blocks(path, stream, header):
        chunk = parser.parse(line, text)
        for column in header.places:
            if not column.text:
                values = chunk.columns[column.name]
                bad = np.isinf(values) & (not column.infinite) | np.isnan(values) & (
                    not column.blanks
                )
                chunk.refuse(bad, column.name, "is no finite number. Correct or remove the row.")
        if len(chunk.lines):
            yield chunk


def _blocks(path: PathLike, stream: TextIO, header: Header) -> Iterator[tuple[int, str]]:
    """Whole rows, each ending in a newline, with the number of their first line."""
    line, rest, recent = header.line + 1, "", ""
    while more := stream.read(BLOCK_CHARACTERS):
        text = rest + more
        end = text.rfind("\n") + 1
        if text.count('"', 0, end) % 2:
            end = _end_of_last_row(text[:end], header.delimiter)
        block, rest = text[:end], text[end:]
        if block:
            yield line, block
            line, recent = line + block.count("\n"), block
        if len(rest) > MAX_LINE_CHARACTERS:
            raise AirtruthError(
                f"{path}, line {line}: the row is over {MAX_LINE_CHARACTERS:,} characters long. "
                "Look for a quote that is never closed."
            )
    # A power cut can leave zero bytes at the end; DOS tools leave Ctrl-Z.
    rest = rest.rstrip("\0\x1a")
    if _is_cut_off(rest, recent, header):
        warn(f"{path}, line {line}: the last line is cut off, and is left out.")
    elif rest:
        yield line, rest + "\n"


def _end_of_last_row(text: str, delimiter: str) -> int:
    """Where the last row begins, since a quoted cell in it may continue in the next block."""
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        ends = [0, *(reader.line_num for _ in reader)]
    except csv.Error:
        return len(text)  # the parser will name the line
    return sum(map(len, lines[: ends[-2]]))


def _is_cut_off(last: str, before: str, header: Header) -> bool:
    """Whether a last line with no line end was interrupted, and not merely typed that way."""
    if '"' in last or "\n" in last or not last.strip(" \t,;") or last.startswith(COMMENT_MARKS):
        return False
    cells = header.split(last)
    earlier = [header.split(row) for row in before.rsplit("\n", 21)[-21:] if row.strip()]
    if len(cells) < min(map(len, earlier), default=header.width):
        return True
    if not any(i == len(cells) - 1 and not column.text for column, i in header.places.items()):
        return False
    # A program writes a fixed number of decimals, so fewer means that digits were lost.
    decimals = {_decimals(row[-1]) for row in earlier}
    return len(earlier) >= 10 and len(decimals) == 1 and _decimals(cells[-1]) < min(decimals)


def _decimals(cell: str) -> int:
    found = _DECIMALS.search(cell.strip())
    return len(found[1]) if found else 0


class _Parser:
    def __init__(self, path: PathLike, header: Header) -> None:
        self._path = path
        self._header = header
        self._decimal_mark = ""
        self._is_at_top = True

    def parse(self, line: int, text: str) -> Chunk:
        chunk = self._parse_plain(line, text) or self._parse_any(line, text)
        self._is_at_top &= not len(chunk.lines)
        return chunk

    def _parse_plain(self, line: int, text: str) -> Chunk | None:
        header = self._header
        if self._decimal_mark == "," or any(mark in text for mark in ('"', *COMMENT_MARKS)):
            return None
        rows = text.split("\n")[:-1]
        if set(map(str.count, rows, repeat(header.delimiter))) != {header.width - 1}:
            return None
        if not rows[0].strip() or any(column.dates for column in header.places):
            return None
        try:
            table = np.loadtxt(
                rows,
                [(column.name, object if column.text else float) for column in header.places],
                comments=None,
                delimiter=None if header.delimiter == " " else header.delimiter,
                usecols=list(header.places.values()),
                ndmin=1,
            )
        except ValueError:
            return None
        if len(table) != len(rows):
            return None
        if not self._decimal_mark and "." in text:
            return None  # the other parser learns whether the point is in a number
        columns = {
            c.name: _stripped(table[c.name]) if c.text else table[c.name].copy()
            for c in header.places
        }
        return Chunk(self._path, columns, np.arange(line, line + len(rows), dtype=np.int64))

    def _parse_any(self, line: int, text: str) -> Chunk:
        rows, lines = self._rows(line, text)
        if self._is_at_top and rows and is_units_row(rows[0]):
            for column, place in self._header.places.items():
                check_unit(f"{self._path}, line {lines[0]}", column.name, rows[0][place])
            rows, lines, self._is_at_top = rows[1:], lines[1:], False
        columns = {}
        for column, place in self._header.places.items():
            cells = _stripped([row[place] for row in rows])
            as_text = Chunk(self._path, {column.name: cells}, np.array(lines, np.int64))
            parse = _dates if column.dates else self._numbers
            columns[column.name] = cells if column.text else parse(as_text, column.name)
        return Chunk(self._path, columns, np.array(lines, np.int64))

    def _rows(self, first_line: int, text: str) -> tuple[list[list[str]], list[int]]:
        """Rows of the header's width, without comments and empty rows."""
        width = self._header.width
        source = io.StringIO(text).readlines()
        reader = csv.reader(source, delimiter=self._header.delimiter, skipinitialspace=True)
        rows, lines, following = [], [], first_line
        try:
            for row in reader:
                line, following = following, first_line + reader.line_num
                if following > line + 1:
                    # A stray quote would otherwise swallow the rows after it.
                    own = source[line - first_line : reader.line_num]
                    list(csv.reader(own, reader.dialect, strict=True))
                if not "".join(row).strip() or _is_comment(row[0]):
                    continue
                if len(row) > width and "".join(row[width:]).strip():
                    raise AirtruthError(
                        f"{self._path}, line {line}: has {len(row)} cells, but the header has "
                        f"{width}. Name every column; with decimal commas, separate the cells "
                        "with semicolons."
                    )
                rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
                lines.append(line)
        except csv.Error as error:
            at = lines[-1] + 1 if lines else first_line
            raise AirtruthError(
                f"{self._path}, line {at}: {error}. Look for a quote that is never closed."
            ) from None
        return rows, lines

    def _numbers(self, chunk: Chunk, name: str) -> Floats:
        cells = ["nan" if cell.lower() in BLANKS else cell for cell in chunk.columns[name].tolist()]
        joined = "".join(cells)
        for mark in ".,":
            if mark in joined:
                self._decimal_mark = self._decimal_mark or mark
                if mark != self._decimal_mark:
                    chunk.refuse(
                        np.array([mark in cell for cell in cells]),
                        name,
                        f"has '{mark}' where other numbers have '{self._decimal_mark}'. Use one "
                        "decimal mark throughout, and no thousands separator.",
                    )
        if "," in joined or not joined.isascii():
            cells = list(map(with_point, cells))
        try:
            if "_" not in joined:
                return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
        bad = np.array([not is_number(cell) for cell in cells])
        chunk.refuse(bad, name, "is not a number. Correct or remove the row.")
        raise AssertionError("a cell that failed to parse was not found")


def _dates(chunk: Chunk, name: str) -> Floats:
    times_s = [np.nan if cell.lower() in BLANKS else date_s(cell) for cell in chunk.columns[name]]
    chunk.refuse(
        np.array([time_s is None for time_s in times_s], bool),
        name,
        "is not a date like those before it. Write it as 2026-03-04T10:00:00.25Z.",
    )
    return np.array(times_s, float)


def _stripped(cells: Any) -> NDArray[np.object_]:
    return np.array(list(map(str.strip, cells)), dtype=object)


def _is_comment(first_cell: str) -> bool:
    # Spreadsheets write errors as #N/A or #REF!, which must not make a row vanish.
    return first_cell.startswith(COMMENT_MARKS) and not re.fullmatch(r"#[A-Z/0]+[!?]?", first_cell)
