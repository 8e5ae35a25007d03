"""What a user may say about a table of motion, where the table does not say it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from airtruth.files.table_cells import ANGLE_UNITS_RAD, TIME_UNITS_S
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

from .derived import SEQUENCES

# A file, or columns by their names in a file.
Table = PathLike | Mapping[str, Any]

QUATERNION, VECTOR, MATRIX, GYRO = "quaternion", "vector", "matrix", "gyro"
ROTATIONS = (VECTOR, GYRO, *SEQUENCES)


class TableOptions(TypedDict, total=False):
    """Each is the command's option of the same name. None leaves it to the table."""

    # Names, or numbers from 1: the time, then w, x, y, z, or three angles or rates, or a matrix
    # row by row.
    columns: str | Sequence[str | int] | None
    # What three columns are: "vector", "gyro", or Euler angles about moving axes such as "ZYX".
    rotation: str | None
    angle_unit: str | None  # "rad" or "deg"; a second, for a gyro
    time_unit: str | None  # "s", "ms", "us", "ns" or "min"
    rate_hz: float | None  # the time column counts frames, at this rate
    object: str | None  # the rigid body's name, in a file of several
    inverse: bool  # the attitudes turn fixed vectors into the body
    encoding: str | None  # the code page, such as "cp1251", of a file that is not Unicode


def check_options(options: TableOptions) -> None:
    if unknown := options.keys() - TableOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    for name, choices in (
        ("rotation", ROTATIONS),
        ("angle_unit", ANGLE_UNITS_RAD),
        ("time_unit", TIME_UNITS_S),
    ):
        if options.get(name) not in (None, *choices):
            raise AirtruthError(f"{name} is {options.get(name)!r}. Give {', '.join(choices)}.")
    if (rate_hz := options.get("rate_hz")) is not None:
        if not 0 < rate_hz < math.inf:
            raise AirtruthError(f"the rate is {rate_hz} Hz. Give one above 0.")
        if options.get("time_unit"):
            raise AirtruthError("Give --rate for frame numbers or --time-unit for times, not both.")


def column_names(options: TableOptions) -> list[str]:
    columns = options.get("columns") or ()
    parts = columns.split(",") if isinstance(columns, str) else columns
    return [str(part).strip() for part in parts]
