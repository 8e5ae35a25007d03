"""A station's factory calibration: from a direction to raw angles, and back."""

import math

from .sweep import clamped_asin, plane_angle, plane_tilt, to_rotor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .._types import Components, Pair, Real, Vector

# Each round gains a digit or more, within a station's field of view.
CORRECTION_ROUNDS = 12


def raw_angle(
    generation: int, sweep: int, terms: "Components", point_m: "Components", trig: "Any" = math
) -> "Real":
    """What the deck measures at a point in station axes, by the vehicle's model."""
    phase, tilt, curve, gibmag, gibphase = terms[:5]
    rotor_m = to_rotor(generation, sweep, point_m)
    azimuth = trig.atan2(rotor_m[1], rotor_m[0])
    angle = plane_angle(rotor_m, math.tan(plane_tilt(generation, sweep) - tilt), trig) - phase
    if generation == 1:
        bow = curve * trig.atan2(rotor_m[2], rotor_m[0]) ** 2
        return angle + gibmag * trig.sin(azimuth + gibphase) - bow
    return angle + gibmag * trig.cos(azimuth + gibphase)


def raw_angle_curved(
    sweep: int, terms: "Components", point_m: "Components", trig: "Any" = math
) -> "Real":
    """The second generation with its curve and ogee terms, by the libsurvive project's model."""
    phase, tilt, curve, gibmag, gibphase, ogeemag, ogeephase = terms
    x, y, z = point_m
    lean = plane_tilt(2, sweep) - tilt
    azimuth, u = trig.atan2(y, x), z * math.tan(lean) / (x * x + y * y) ** 0.5
    s = clamped_asin(z / ((x * x + y * y + z * z) ** 0.5 * math.cos(lean)), trig)
    k = curve + ogeemag * trig.cos(azimuth + clamped_asin(u, trig) + ogeephase)
    c2, c3, c4, c5 = 7.6069798e-3, 5.3685255e-6, 2.8679863e-3, -8.0108022e-6
    bow = s * s * (c2 + s * (c3 + s * (c4 + s * c5)))
    slope = s * (2 * c2 + s * (3 * c3 + s * (4 * c4 + s * 5 * c5)))
    shift = k * bow / (math.cos(lean) + k * slope * math.sin(lean))
    angle = azimuth + clamped_asin(u - shift, trig)
    return angle + gibmag * trig.cos(angle + gibphase) - phase


def ray(generation: int, ideal: "Components", trig: "Any" = math) -> "Vector":
    """The direction, in station axes and not of unit length, that gives a pair of ideal angles."""
    first, second = ideal
    if generation == 1:
        return (1.0 + 0.0 * first, trig.tan(first), trig.tan(second))
    azimuth = 0.5 * (first + second)
    return (trig.cos(azimuth), trig.sin(azimuth), 3.0**0.5 * trig.sin(0.5 * (second - first)))


def distort(
    generation: int, factory: "Components", ideal: "Components", trig: "Any" = math
) -> "Pair":
    """A sensor's pair of ideal angles to the raw pair."""
    direction = ray(generation, ideal, trig)
    return (
        raw_angle(generation, 0, factory[0], direction, trig),
        raw_angle(generation, 1, factory[1], direction, trig),
    )


def correct(
    generation: int, factory: "Components", raw: "Components", trig: "Any" = math
) -> "Pair":
    """The inverse of `distort`."""
    first, second = raw
    for _ in range(CORRECTION_ROUNDS):
        predicted = distort(generation, factory, (first, second), trig)
        first, second = first + raw[0] - predicted[0], second + raw[1] - predicted[1]
    return first, second
