"""A table whose layout is not known beforehand: its first lines are looked at, and then it is read.

with open_sheet(path) as sheet:
    heading = next(h for h in sheet.headings() if h.named("frame"))
    for chunk in sheet.read(heading, {Column("frame"): heading.named("frame")[0]}):
        ...
"""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import TextIO, cast

from .table import Chunk, read_rows
from .table_cells import BLANKS, check_unit, is_units_row, is_value, split_unit, unit_named
from .table_header import (
    COMMENT_MARKS,
    DELIMITERS,
    MAX_LINE_CHARACTERS,
    MAX_TITLE_LINES,
    Column,
    Header,
    plain_name,
    read_header,
    split_row,
)
from .text import PathLike, open_text, with_legacy_bytes_decoded

_HEAD_LINES = MAX_TITLE_LINES + 30
# Rows of units or descriptions that may stand between the names and the numbers.
_MOST_ROWS_BELOW = 3
# A time and an attitude, or a frame and a spot.
_FEWEST_COLUMNS = 3


@dataclass(frozen=True)
class Label:
    """What the header rows say of one column."""

    place: int
    name: str
    group: str = ""  # the cell above, or the nearest to its left that is filled
    unit_cell: str = ""

    @property
    def stem(self) -> str:
        return split_unit(self.name)[0]

    @property
    def unit(self) -> str | None:
        return split_unit(self.name)[1] or unit_named(self.unit_cell)


@dataclass(frozen=True)
class Heading:
    line: int  # of the names, from 1; that of the last title if there are none
    last_line: int  # the rows begin after it
    delimiter: str
    labels: tuple[Label, ...]

    def named(self, name: str) -> list[Label]:
        """The columns called so, with or without their group's name. X#2 is the second X."""
        wanted = _bare(name)
        found = [label for label in self.labels if _bare(label.name) == wanted]
        if not found and (nth := re.fullmatch(r"(.+)#(\d+)", name)):
            return self.named(nth[1])[int(nth[2]) - 1 : int(nth[2])]
        return (
            found
            or [label for label in self.labels if _bare(f"{label.group} {label.name}") == wanted]
            or [label for label in self.labels if label.stem == wanted]
        )


class Sheet:
    def __init__(self, path: PathLike, stream: TextIO) -> None:
        self.path = path
        self.has_legacy_text = False  # in what has been read so far
        self._stream = stream
        self._lines: list[str] = []
        while len(self._lines) < _HEAD_LINES and (line := stream.readline(MAX_LINE_CHARACTERS)):
            self._lines.append(self._decoded(line))
            if not line.endswith("\n"):
                break
        self.head = [
            line.rstrip("\n").lstrip("\N{ZERO WIDTH NO-BREAK SPACE}") for line in self._lines
        ]

    def header(self, columns: Sequence[Column]) -> Header:
        """As `read_header` finds it, or its error."""
        return read_header(self.path, io.StringIO("".join(self._lines)), columns)

    def cells(self, line: int, delimiter: str) -> list[str]:
        text = self.head[line - 1]
        if text.startswith(COMMENT_MARKS) and text[1:2] not in ",;\t|":
            text = text[1:].lstrip()
        if delimiter == " ":  # a unit in brackets belongs to the name before it
            text = re.sub(r"(?<=\w) (?=[(\[])", "", text)
        return [cell.strip() for cell in split_row(text, delimiter)]

    def rows_after(self, line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        """The head's rows that are neither empty nor comments, with their lines."""
        for number, text in enumerate(self.head[line:], line + 1):
            cells = [cell.strip() for cell in split_row(text, delimiter)]
            if any(cells) and not text.startswith(COMMENT_MARKS):
                yield number, cells

    def sample(self, heading: Heading, label: Label) -> str:
        """The column's first number or date in the head, or else its first filled cell."""
        rows = self.rows_after(heading.last_line, heading.delimiter)
        cells = _filled([row[label.place] for _, row in rows if label.place < len(row)])
        return next(filter(is_value, cells), cells[0] if cells else "")

    def headings(self) -> Iterator[Heading]:
        """Every way to take one of the first lines for the row of names, from the top."""
        for line in range(1, min(len(self.head), MAX_TITLE_LINES + 1) + 1):
            splits = {delimiter: self.cells(line, delimiter) for delimiter in DELIMITERS}
            if not any(map(_is_data, splits.values())):
                for delimiter, cells in splits.items():
                    if sum(map(bool, cells)) >= _FEWEST_COLUMNS:
                        yield self.heading(line, delimiter)

    def heading(self, line: int, delimiter: str) -> Heading:
        """An empty name is taken from the row above, and a unit from a row below."""
        names = self.cells(line, delimiter)
        rows_above = (self.cells(number, delimiter) for number in range(line - 1, 0, -1))
        above = next(filter(any, rows_above), [])
        # A title heads no column, and a row of numbers with gaps borrows no names.
        if (above and above[0] and len(above) < len(names) / 2) or any(map(is_value, names)):
            above = []
        last_line, width = line, len(names)
        units: list[str] = []
        for number, cells in islice(self.rows_after(line, delimiter), _MOST_ROWS_BELOW + 1):
            if is_units_row(cells):
                units = cells
            elif any(map(is_value, cells)) or 2 * len(_filled(cells)) <= len(names):
                if not any(cells[width:]):  # rows that end in a delimiter
                    width = max(width, len(cells))
                break
            last_line = number
        labels: list[Label] = []
        group = ""
        for name, over, unit, _ in zip_longest(names, above, units, [""] * width, fillvalue=""):
            group = over or group
            labels.append(Label(len(labels), name or over, group if name else "", unit))
        return Heading(line, last_line, delimiter, tuple(labels[:width]))

    def unnamed(self) -> Heading | None:
        """The columns of the first row of numbers, each called by its number from 1."""
        for line, text in enumerate(self.head, 1):
            splits = {delimiter: self.cells(line, delimiter) for delimiter in DELIMITERS}
            fitting = [delimiter for delimiter, cells in splits.items() if _is_data(cells)]
            if fitting and not text.startswith(COMMENT_MARKS):
                width = len(splits[fitting[0]])
                labels = tuple(Label(place, f"column {place + 1}") for place in range(width))
                return Heading(line - 1, line - 1, fitting[0], labels)
        return None

    def read(
        self, heading: Heading, columns: Mapping[Column, Label], until: str | None = None
    ) -> Iterator[Chunk]:
        """The rows, once. They end at the first line that matches the pattern `until`."""
        for label in columns.values():
            check_unit(f"{self.path}, line {heading.last_line}", label.name, label.unit_cell)
        places = {column: label.place for column, label in columns.items()}
        header = Header(heading.last_line, heading.delimiter, len(heading.labels), places)
        rest = _Rest(self._blocks(heading.last_line, until))
        return read_rows(self.path, cast(TextIO, rest), header)

    def _blocks(self, line: int, until: str | None) -> Iterator[str]:
        text = "".join(self._lines[line:]) or self._more()
        while text:
            if until and (end := re.search(until, text, re.MULTILINE)):
                yield text[: end.start()]
                return
            yield text
            text = self._more()

    def _more(self) -> str:
        return self._decoded(
            self._stream.read(1 << 18) + self._stream.readline(MAX_LINE_CHARACTERS)
        )

    def _decoded(self, text: str) -> str:
        decoded = with_legacy_bytes_decoded(text)
        self.has_legacy_text |= decoded != text
        return decoded


class _Rest:
    """As much of a stream as `read_rows` needs."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks, self._text = blocks, ""

    def read(self, size: int) -> str:
        while len(self._text) < size and (block := next(self._blocks, "")):
            self._text += block
        text, self._text = self._text[:size], self._text[size:]
        return text


@contextmanager
def open_sheet(path: PathLike, encoding: str | None = None) -> Iterator[Sheet]:
    """`encoding` is the code page of a file that is not Unicode. A pipe will do."""
    with open_text(path, "surrogateescape", encoding) as stream:
        yield Sheet(path, stream)


def _bare(name: str) -> str:
    return plain_name(name.strip().lstrip("".join(COMMENT_MARKS)))


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.lower() not in BLANKS]


def _is_data(cells: Sequence[str]) -> bool:
    filled = _filled(cells)
    # pandas names columns 0, 1, 2, ... unless told otherwise.
    if filled == [str(place) for place in range(len(filled))]:
        return False
    return sum(map(is_value, filled)) >= max(_FEWEST_COLUMNS, len(filled) * 2 / 3)
