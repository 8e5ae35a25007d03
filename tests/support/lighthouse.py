"""Simulated Lighthouse rooms with known truth, and the real recordings.

system = room([2, 7])
flight = simulate(system, wander, seconds=20)
flight.write(tmp_path / "log00")
"""

import struct
import zlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.lighthouse.arrays import GRAVITY_M_S2, TRIG
from airtruth.lighthouse.config import config_of, config_text
from airtruth.lighthouse.sources.timing import SLOW_CLOCK, TURN_S
from airtruth_models.lighthouse.factory import correct, raw_angle
from airtruth_models.lighthouse.system import Station, System

from .needs import need_shared

START_S = 11.0
_IMU_FIELDS = [f"{name}.{axis}(f)" for name in ("gyro", "acc") for axis in "xyz"]
_KINDS = {
    3: ("lhAngle", ["sensor(B)", "basestation(B)", "sweep(B)", "angle(f)", "correctedAngle(f)"]),
    65535: ("fixedFrequency", _IMU_FIELDS),
}
_ORDINARY_KINDS = {
    3: (
        "estSweepAngle",
        ["sensorId(B)", "baseStationId(B)", "sweepId(B)", "sweepAngle(f)", "t(f)"],
    ),
    1: ("estGyroscope", _IMU_FIELDS[:3]),
    2: ("estAcceleration", _IMU_FIELDS[3:]),
}
# A larger, irregular deck away from the tracked point; and one that is not flat.
OTHER_DECKS = [
    ((0.06, 0.05, 0.02), (0.01, -0.04, 0.02), (-0.03, 0.03, 0.02), (0.07, -0.02, 0.02)),
    ((0.04, 0.0, 0.0), (-0.02, 0.035, 0.0), (-0.02, -0.035, 0.0), (0.0, 0.0, 0.02)),
]


def real(name):
    return need_shared(f"data/lighthouse/{name}")


def room(ids, generation=2, seed=0):
    """Stations high up on an arc, facing the middle, each with its own factory errors."""
    random, stations = np.random.default_rng(seed), {}
    for place, number in enumerate(ids):
        bearing = 2 * np.pi * place / max(len(ids), 3.5) + random.uniform(-0.1, 0.1) + seed
        origin = np.array([2.8 * np.cos(bearing), 2.8 * np.sin(bearing), random.uniform(2.3, 3)])
        aim = np.array([random.uniform(-0.1, 0.1), 0.65, bearing + np.pi]) + random.normal(
            0, 0.05, 3
        )
        sizes = [0.02, 0.05, 0.01 if generation == 1 else 0.3, 0.004, 3, 0.3, 3]
        factory = tuple(map(tuple, (random.uniform(-1, 1, (2, 7)) * sizes).tolist()))
        rotation = Rotation.from_euler("xyz", aim).as_matrix()
        stations[number] = Station(tuple(origin), tuple(map(tuple, rotation)), factory)
    return System(generation, stations)


def knocked(system, number, turn_deg=(0, 0, 0), shift_m=(0, 0, 0)):
    """The turn is about the station's own axes."""
    old = system.stations[number]
    rotation = old.rotation @ Rotation.from_rotvec(turn_deg, degrees=True).as_matrix()
    new = Station(tuple(np.add(old.origin_m, shift_m)), tuple(map(tuple, rotation)), old.factory)
    return system.replace(stations=system.stations | {number: new})


def write_config(path, system, poses=True):
    config = config_of(system, "simulated")
    path.write_text(config_text(config if poses else replace(config, poses={})))
    return path


def wander(time_s):
    """Positions and attitudes of a flight through the middle of the room, at about 0.7 m/s."""
    t = np.asarray(time_s)[:, None]
    position = np.sin(t * [0.7, 0.53, 0.41] + [0, 1, 4]) * [0.9, 0.9, 0.5] + [0, 0, 0.7]
    angles = np.sin(t * [1.3, 1.1, 0.3] + [2, 0, 1]) * [0.15, 0.15, 2.0]
    return position, Rotation.from_euler("xyz", angles)


def resting(x, y, z, yaw=0.0):
    def motion(time_s):
        ones = np.ones((len(time_s), 1))
        return ones * [x, y, z], Rotation.from_rotvec(ones * [0, 0, yaw])

    return motion


@dataclass
class Flight:
    """Times are on the log's clock."""

    motion: object
    clock: float
    stamp_s: np.ndarray  # one for each frame
    station: np.ndarray
    crossed_s: np.ndarray  # (frame, sweep)
    raw: np.ndarray  # (frame, sweep, sensor); NaN is not written
    corrected: np.ndarray
    imu: np.ndarray
    generation: int

    def truth(self, time_s):
        return self.motion((np.asarray(time_s) - START_S) / self.clock)

    def hide(self, start_s, end_s, station=None):
        hidden = (self.stamp_s - START_S > start_s) & (self.stamp_s - START_S < end_s)
        self.raw[hidden & ((self.station == station) | (station is None))] = np.nan
        return self

    def reflect(self, system, station, start_s, end_s, point_m, normal):
        """Meanwhile the station reaches the deck only by way of a mirror."""
        rows = (self.stamp_s - START_S > start_s) & (self.stamp_s - START_S < end_s)
        rows &= self.station == station
        normal = np.divide(normal, np.linalg.norm(normal))

        def mirrored(points):
            return points - 2 * ((points - point_m) @ normal)[..., None] * normal

        view = (system, system.stations[station], self.truth, self.crossed_s[rows])
        self.raw[rows] += sweep_angles(*view, mirrored) - sweep_angles(*view)
        self.corrected[:] = np.nan
        return self

    def thinned(self, share):
        self.raw[np.random.default_rng(0).random(len(self.raw)) > share] = np.nan
        return self

    def to_bytes(self, version=2, ordinary=False):
        frame, sensor, sweep = np.nonzero(np.isfinite(self.raw).swapaxes(1, 2))
        per_s, stamp = (1e6, "u8") if version == 2 else (1e3, "u4")
        angles = np.zeros(len(frame), f"u2,{stamp},u1,u1,u1,f4,f4")
        at = (frame, sweep, sensor)
        columns = (3, np.round(self.stamp_s[frame] * per_s), sensor, self.station[frame], sweep)
        last = (self.generation - 1) * (sweep - 0.5) * np.pi / 3 if ordinary else self.corrected[at]
        for name, column in zip(angles.dtype.names, (*columns, self.raw[at], last), strict=True):
            angles[name] = column
        kinds, tables = _ORDINARY_KINDS if ordinary else _KINDS, [angles]
        readings = self.imu[:, 1:] / np.repeat([np.pi / 180, GRAVITY_M_S2], 3)
        for number, part in zip(list(kinds)[1:], np.hsplit(readings, len(kinds) - 1), strict=True):
            tables.append(table := np.zeros(len(part), f"u2,{stamp},{part.shape[1]}f4"))
            table["f0"], table["f1"], table["f2"] = number, np.round(self.imu[:, 0] * per_s), part
        records = [record.tobytes() for table in tables for record in table]
        order = np.argsort(np.concatenate([table["f1"] for table in tables]), kind="stable")
        data = struct.pack("<BHH", 0xBC, version, len(kinds))
        for number, (name, fields) in kinds.items():
            data += (
                struct.pack("<H", number) + name.encode() + b"\0" + struct.pack("<H", len(fields))
            )
            data += b"".join(field.encode() + b"\0" for field in fields)
        data += b"".join(records[index] for index in order)
        return data + struct.pack("<I", zlib.crc32(data))

    def write(self, path):
        path.write_bytes(self.to_bytes())
        return path

    def write_csv(self, path):
        """With each sweep at its own time."""
        names = [
            f"{n}_{axis}_{unit}"
            for n, unit in (("gyro", "rad_s"), ("acc", "m_s2"))
            for axis in "xyz"
        ]
        lines = [",".join(["time_s,station,sweep,sensor,angle_rad", *names])]
        for frame, sweep, sensor in zip(*np.nonzero(np.isfinite(self.raw)), strict=True):
            where = f"{self.crossed_s[frame, sweep]:.6f},{self.station[frame]},{sweep},{sensor}"
            lines.append(f"{where},{self.raw[frame, sweep, sensor]:.8f},,,,,,")
        lines += [f"{t:.6f},,,,," + ",".join(f"{v:.5f}" for v in row) for t, *row in self.imu]
        path.write_text("\n".join(lines) + "\n")
        return path


def simulate(
    system,
    motion=wander,
    seconds=10.0,
    noise_rad=5e-5,
    imu=True,
    vehicle=True,
    seed=0,
    imu_hz=100,
    drift=0.0,
):
    """As a Crazyflie logs it, slow clock and late stamps included; or else with exact stamps."""
    random, clock = np.random.default_rng(seed), (SLOW_CLOCK if vehicle else 1.0) + drift
    first = system.generation == 1
    parts = []
    for place, (number, station) in enumerate(system.stations.items()):
        turn_s = 1 / 60 if first else TURN_S[number]
        start_s = place % 2 / 60 if first else random.uniform(0, turn_s)
        beat_s = np.arange(start_s, seconds, 2 * turn_s if first else turn_s)
        crossed_s = np.column_stack([beat_s, beat_s])
        for _ in range(3 * vehicle):
            turns = sweep_angles(system, station, motion, crossed_s).mean(axis=2) / (2 * np.pi)
            crossed_s = beat_s[:, None] + (turns - ([0.75, 0.25] if first else [1 / 3, 0])) * turn_s
        raw = sweep_angles(system, station, motion, crossed_s)
        raw += random.normal(0, noise_rad, raw.shape)
        corrected = np.stack(
            correct(system.generation, station.factory, raw.swapaxes(0, 1), TRIG), 1
        )
        parts.append((beat_s, np.full(len(beat_s), number), crossed_s, raw, corrected))
    stamp_s, stations, crossed_s, raw, corrected = map(np.concatenate, zip(*parts, strict=True))
    if vehicle and not first:
        # A frame is written when the next sweep comes, from whichever station.
        sweeps_s = np.append(np.sort(crossed_s.ravel()), crossed_s.max() + 0.005)
        stamp_s = sweeps_s[np.searchsorted(sweeps_s, crossed_s[:, 1], "right")] + 2.3e-3

    time_s, step_s = np.arange(0, seconds * imu, 1 / imu_hz), 1e-3
    readings = np.zeros((len(time_s), 7))
    if imu:
        (p0, r0), (p1, r1), (p2, r2) = (motion(time_s + k * step_s) for k in (-1, 0, 1))
        force = r1.inv().apply((p0 - 2 * p1 + p2) / step_s**2 + [0, 0, GRAVITY_M_S2])
        readings[:, 1:] = np.hstack([(r0.inv() * r2).as_rotvec() / (2 * step_s), force])
        readings[:, 1:] += random.normal(0, np.repeat([0.01, 0.15], 3), (len(time_s), 6))
        readings[:, 1:] += random.normal(0, np.repeat([0.003, 0.03], 3))
        readings[:, 0] = START_S + time_s * clock + 0.007 * vehicle
    stamp_s, crossed_s = START_S + stamp_s * clock, START_S + crossed_s * clock
    return Flight(
        motion, clock, stamp_s, stations, crossed_s, raw, corrected, readings, system.generation
    )


def sweep_angles(system, station, motion, time_s, bend=lambda points: points):
    """(n, sweep, sensor) for (n, sweep) true times."""
    sweeps = []
    for sweep in (0, 1):
        position, attitude = motion(time_s[:, sweep])
        points = bend(position[:, None] + system.sensors_m @ attitude.as_matrix().swapaxes(1, 2))
        local = np.moveaxis((points - station.origin_m) @ np.array(station.rotation), 2, 0)
        sweeps.append(raw_angle(system.generation, sweep, station.factory[sweep], local, TRIG))
    return np.stack(sweeps, axis=1)


@dataclass
class Poses:
    """A pose.csv."""

    time_s: np.ndarray
    status: np.ndarray
    position_m: np.ndarray
    quaternion: np.ndarray
    sigma_m: np.ndarray
    sigma_rad: np.ndarray

    @staticmethod
    def read(text):
        rows = [line.split(",") for line in text.splitlines()[1:]]
        numbers = np.array(
            [[cell or "nan" for cell in [row[0], *row[2:15]]] for row in rows], float
        )
        return Poses(
            numbers[:, 0],
            np.array([row[1] for row in rows]),
            *np.split(numbers[:, 1:], [3, 7, 10], 1),
        )

    @property
    def ok(self):
        return self.status == "ok"

    def between(self, start_s, end_s):
        return (self.time_s - START_S > start_s) & (self.time_s - START_S < end_s)

    def errors(self, flight, rows):
        """Of position and of attitude, along the world's axes."""
        position, attitude = flight.truth(self.time_s[rows])
        estimate = Rotation.from_quat(np.roll(self.quaternion[rows], -1, axis=1))
        return self.position_m[rows] - position, (estimate * attitude.inv()).as_rotvec()
