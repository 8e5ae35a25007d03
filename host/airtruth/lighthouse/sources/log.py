"""A recording as it stands in its file: a vehicle's binary log, or a CSV of sweeps."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.files.console import warn
from airtruth.files.table import Column, read_table
from airtruth.files.text import PathLike, open_binary
from airtruth.lighthouse.arrays import GRAVITY_M_S2
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.system import MAX_STATIONS

from .frames import Frames, gather, repeated
from .vehicle_log import MAGIC, TIME, Records, read_records

MAX_ANGLES = 50_000_000
MAX_DURATION_S = 86_400.0

_COUNTS = {"station": MAX_STATIONS, "sweep": 2, "sensor": 4}
_IMU_COLUMNS = [
    f"{name}_{axis}_{unit}" for name, unit in (("gyro", "rad_s"), ("acc", "m_s2")) for axis in "xyz"
]
_ANGLE_FIELDS = {
    "station": "basestation",
    "sweep": "sweep",
    "sensor": "sensor",
    "angle_rad": "angle",
}


@dataclass(frozen=True)
class Log:
    path: PathLike
    frames: Frames  # without repeats
    repeats_s: Floats  # their stamps
    imu: Floats  # time_s, body rates in rad/s (3), specific force in m/s² (3)
    on_board: Floats  # time_s and the vehicle's own position, which may be NaN
    markers_s: Floats  # when the motion-capture markers were lit and darkened

    def without(self, stations: Collection[int]) -> "Log":
        if not stations:
            return self
        frames = self.frames[~np.isin(self.frames.station, list(stations))]
        if not len(frames):
            raise AirtruthError(f"{self.path}: every station in it is ignored. Ignore fewer.")
        return replace(self, frames=frames)


def read_log(path: PathLike) -> Log:
    with open_binary(path) as stream:
        is_binary = stream.seekable() and stream.read(1) == MAGIC
    return _from_vehicle(path) if is_binary else _from_table(path)


def _from_vehicle(path: PathLike) -> Log:
    records = read_records(path, {"lhAngle", "fixedFrequency", "activeMarkerModeChanged"})
    found = records.get("lhAngle", {})
    if missing := [field for field in _ANGLE_FIELDS.values() if field not in found]:
        raise AirtruthError(
            f"{path}: has no lhAngle records with {', '.join(missing)}. Add the lhAngle event to "
            "the SD card's config.txt, and record again."
        )
    angles = {name: found[field] for name, field in _ANGLE_FIELDS.items()} | {TIME: found[TIME]}
    if "correctedAngle" in found:
        angles["corrected_angle_rad"] = found["correctedAngle"]
    bad = np.any([flags for _, flags, _ in _faults(angles)], axis=0)
    if bad.any():
        warn(f"{path}: {bad.sum()} lhAngle records hold impossible values, and are left out.")
        angles = {name: column[~bad] for name, column in angles.items()}
    steady = records.get("fixedFrequency", {})
    imu = _columns(steady, [f"{name}.{axis}" for name in ("gyro", "acc") for axis in "xyz"])
    imu[:, 1:] *= np.repeat([np.pi / 180, GRAVITY_M_S2], 3)
    on_board = _columns(steady, [f"stateEstimate.{axis}" for axis in "xyz"])
    markers = _columns(records.get("activeMarkerModeChanged", {}), ["mode"])
    return _log(path, angles, imu, on_board, markers[:, 0])


def _from_table(path: PathLike) -> Log:
    required = [Column(TIME), *(Column(name, blanks=True) for name in _ANGLE_FIELDS)]
    optional = [Column(name, True, True) for name in ("corrected_angle_rad", *_IMU_COLUMNS)]
    parts, imu, count = [], [np.zeros((0, 7))], 0
    for chunk in read_table(path, required + optional):
        is_angle = np.isfinite(chunk.columns["angle_rad"])
        for name, bad, problem in _faults(chunk.columns):
            chunk.refuse(bad & is_angle, name, problem)
        if 0 < len(absent := [name for name in _IMU_COLUMNS if name not in chunk.columns]) < 6:
            raise AirtruthError(f"{path}: lacks {', '.join(absent)}. Give all six IMU columns.")
        parts.append({n: c[is_angle] for n, c in chunk.columns.items() if n not in _IMU_COLUMNS})
        if not absent:
            imu.append(_columns(chunk.columns, _IMU_COLUMNS))
        if (count := count + len(is_angle)) > MAX_ANGLES:
            raise AirtruthError(f"{path}: is over the limit of {MAX_ANGLES:,} rows. Split it.")
    names = parts[0] if parts else [TIME]
    angles = {name: np.concatenate([[], *(part[name] for part in parts)]) for name in names}
    return _log(path, angles, np.concatenate(imu), np.zeros((0, 4)), np.zeros(0))


def _faults(angles: Records) -> list[tuple[str, Flags, str]]:
    faults = [
        (
            name,
            ~np.isin(angles[name], range(count)),
            f"is not a whole number from 0 to {count - 1}.",
        )
        for name, count in _COUNTS.items()
    ]
    too_large = ~(np.abs(angles["angle_rad"]) <= np.pi)
    return [*faults, ("angle_rad", too_large, "is not between -π and π. Give angles in radians.")]


def _columns(records: Records, names: list[str]) -> Floats:
    """The time and the named columns; NaN for one that is absent."""
    time_s = records.get(TIME, np.zeros(0))
    return np.column_stack([time_s, *(records.get(name, time_s * np.nan) for name in names)])


def _log(path: PathLike, angles: Records, imu: Floats, on_board: Floats, markers_s: Floats) -> Log:
    time_s = angles[TIME]
    if not len(time_s):
        raise AirtruthError(f"{path}: holds no sweep angles. Check that the deck saw a station.")
    if np.ptp(time_s) > MAX_DURATION_S:
        raise AirtruthError(
            f"{path}: its times span {np.ptp(time_s):.4g} s, over the limit of a day. Check that "
            "they are in seconds and that the log is not damaged."
        )
    corrected_rad = angles.get("corrected_angle_rad", time_s * np.nan)
    station, sweep, sensor = (angles[name].astype(np.int64) for name in _COUNTS)
    both_rad = np.column_stack([angles["angle_rad"], corrected_rad])
    frames = gather(time_s, station, sweep, sensor, both_rad)
    again = repeated(frames)
    known = np.isfinite(imu[:, 1:])
    if partial := int((known.any(axis=1) & ~known.all(axis=1)).sum()):
        warn(f"{path}: {partial} IMU readings lack some of their six values, and are left out.")
    # A vehicle without an IMU may still log zeros for it.
    imu = imu[known.all(axis=1) & imu[:, 4:].any(axis=1)]
    imu = imu[np.unique(imu[:, 0], return_index=True)[1]]
    return Log(path, frames[~again], frames.stamp_s[again], imu, on_board, markers_s)
