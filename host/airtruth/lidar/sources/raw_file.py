"""Streams the returns of a raw or CSV file, checked and in the model's units."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import warn
from airtruth.files.table import Chunk
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import MAX_LAYERS

from .raw_layout import COLUMN_NAMES, ODOMETRY, read_columns
from .returns import MAX_ANGLE_RAD, MAX_OFFSET_M, MAX_RANGE_M, Returns
from .tilt_unit import RadiansCheck

_MAX_WHOLE = {"echo": 2**8 - 1, "flags": 2**16 - 1, "scan": 2**32 - 1}
_QUATERNION_TOLERANCE = 0.01
# A rover that leans or climbs by more than this is worth a warning, since T7 is flat.
_MAX_LEAN_DEG, _MAX_CLIMB_M = 0.5, 0.02


def read_returns(
    path: PathLike, layers: int | None, uses_pose: bool = True, uses_time: bool = False
) -> Iterator[Returns]:
    """At least one return. `layers` is their known count. Without a pose, `frame` is 1."""
    return _checked(path, read_columns(path, uses_time), layers, uses_pose)


def column_returns(
    columns: Mapping[str, Any], layers: int | None, uses_pose: bool
) -> Iterator[Returns]:
    """The same from arrays, under the names of a CSV file's columns."""
    place = "The given columns"
    try:
        names = [name for name in (*COLUMN_NAMES, "time_s") if name in columns]
        arrays = np.broadcast_arrays(*(np.asarray(columns[name], float) for name in names))
    except (ValueError, TypeError):
        raise AirtruthError(f"{place}: must be numbers, and all of one length.") from None
    given = {name: array.ravel() for name, array in zip(names, arrays, strict=True)}
    units = [sum(f"{a}_{unit}" in given for unit in ("rad", "deg")) for a in ("tilt", "beta")]
    if "range_m" not in given or units != [1, 1]:
        raise AirtruthError(
            f"{place}: need range_m, tilt_rad or tilt_deg, and beta_rad or beta_deg."
        )
    chunk = Chunk(place, given, np.arange(1, len(given["range_m"]) + 1))
    for name in given.keys() - {"range_m"}:
        chunk.refuse(~np.isfinite(given[name]), name, "is no finite number. Remove the row.")
    return _checked(place, [chunk] if len(chunk.lines) else [], layers, uses_pose)


def _checked(
    path: PathLike, chunks: Iterable[Chunk], layers: int | None, uses_pose: bool
) -> Iterator[Returns]:
    doubts = _Doubts()
    radians = RadiansCheck(f"{path}: tilt_rad", "If it is in degrees, name it tilt_deg.")
    empty = True
    for chunk in chunks:
        columns: dict[str, Any] = _measurements(chunk, layers)
        if uses_pose and (place := _pose(chunk)):
            columns["off_x_m"], columns["off_y_m"], columns["psi_rad"] = place
        else:
            columns["frame"] = 1
        if "tilt_rad" in chunk.columns:
            radians.add(columns["tilt_rad"])
        doubts.add(chunk)
        empty = False
        yield Returns.of(columns)
    if empty:
        raise AirtruthError(f"{path}: holds no returns. Check that the recording was finished.")
    radians.finish()
    doubts.tell(path, uses_pose)


def _measurements(chunk: Chunk, layers: int | None) -> dict[str, Floats]:
    given = chunk.columns
    columns = dict(given)
    columns |= {f"{angle}_rad": _radians(chunk, angle) for angle in ("tilt", "beta")}
    too_far = np.isfinite(given["range_m"]) & (given["range_m"] > MAX_RANGE_M)
    problem = f"is over {MAX_RANGE_M:g} m. Give it in metres, and write inf for no return."
    chunk.refuse(too_far, "range_m", problem)
    if "time_s" in given and given["time_s"].dtype == object:
        columns["time_s"] = np.array(list(map(_seconds, given["time_s"])))
    if "layer" in given:
        last = (layers or MAX_LAYERS) - 1
        chunk.refuse(
            _outside(given["layer"], last),
            "layer",
            f"is an unknown layer: the parameters have layers 0 to {last}. Count layers from 0, "
            "and give one angle for each in layer_angles_rad.",
        )
    elif layers and layers > 1:
        raise AirtruthError(
            f"{chunk.path}: has no layer column, but the parameters have {layers} layers. Add it."
        )
    for name, high in _MAX_WHOLE.items():
        if name in given:
            problem = f"is not a whole number from 0 to {high}. Correct or remove the row."
            chunk.refuse(_outside(given[name], high), name, problem)
    return columns


def _seconds(cell: str) -> float:
    """Only a delay needs times, so one that is no number counts as unknown."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _outside(values: Floats, high: int) -> Any:
    return (values < 0) | (values > high) | (values != np.floor(values))


def _radians(chunk: Chunk, angle: str) -> Floats:
    limit_rad = MAX_ANGLE_RAD[angle]
    if (degrees := chunk.columns.get(f"{angle}_deg")) is not None:
        problem = f"is beyond {math.degrees(limit_rad):.0f} degrees. Check the column's unit."
        chunk.refuse(abs(degrees) > math.degrees(limit_rad), f"{angle}_deg", problem)
        return np.asarray(np.radians(degrees))
    radians = chunk.columns[f"{angle}_rad"]
    chunk.refuse(
        abs(radians) > limit_rad,
        f"{angle}_rad",
        f"is too large for radians. If the column is in degrees, convert it, or name it "
        f"{angle}_deg in a CSV header.",
    )
    return radians


def _pose(chunk: Chunk) -> tuple[Floats, Floats, Floats] | None:
    given = chunk.columns
    flat = ("off_x_m", "off_y_m", "psi_deg" if "psi_deg" in given else "psi_rad")
    present = {name for name in (*flat, "psi_rad", *ODOMETRY) if name in given}
    if not present:
        return None
    for name in present & {"off_x_m", "off_y_m", "rover_x_m", "rover_y_m"}:
        chunk.refuse(abs(given[name]) > MAX_OFFSET_M, name, "is too far away. Give it in metres.")
    if present == set(flat):
        return given["off_x_m"], given["off_y_m"], _radians(chunk, "psi")
    if present | {"rover_z_m"} != set(ODOMETRY):
        raise AirtruthError(
            f"{chunk.path}: the columns {', '.join(sorted(present))} are not one whole pose. Give "
            f"either off_x_m, off_y_m, psi_rad or {', '.join(ODOMETRY)}."
        )
    w, x, y, z = (given[name] for name in ODOMETRY[3:])
    chunk.refuse(
        abs(np.hypot(np.hypot(w, x), np.hypot(y, z)) - 1) > _QUATERNION_TOLERANCE,
        "qw",
        "does not begin a unit quaternion. Give w, x, y, z, or replace the pose with --pose.",
    )
    # Odometry has x forward and y left.
    psi_rad = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return -given["rover_y_m"], given["rover_x_m"], psi_rad


class _Doubts:
    """What is legal in every row, but suspect over a whole file."""

    def __init__(self) -> None:
        self._spans: dict[str, tuple[float, float]] = {}

    def add(self, chunk: Chunk) -> None:
        given = chunk.columns
        watched = {
            name: given[name]
            for name in ("tilt_deg", "beta_deg", "rover_z_m", *ODOMETRY[4:6])
            if name in given
        }
        for name, values in watched.items():
            low, high = self._spans.get(name, (math.inf, -math.inf))
            self._spans[name] = min(low, values.min()), max(high, values.max())

    def tell(self, path: PathLike, uses_odometry: bool) -> None:
        for name, limit in (("tilt_deg", math.pi / 2), ("beta_deg", math.pi)):
            low, high = self._spans.get(name, (0, 0))
            if high - low > 0.1 and self._size(name) <= limit + 1e-3:
                warn(
                    f"{path}: {name} spans only {low:.3g} to {high:.3g} degrees. If these are "
                    "radians the cloud is wrong: convert them."
                )
        lean_deg = math.degrees(2 * math.asin(min(1, max(self._size("qx"), self._size("qy")))))
        low, high = self._spans.get("rover_z_m", (0, 0))
        if uses_odometry and (lean_deg > _MAX_LEAN_DEG or high - low > _MAX_CLIMB_M):
            warn(
                f"{path}: the rover leans by {lean_deg:.1f} degrees and climbs by {high - low:.2f} "
                "m, but only its x, y and heading are applied. If the ground was level, check that "
                "the quaternion is in the order w, x, y, z."
            )

    def _size(self, name: str) -> float:
        return max(map(abs, self._spans.get(name, (0, 0))))
