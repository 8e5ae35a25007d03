"""Finds a table's header row, and from it the delimiter and the place of each wanted column."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

from airtruth_models.errors import AirtruthError

from .text import PathLike

MAX_TITLE_LINES = 200
MAX_LINE_CHARACTERS = 100_000
COMMENT_MARKS = ("#", "%")
DELIMITERS = ",;\t| "


class ColumnError(AirtruthError):
    """A wanted column is not in the header, or is there twice."""


@dataclass(frozen=True)
class Column:
    name: str  # X#2 is the second column called X
    optional: bool = False  # the file may lack it
    blanks: bool = False  # a number may be empty or NaN
    text: bool = False
    dates: bool = False  # the cells are dates or times of day, which come out as seconds
    infinite: bool = False  # a number may be inf or -inf


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    width: int
    places: dict[Column, int]

    def split(self, row: str) -> list[str]:
        return split_row(row, self.delimiter)


def read_header(path: PathLike, stream: TextIO, columns: Sequence[Column]) -> Header:
    """Reads up to the first line that names every required column."""
    required = {plain_name(column.name): column.name for column in columns if not column.optional}
    nearest: tuple[int, int, str, list[str]] | None = None
    for line in range(1, MAX_TITLE_LINES + 2):
        text = stream.readline(MAX_LINE_CHARACTERS)
        if not text or len(text) == MAX_LINE_CHARACTERS:
            break
        text = text.rstrip("\n").lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")
        commented = text.startswith(COMMENT_MARKS) and text[1:2] not in ",;\t|"
        for delimiter in DELIMITERS:
            names = [plain_name(name) for name in split_row(text[commented:], delimiter)]
            places = _places(names)
            missing = [name for plain, name in required.items() if plain not in places]
            if not missing and _is_header(names, delimiter, columns):
                _refuse_repeats(path, line, names, columns)
                found = {
                    c: places[plain] for c in columns if (plain := plain_name(c.name)) in places
                }
                return Header(line, delimiter, len(names), found)
            if missing and text.strip() and (nearest is None or len(missing) < nearest[0]):
                nearest = (len(missing), line, text, missing)
    remedy = f"The table needs a header row with the columns {','.join(required.values())}."
    if nearest is None:
        raise AirtruthError(f"{path}: is empty, or is not a table. {remedy}")
    _, line, text, missing = nearest
    raise ColumnError(
        f"{path}, line {line}: no column {' or '.join(missing)} in {text[:80]!r}. {remedy}"
    )


def _is_header(names: list[str], delimiter: str, columns: Sequence[Column]) -> bool:
    """A title may mention the columns, but a header split at spaces holds no punctuation."""
    wanted = {plain_name(column.name) for column in columns}
    others = [name for name in names if name not in wanted]
    return delimiter != " " or not any(name == "and" or name.endswith(":") for name in others)


def _refuse_repeats(path: PathLike, line: int, names: list[str], columns: Sequence[Column]) -> None:
    for column in columns:
        if names.count(plain_name(column.name)) > 1:
            raise ColumnError(f"{path}, line {line}: two columns are {column.name}. Rename one.")


def _places(names: list[str]) -> dict[str, int]:
    """By name, and by name and number. A column that is really called X#1 keeps that name."""
    seen: Counter[str] = Counter()
    places = {name: at for at, name in enumerate(names)}
    for at, name in enumerate(names):
        seen[name] += 1
        places.setdefault(f"{name}#{seen[name]}", at)
    return places


def split_row(row: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def plain_name(name: str) -> str:
    """Makes one name of X (px), x-px and x_px."""
    return re.sub(r"[\s_()\[\]-]+", "_", name.casefold()).strip("_")
