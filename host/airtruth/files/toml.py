"""Strict reading, and exact writing, of TOML settings.

    root = read_toml(path, version=1, keys=["camera"])
    camera = root.section("camera", keys=["width_px", "focal_px"])
    width_px = camera.integer("width_px", low=1)

Each table declares its keys, so a misspelt one is reported as such and not as a missing one.
"""

import difflib
import json
import math
import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from airtruth_models.errors import AirtruthError

from .text import PathLike, read_text_and_guess

MAX_CHARACTERS = 4_000_000

# The way to a value from the top of the file, such as ("boards", 0, "leds_m", 3).
KeyPath = tuple[str | int, ...]

_HEADER = re.compile(r"\s*(\[\[?)\s*([A-Za-z_][\w.-]*)\s*\]")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*=""")


def describe_key(path: KeyPath) -> str:
    """("boards", 0, "name") is "boards[1].name": people count from 1."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."


@dataclass(frozen=True)
class Source:
    name: str
    text: str

    def error(self, path: KeyPath, problem: str) -> AirtruthError:
        line = self._line(path)
        place = [self.name, f"line {line}" if line else "", describe_key(path)]
        return AirtruthError(f"{', '.join(filter(None, place))}: {problem}")

    def _line(self, path: KeyPath) -> int:
        """Where the key, or else its table, begins; 0 if unknown. tomllib keeps no positions."""
        wanted = tuple(p.lower() if isinstance(p, str) else p for p in path)
        table: KeyPath = ()
        repeats: dict[KeyPath, int] = {}
        best_line = best_depth = 0
        for number, line in enumerate(self.text.lower().split("\n"), 1):
            if header := _HEADER.match(line):
                table = tuple(header[2].split("."))
                if header[1] == "[[":
                    repeats[table] = repeats.get(table, -1) + 1
                    table = (*table, repeats[table])
                here = table
            elif key := _KEY.match(line):
                here = (*table, key[1])
            else:
                continue
            depth = min(len(here), len(wanted))
            if depth > best_depth and here[:depth] == wanted[:depth]:
                best_line, best_depth = number, depth
        return best_line


class Section:
    """One table. A getter with no default requires its key. Keys may be in any letter case."""

    def __init__(self, source: Source, path: KeyPath, table: object, keys: Collection[str]) -> None:
        self._source = source
        self._path = path
        self._values: dict[str, Any] = {}
        if not isinstance(table, dict):
            raise self.error((), f"must be a table. Write it under [{path[0]}].")
        for key, value in table.items():
            if key.lower() not in keys:
                raise self.error((key,), f"unknown key. {suggestion(key, keys)}")
            if key.lower() in self._values:
                raise self.error((key,), "is given twice, in different letter case. Remove one.")
            self._values[key.lower()] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def holds_list(self, key: str) -> bool:
        return isinstance(self._values.get(key), list)

    def error(self, path: KeyPath, problem: str) -> AirtruthError:
        """An error at `path` below this table."""
        return self._source.error((*self._path, *path), problem)

    def section(self, key: str, keys: Collection[str], *, optional: bool = False) -> "Section":
        table = self._get(key, {} if optional else None)
        return Section(self._source, (*self._path, key), table, keys)

    def sections(self, key: str, keys: Collection[str]) -> list["Section"]:
        tables = self._get(key, None)
        if not isinstance(tables, list):
            raise self.error((key,), f"must be a list of tables. Begin each with [[{key}]].")
        return [Section(self._source, (*self._path, key, i), t, keys) for i, t in enumerate(tables)]

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if not isinstance(value, str):
            raise self.error((key,), f"{_show(value)} is not text. Put it in double quotes.")
        return value

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.text(key, default).strip().lower()
        if value not in choices:
            raise self.error((key,), f"{_show(value)} is unknown. {suggestion(value, choices)}")
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        value = self._get(key, default)
        if not isinstance(value, bool):
            raise self.error(
                (key,), f"{_show(value)} is not true or false. Write one of them, without quotes."
            )
        return value

    def number(
        self, key: str, default: float | None = None, low: float = -math.inf, high: float = math.inf
    ) -> float:
        value = self._number((key,), self._get(key, default))
        if not low <= value <= high:
            raise self.error((key,), f"{value:g} is out of range. Give {low:g} to {high:g}.")
        return value

    def integer(
        self, key: str, default: int | None = None, low: float = -math.inf, high: float = math.inf
    ) -> int:
        value = self.number(key, default, low, high)
        if not value.is_integer():
            raise self.error((key,), f"{value!r} has a fraction. Give a whole number.")
        return int(value)

    def vector(self, key: str, length: int | None, default: Sequence[float] | None = None) -> Any:
        """A tuple of `length` floats, or of any number if that is None."""
        return self._vector((key,), self._get(key, default), length)

    def vectors(
        self, key: str, length: int | None, default: Sequence[Sequence[float]] | None = None
    ) -> tuple[Any, ...]:
        """Any number of tuples of `length` floats."""
        rows = self._get(key, default)
        if not isinstance(rows, list | tuple):
            raise self.error((key,), "must be a list of lists. Write it as [[...], [...]].")
        return tuple(self._vector((key, i), row, length) for i, row in enumerate(rows))

    def _get(self, key: str, default: object) -> Any:
        value = self._values.get(key, default)
        if value is None:
            raise self.error((key,), "is missing. Add it.")
        return value

    def _vector(self, path: KeyPath, value: object, length: int | None) -> tuple[float, ...]:
        if not isinstance(value, list | tuple) or length not in (None, len(value)):
            raise self.error(
                path,
                f"{_show(value)} is not a list of {length or 'some'} numbers. Write them in "
                "square brackets, with commas between them and a point for decimals.",
            )
        return tuple(self._number(path, item) for item in value)

    def _number(self, path: KeyPath, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(
                path, f"{_show(value)} is not a number. Write one without quotes or a unit."
            )
        if not abs(value) < 1e300:
            raise self.error(path, f"{_show(value)} is not a finite number. Give the real value.")
        return float(value)


def read_toml(
    path: PathLike, version: int, keys: Collection[str], *, version_optional: bool = False
) -> Section:
    """The top table of a file whose `version` key is from 1 to `version`."""
    text, is_guessed = read_text_and_guess(path, MAX_CHARACTERS)
    source = Source(str(path), text)
    try:
        table = _parse(source.text)
    except (ValueError, RecursionError) as error:
        # In double-byte code pages, the second byte of a character may be a backslash.
        if is_guessed and re.search(r"[^\x00-\x7f]\\", text):
            raise AirtruthError(
                f"{path}: its encoding is not UTF-8, but a double-byte code page such as Shift-JIS "
                "(cp932), GBK or Big5. Save it as UTF-8."
            ) from None
        raise AirtruthError(
            f"{path}: is not valid TOML: {error}. Write key = value, with a point for decimals, "
            "straight quotes around text and commas between the items of a list."
        ) from None
    # The version comes first: a newer file's new keys are not spelling mistakes.
    stated = {key: value for key, value in table.items() if key.lower() == "version"}
    if stated:
        found = Section(source, (), stated, ["version"]).integer("version", low=1)
        if found > version:
            raise source.error(
                ("version",), f"is {found}, but this airtruth reads up to {version}. Upgrade it."
            )
    root = Section(source, (), table, ["version", *keys])
    if not stated and not version_optional:
        raise source.error(("version",), f"is missing. Begin the file with: version = {version}")
    return root


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page or a paper has spaces and minus signs that only look right.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-"))


def table_text(header: str, values: Mapping[str, object]) -> str:
    """A table under a header such as "[camera]". Floats read back bit for bit."""
    return "".join([f"{header}\n", *(f"{key} = {_format(v)}\n" for key, v in values.items())])


def _format(value: Any) -> str:
    if isinstance(value, str):
        # TOML's escapes are JSON's, but it also forbids a bare DEL.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return repr(float(value))
    items = [_format(item) for item in value]
    if items and items[0].startswith("["):
        return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    return f"[{', '.join(items)}]"


def _show(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
