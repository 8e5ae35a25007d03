"""What a cell of a table may hold: a number, a blank, a date or a unit."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

from airtruth_models.errors import AirtruthError

from .table_header import plain_name

# What people, MATLAB, R, databases and spreadsheets write for a missing number, in small letters.
# "nan" parses as it is.
BLANKS = frozenset(
    ["", "na", "n/a", "#n/a", "n.a.", "<na>", "null", "none", "-", "--", "nan(ind)", "-nan(ind)"]
) | {"\N{EN DASH}", "\N{EM DASH}"}

TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
ANGLE_UNITS_RAD = {"rad": 1.0, "deg": math.pi / 180}

_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec msecs millis millisecond milliseconds",
    "us": "\N{GREEK SMALL LETTER MU}s usec usecs micros microsecond microseconds",
    "ns": "nsec nsecs nanos nanosecond nanoseconds",
    "min": "minutes",
    "rad": "rads radian radians",
    "deg": "degs degree degrees \N{DEGREE SIGN}",
    "rad_s": "rad_sec radps radians_s",
    "deg_s": "deg_sec dps degrees_s \N{DEGREE SIGN}_s",
    "m": "meters metres",
    "px": "pixel pixels",
    "nms": "n_m_s",
    **dict.fromkeys(["mm", "cm", "arcsec", "arcmin", "mrad", "rpm", "counts"], ""),
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*")
_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)[T _]\d\d:\d\d.*")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    try:
        float(with_point(cell))
    except ValueError:
        return False
    return "_" not in cell


def with_point(cell: str) -> str:
    return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def date_s(cell: str) -> float | None:
    """The Unix time of a year-first date, in UTC unless it names a zone; or h:mm:ss in seconds."""
    if clock := _TIME_OF_DAY.fullmatch(cell):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(with_point(clock[3]))
    if not (date := _DATE.fullmatch(cell)):
        return None
    try:
        moment = datetime.fromisoformat("-".join(date.groups()) + cell[10:].removesuffix(" UTC"))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_value(cell: str) -> bool:
    return is_number(cell) or date_s(cell) is not None


def unit_named(text: str) -> str | None:
    """Makes rad_s of rad/s, [rad s^-1] and Rad/Sec."""
    return _UNITS.get(plain_name(text.replace("^-1", "").replace("/", " ").replace("*", " ")))


def split_unit(name: str) -> tuple[str, str | None]:
    """("gyro_x", "deg_s") of Gyro.X (deg/s) and of gyro_x_dps. The unit is None if unknown."""
    if (found := _BRACKETS.fullmatch(name)) and not found[2].isdigit():
        return _words(found[1]), unit_named(found[2])
    words = _words(name).split("_")
    for count in (2, 1):
        if unit := unit_named(" ".join(words[-count:])):
            return "_".join(words[:-count]), unit
    return "_".join(words), None


def is_units_row(cells: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in cells if cell.strip()]
    is_unitless = bool(cells) and all(re.fullmatch(r"-|[(\[].*[)\]]", cell) for cell in cells)
    return is_unitless or (any(map(unit_named, cells)) and not any(map(is_value, cells)))


def check_unit(place: str, name: str, cell: str) -> None:
    """Refuses a cell in a row of units that contradicts its column's name."""
    in_name, in_row = split_unit(name)[1], unit_named(cell)
    if in_name and in_row and in_name != in_row:
        raise AirtruthError(
            f"{place}: the unit of {name} is given as {cell.strip()!r}, which contradicts its "
            "name. Correct the one that is wrong."
        )


def _words(name: str) -> str:
    return plain_name(re.sub(r"[./:#%]", " ", name))
