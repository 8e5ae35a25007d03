"""The angle at which a light plane crosses a sensor, and its derivatives.

`trig` is `math` for floats. For arrays, pass an object with the same functions.
"""

import math

from ..rotation import conjugate, cross, dot, rotate
from .system import SENSORS_M, Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .._types import Components, Real, Vector

# The vehicle's own margin around the cone that a tilted plane never reaches.
MIN_CLEARANCE_M2 = 1e-4


def plane_tilt(generation: int, sweep: int) -> float:
    return 0.0 if generation == 1 else math.pi / 6 if sweep else -math.pi / 6


def to_rotor(generation: int, sweep: int, v: "Components") -> "Vector":
    """From station axes. Only the first generation has a second rotor, which lies on its side."""
    return (v[0], v[2], -v[1]) if generation == 1 and sweep else (v[0], v[1], v[2])


def from_rotor(generation: int, sweep: int, v: "Components") -> "Vector":
    return (v[0], -v[2], v[1]) if generation == 1 and sweep else (v[0], v[1], v[2])


def to_station(station: Station, point_m: "Components") -> "Vector":
    a, b, c = station.rotation
    x, y, z = (point_m[i] - station.origin_m[i] for i in range(3))
    return (
        a[0] * x + b[0] * y + c[0] * z,
        a[1] * x + b[1] * y + c[1] * z,
        a[2] * x + b[2] * y + c[2] * z,
    )


def sensor_in_world(
    position_m: "Components", q: "Components", sensor: int, sensors_m: "Components" = SENSORS_M
) -> "Vector":
    arm_m = rotate(q, sensors_m[sensor])
    return (position_m[0] + arm_m[0], position_m[1] + arm_m[1], position_m[2] + arm_m[2])


def clearance_m2(rotor_m: "Components", tan_tilt: float) -> "Real":
    """The model is undefined where this is not positive."""
    x, y, z = rotor_m
    return x * x + y * y - (z * tan_tilt) ** 2


def clamped_asin(x: "Real", trig: "Any" = math) -> "Real":
    return trig.asin(0.5 * (abs(x + 1.0) - abs(x - 1.0)))


def plane_angle(rotor_m: "Components", tan_tilt: float, trig: "Any" = math) -> "Real":
    x, y, z = rotor_m
    return trig.atan2(y, x) + clamped_asin(z * tan_tilt / (x * x + y * y) ** 0.5, trig)


def plane_gradient(rotor_m: "Components", tan_tilt: float) -> "Vector":
    """Of `plane_angle`, in rad/m along the rotor's axes."""
    x, y, z = rotor_m
    r2, q = x * x + y * y, tan_tilt * clearance_m2(rotor_m, tan_tilt) ** -0.5
    return ((-y - x * z * q) / r2, (x - y * z * q) / r2, q)


def predict(
    generation: int,
    station: Station,
    sweep: int,
    sensor: int,
    position_m: "Components",
    q: "Components",
    sensors_m: "Components" = SENSORS_M,
) -> "tuple[float, tuple[float, ...]] | None":
    """The ideal angle and H, or None next to the singularity.

    H has six terms: by the position in the world, then by θ in R(q)·exp([θ]x), about body axes.
    """
    point_m = to_station(station, sensor_in_world(position_m, q, sensor, sensors_m))
    rotor_m, tan_tilt = (
        to_rotor(generation, sweep, point_m),
        math.tan(plane_tilt(generation, sweep)),
    )
    if not clearance_m2(rotor_m, tan_tilt) > MIN_CLEARANCE_M2:
        return None
    in_station = from_rotor(generation, sweep, plane_gradient(rotor_m, tan_tilt))
    by_position = tuple(dot(row, in_station) for row in station.rotation)
    by_attitude = cross(sensors_m[sensor], rotate(conjugate(q), by_position))
    return plane_angle(rotor_m, tan_tilt), by_position + by_attitude
