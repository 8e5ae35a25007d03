"""Turns a table's numbers into quaternions or rates, and finds their unit and their rounding."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array, Flags
from airtruth.files.table_cells import ANGLE_UNITS_RAD
from airtruth.rotations import from_rotation

from .derived import SEQUENCES
from .options import GYRO, MATRIX, QUATERNION, VECTOR

# Averaged quaternions come out short; anything further off is not a quaternion.
_LENGTHS = (0.5, 1.1)
# Two decimals leave a matrix this far from orthogonal.
_MATRIX_ERROR = 0.05
# Finer rounding is under a thousandth of an arcsecond.
_MOST_DECIMALS = 8
# Rates are drawn from about this many rows, so a value held for longer harms them no more.
_LONGEST_HOLD_ROWS = 100
# A quantile of speed that a log reaches even if it is mostly at rest.
_BRISK = 0.95


def is_given(kind: str, values: Array) -> Flags:
    """Other systems mark a lost body with empty cells or with zeros."""
    given = ~np.isnan(values).any(axis=1)
    zeros = ~values.any(axis=1)
    if kind in (QUATERNION, MATRIX):
        return np.asarray(given & ~zeros)
    # Zero angles are also an attitude, but a body seldom jumps to it from far away.
    others = np.flatnonzero(given & ~zeros)
    if kind != GYRO and zeros.any() and len(others) > 2:
        usual_step = np.median(np.abs(np.diff(values[others], axis=0)).max(axis=1))
        nearest = others[
            np.minimum(np.searchsorted(others, np.arange(len(values))), len(others) - 1)
        ]
        given &= ~zeros | (np.abs(values[nearest]).max(axis=1) < 10 * usual_step)
    return np.asarray(given)


def is_no_rotation(kind: str, values: Array) -> Flags:
    with np.errstate(over="ignore", invalid="ignore"):
        if kind == QUATERNION:
            length = np.linalg.norm(values, axis=1)
            return np.asarray(~((length > _LENGTHS[0]) & (length < _LENGTHS[1])))
        if kind == MATRIX:
            x, y, z = values[:, :3], values[:, 3:6], values[:, 6:]
            miss = np.hstack([np.cross(x, y) - z, np.cross(y, z) - x, np.cross(z, x) - y])
            length = np.linalg.norm(x, axis=1)
            return np.asarray(~(np.abs(np.c_[miss, length - 1]).max(axis=1) < _MATRIX_ERROR))
        return np.asarray(~(np.abs(values).max(axis=1) < 1e9))


def to_quaternions(kind: str, values: Array) -> Array:
    """Angles are in radians. The result is of unit length and continuous sign."""
    if kind == QUATERNION or not len(values):
        wxyz = values.reshape(-1, 4) / np.linalg.norm(values, axis=1).reshape(-1, 1)
    elif kind == MATRIX:
        wxyz = from_rotation(Rotation.from_matrix(values.reshape(-1, 3, 3)))
    elif kind == VECTOR:
        wxyz = from_rotation(Rotation.from_rotvec(values))
    else:
        axes: Any = kind
        wxyz = from_rotation(Rotation.from_euler(axes, values))
    return with_continuous_sign(wxyz)


def with_continuous_sign(wxyz: Array) -> Array:
    flips = np.cumsum(np.sum(wxyz[1:] * wxyz[:-1], axis=1) < 0) % 2
    return np.vstack([wxyz[:1], wxyz[1:] * (1 - 2 * flips[:, None])])


def angle_units(kind: str, values: Array) -> list[str]:
    """The units that angles or rates of this size can have, the likelier first."""
    largest = np.abs(values).max(axis=0, initial=0)
    if kind == GYRO or largest.max() <= 2 * math.pi + 1e-3:
        return ["rad", "deg"]
    # One angle that counts its turns may be in radians still.
    wraps = np.abs(np.diff(values, axis=0)).max(initial=0) > 300
    counted = kind in SEQUENCES and np.sort(largest)[1] <= math.pi / 2 and not wraps
    return ["deg", "rad"] if counted else ["deg"]


def typical_speed_rad_s(kind: str, time_s: Array, values: Array, unit: str) -> float:
    """A brisk speed of the log. Angles are differenced over 0.2 s, so noise counts for little."""
    values = values * ANGLE_UNITS_RAD[unit]
    if kind == GYRO:
        return float(np.quantile(np.linalg.norm(values, axis=1), _BRISK))
    return speed_rad_s(time_s, to_quaternions(kind, values))


def speed_rad_s(time_s: Array, wxyz: Array) -> float:
    later = np.minimum(np.searchsorted(time_s, time_s[:-1] + 0.2), len(time_s) - 1)
    cosines = np.minimum(np.abs(np.sum(wxyz[later] * wxyz[:-1], axis=1)), 1)
    return float(np.quantile(2 * np.arccos(cosines) / (time_s[later] - time_s[:-1]), _BRISK))


def decimals_of(kind: str, values: Array) -> int | None:
    """To how many decimals the values were rounded; None if they were not, or are exact."""
    squares = {QUATERNION: 1, MATRIX: 3}.get(kind)
    if squares and np.allclose(np.sum(values**2, axis=1), squares, rtol=0, atol=1e-14):
        return None
    # With a fixed number of digits, small values keep more decimals than the large ones.
    large = values[np.abs(values) >= 0.1]
    judged = large if len(np.unique(large[:10_000])) > 10 else values
    for decimals in range(1 if squares else 0, _MOST_DECIMALS + 1):
        if np.allclose(judged, np.round(judged, decimals), rtol=0, atol=1e-11):
            return decimals if values.any() else None
    return None


def rounding_sigma_rad(kind: str, decimals: int, unit_rad: float) -> float:
    """About each axis. A quaternion's parts are half the angle."""
    return float((2 if kind == QUATERNION else unit_rad) * 10.0**-decimals / math.sqrt(12))


def held_rows(kind: str, values: Array) -> float:
    """For how many rows a rounded value, and so its error, tends to stay the same."""
    changes = np.count_nonzero(np.diff(values, axis=0), axis=0)
    if kind == QUATERNION:  # the largest part follows from the others
        changes = np.delete(changes, np.abs(values).mean(axis=0).argmax())
    return float(min(len(values) / (1 + changes.mean()), _LONGEST_HOLD_ROWS))
