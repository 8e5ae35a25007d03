"""Lighthouse parameters, model rows and live samples as they cross the serial link.

Parameters: u8 version, u8 generation, u8 count; then for each station a u8 id and 26 float64:
origin (3), rotation by rows (9), and FACTORY_TERMS of sweep 0 and of sweep 1. Version 2 ends with
the four sensors' positions, 12 float64. It is written only for a deck other than Bitcraze's.

A row in: station, sweep, sensor, position (3), quaternion (4).
A row out: ideal angle, raw angle, H (6).

A sample: float64 time in seconds, u8 station, u8 sweep, six float32. For a sweep, the time is when
the light crossed the deck and the first four floats are the sensors' raw angles, NaN if unseen.
Station IMU marks body rates (rad/s) and specific force (m/s²) instead.
"""

import math
import struct

from ..errors import AirtruthError
from ..rotation import normalize
from .factory import raw_angle
from .sweep import predict, sensor_in_world, to_station
from .system import MAX_STATIONS, SENSORS_M, Station, System

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

VERSION, VERSION_WITH_SENSORS = 1, 2
INPUTS = 10
OUTPUTS = 8
SAMPLE_FORMAT = "<dBB6f"
IMU = 255

_HEAD, _STATION, _SENSORS = "<BBB", "<B26d", "<12d"
_FARTHEST_M = 1e6


def encode_parameters(params: System) -> bytes:
    version = VERSION if params.sensors_m == SENSORS_M else VERSION_WITH_SENSORS
    data = struct.pack(_HEAD, version, params.generation, len(params.stations))
    for number in sorted(params.stations):
        station = params.stations[number]
        rows = [station.origin_m] + list(station.rotation) + list(station.factory)
        data += struct.pack(_STATION, number, *[value for row in rows for value in row])
    if version == VERSION_WITH_SENSORS:
        data += struct.pack(_SENSORS, *[value for row in params.sensors_m for value in row])
    return data


def decode_parameters(data: bytes) -> System:
    head, size = struct.calcsize(_HEAD), struct.calcsize(_STATION)
    if len(data) and data[0] not in (VERSION, VERSION_WITH_SENSORS):
        raise AirtruthError(
            "The Lighthouse parameters are of version " + str(data[0]) + ". Update airtruth here."
        )
    damaged = AirtruthError("The Lighthouse parameters are damaged. Flash them again.")
    if len(data) < head or data[1] not in (1, 2):
        raise damaged
    end = head + size * data[2]
    if len(data) != end + (0 if data[0] == VERSION else struct.calcsize(_SENSORS)):
        raise damaged
    stations: dict[int, Station] = {}
    for offset in range(head, end, size):
        v = struct.unpack_from(_STATION, data, offset)
        if v[0] >= MAX_STATIONS or v[0] in stations or not all(abs(x) < _FARTHEST_M for x in v):
            raise damaged
        stations[v[0]] = Station(v[1:4], (v[4:7], v[7:10], v[10:13]), (v[13:20], v[20:27]))
    if data[0] == VERSION:
        return System(data[1], stations)
    v = struct.unpack_from(_SENSORS, data, end)
    if not all(abs(x) < _FARTHEST_M for x in v):
        raise damaged
    return System(data[1], stations, (v[0:3], v[3:6], v[6:9], v[9:12]))


def evaluate(params: System, row: "Sequence[float]") -> tuple[float, ...]:
    if len(row) != INPUTS or not all(abs(value) < _FARTHEST_M for value in row):
        raise AirtruthError("A Lighthouse row needs ten finite numbers, each below a million.")
    if row[0] != int(row[0]) or int(row[0]) not in params.stations:
        raise AirtruthError(
            "Station " + str(row[0]) + " is not in the flashed configuration. Flash one with it."
        )
    if row[1] not in (0, 1) or row[2] not in (0, 1, 2, 3):
        raise AirtruthError("A Lighthouse row needs a sweep of 0 or 1 and a sensor of 0 to 3.")
    if sum(part * part for part in row[6:]) < 1e-12:
        raise AirtruthError("A Lighthouse row needs a quaternion that is not zero.")
    station, sweep, sensor = params.stations[int(row[0])], int(row[1]), int(row[2])
    position_m, q = row[3:6], normalize(row[6:])
    predicted = predict(params.generation, station, sweep, sensor, position_m, q, params.sensors_m)
    if predicted is None:
        return (math.nan,) * OUTPUTS
    point_m = to_station(station, sensor_in_world(position_m, q, sensor, params.sensors_m))
    raw = raw_angle(params.generation, sweep, station.factory[sweep], point_m)
    return (predicted[0], raw) + predicted[1]
