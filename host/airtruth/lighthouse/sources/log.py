"""A recording as it stands in its file: a vehicle's log, a deck's bytes, or a CSV of sweeps."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.files.console import warn
from airtruth.files.table import Column, read_table
from airtruth.files.text import PathLike, open_binary
from airtruth.lighthouse.arrays import GRAVITY_M_S2
from airtruth.lighthouse.config import Identity
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.deck.framing import BOUNDARY
from airtruth_models.lighthouse.system import MAX_STATIONS

from . import timing
from .deck_file import read_deck_file
from .frames import Frames, gather, repeated, without_stale_angles
from .logged_pulses import logged_sweeps
from .vehicle_log import HEADS, MAGIC, TIME, Records, read_records

MAX_ANGLES = 50_000_000
MAX_DURATION_S = 86_400.0

_COUNTS = {"station": MAX_STATIONS, "sweep": 2, "sensor": 4}
_IMU_COLUMNS = [
    f"{name}_{axis}_{unit}" for name, unit in (("gyro", "rad_s"), ("acc", "m_s2")) for axis in "xyz"
]
# The fields of _ANGLE_COLUMNS in Bitcraze's data-collection firmware, and in its ordinary one.
_ANGLE_COLUMNS = (*_COUNTS, "angle_rad")
_ANGLE_FIELDS = {
    "lhAngle": ("basestation", "sweep", "sensor", "angle"),
    "estSweepAngle": ("baseStationId", "sweepId", "sensorId", "sweepAngle"),
}
_IMU_EVENTS = {"estGyroscope": "gyro", "estAcceleration": "acc"}
_OTHER_RECORDS = ("lhUartFrame", "fixedFrequency", "activeMarkerModeChanged")
_IMU_STEP_S = 0.01  # the filter's own
_HEAD_BYTES = 1 << 16  # hold a deck's boundary even when its line is full
_LEAST_TILT_RAD = 0.1  # a second-generation plane has 0.52, and a first-generation one none


@dataclass(frozen=True)
class Log:
    path: PathLike
    frames: Frames  # the best that the file holds, without repeats
    logged: Frames  # the vehicle's own angles, if `frames` come from its pulses; else the same
    repeats_s: Floats = field(default_factory=lambda: np.zeros(0))  # their stamps
    # time_s, body rates in rad/s (3), specific force in m/s² (3)
    imu: Floats = field(default_factory=lambda: np.zeros((0, 7)))
    # time_s and the vehicle's own position, which may be NaN
    on_board: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    # when the motion-capture markers were lit and darkened
    markers_s: Floats = field(default_factory=lambda: np.zeros(0))
    # Where the file tells them:
    clock_rate: float | None = None  # log seconds per true second
    generation: int | None = None
    identities: Mapping[int, Identity] | None = None  # only a deck's bytes can hold any

    def without(self, stations: Collection[int]) -> "Log":
        if not stations:
            return self
        frames, logged = (
            f[~np.isin(f.station, list(stations))] for f in (self.frames, self.logged)
        )
        if not len(frames):
            raise AirtruthError(f"{self.path}: every station in it is ignored. Ignore fewer.")
        return replace(self, frames=frames, logged=frames if self.frames is self.logged else logged)


def read_log(path: PathLike) -> Log:
    with open_binary(path) as stream:
        head = stream.read(_HEAD_BYTES) if stream.seekable() else b""
    if BOUNDARY in head and not head.startswith(HEADS):
        frames, decoder = read_deck_file(path)
        _check_span(path, frames.stamp_s)
        return Log(
            path, frames, frames, generation=decoder.generation, identities=decoder.identities()
        )
    return _from_vehicle(path) if head.startswith(MAGIC) else _from_table(path)


def _from_vehicle(path: PathLike) -> Log:
    records = read_records(path, {*_ANGLE_FIELDS, *_IMU_EVENTS, *_OTHER_RECORDS})
    steady = records.get("fixedFrequency", {})
    imu = _columns(steady, [f"{name}.{axis}" for name in _IMU_EVENTS.values() for axis in "xyz"])
    rate = timing.clock_rate(imu[:, 0])
    if not np.isfinite(imu).all(axis=1).any() and len(averages := _averaged_imu(path, records)):
        imu = averages
    imu[:, 1:] *= np.repeat([np.pi / 180, GRAVITY_M_S2], 3)

    angles, decoded = _angles(path, records), logged_sweeps(records.get("lhUartFrame", {}))
    if angles:
        log = _log(path, angles, imu)
        if np.isfinite(tilt_rad := np.median(np.abs(angles.get("tilt_rad", np.nan)))):
            log = replace(log, generation=2 if tilt_rad > _LEAST_TILT_RAD else 1)
        generation = log.generation or timing.generation_by_rate(log.frames)
        if generation == 1 and timing.written_together(log.frames):
            fresh = without_stale_angles(log.frames)
            log = replace(log, frames=fresh, logged=fresh) if len(fresh) else log
    elif decoded:
        log = Log(path, decoded[0], decoded[0], imu=_usable_imu(path, imu))
        _check_span(path, log.frames.stamp_s)
    else:
        raise AirtruthError(
            f"{path}: holds no sweep angles. Put the line on:estSweepAngle in the SD card's "
            "config.txt. The vehicle logs sweeps only with the Kalman estimator, lighthouse.method "
            "1, and a geometry for the stations in view."
        )
    if decoded and _angle_count(decoded[0]) >= _angle_count(log.frames):
        log, rate = replace(log, frames=decoded[0], generation=2), decoded[1]
    return replace(
        log,
        on_board=_columns(steady, [f"stateEstimate.{axis}" for axis in "xyz"]),
        markers_s=_columns(records.get("activeMarkerModeChanged", {}), ["mode"])[:, 0],
        clock_rate=rate,
    )


def _angle_count(frames: Frames) -> int:
    return int(np.isfinite(frames.raw_rad).sum())


def _angles(path: PathLike, records: dict[str, Records]) -> Records | None:
    """Under the names of a table's columns."""
    for kind, fields in _ANGLE_FIELDS.items():
        found = records.get(kind, {})
        if not all(name in found for name in fields):
            continue
        names = dict(zip(fields, _ANGLE_COLUMNS, strict=True))
        names |= {TIME: TIME, "correctedAngle": "corrected_angle_rad", "t": "tilt_rad"}
        angles = {names[name]: column for name, column in found.items() if name in names}
        bad = np.any([flags for _, flags, _ in _faults(angles)], axis=0)
        if bad.any():
            warn(f"{path}: {bad.sum()} {kind} records hold impossible values, and are left out.")
        if not bad.all():
            return {name: column[~bad] for name, column in angles.items()}
    return None


def _averaged_imu(path: PathLike, records: dict[str, Records]) -> Floats:
    """The estimator's readings, which come apart and at 1 kHz, as one for each step."""
    parts = []
    for kind, name in _IMU_EVENTS.items():
        readings = _columns(records.get(kind, {}), [f"{name}.{axis}" for axis in "xyz"])
        known = np.isfinite(readings).all(axis=1)
        if len(readings) and not known.any():
            warn(f"{path}: has no IMU. List {name}.x, .y and .z under on:{kind} in config.txt.")
        # Steps of true time, so that a replay's spacing shows the clock's rate.
        steps = readings[known, 0] // (_IMU_STEP_S * timing.SLOW_CLOCK)
        steps, step, counts = np.unique(steps, return_inverse=True, return_counts=True)
        sums = np.column_stack([np.bincount(step, column) for column in readings[known].T])
        parts.append((steps, sums / counts[:, None]))
    (first, rates), (second, forces) = parts
    _, with_force, with_rate = np.intersect1d(first, second, return_indices=True)
    return np.column_stack([rates[with_force], forces[with_rate, 1:]])


def _from_table(path: PathLike) -> Log:
    required = [Column(TIME), *(Column(name, blanks=True) for name in _ANGLE_COLUMNS)]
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
    log = _log(path, angles, np.concatenate(imu))
    return replace(log, clock_rate=timing.clock_rate(log.imu[:, 0]))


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


def _log(path: PathLike, angles: Records, imu: Floats) -> Log:
    time_s = angles[TIME]
    if not len(time_s):
        raise AirtruthError(f"{path}: holds no sweep angles. Check that the deck saw a station.")
    _check_span(path, time_s)
    corrected_rad = angles.get("corrected_angle_rad", time_s * np.nan)
    station, sweep, sensor = (angles[name].astype(np.int64) for name in _COUNTS)
    both_rad = np.column_stack([angles["angle_rad"], corrected_rad])
    frames = gather(time_s, station, sweep, sensor, both_rad)
    again = repeated(frames)
    fresh = frames[~again]
    return Log(path, fresh, fresh, frames.stamp_s[again], _usable_imu(path, imu))


def _check_span(path: PathLike, time_s: Floats) -> None:
    if np.ptp(time_s) > MAX_DURATION_S:
        raise AirtruthError(
            f"{path}: its times span {np.ptp(time_s):.4g} s, over the limit of a day. Check that "
            "they are in seconds and that the log is not damaged."
        )


def _usable_imu(path: PathLike, imu: Floats) -> Floats:
    known = np.isfinite(imu[:, 1:])
    if partial := int((known.any(axis=1) & ~known.all(axis=1)).sum()):
        warn(f"{path}: {partial} IMU readings lack some of their six values, and are left out.")
    # A vehicle without an IMU may still log zeros for it.
    imu = imu[known.all(axis=1) & imu[:, 4:].any(axis=1)]
    return imu[np.unique(imu[:, 0], return_index=True)[1]]
