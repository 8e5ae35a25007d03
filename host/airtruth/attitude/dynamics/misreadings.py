"""Whether a log fits far better if its quaternions, or the up axis, are read another way."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array

from .chain import pace
from .logs import Up
from .model import DIVERGED, Model
from .samples import MIN_ROWS, scatter_rad, steadiest_axis
from .start import Log, imbalance

# How each reading takes w, x, y and z from the four numbers as they were read, and its remedy.
_READINGS = (
    ([0, 1, 2, 3], [1, 1, 1, 1], ""),
    (
        [3, 0, 1, 2],
        [1, 1, 1, 1],
        "its quaternions fit far better in the order x, y, z, w, with the scalar last. Name the "
        "scalar's column first in --columns TIME,W,X,Y,Z.",
    ),
    (
        [0, 1, 2, 3],
        [1, -1, -1, -1],
        "its attitudes fit far better inverted, as turning fixed vectors into the body. Add or "
        "remove --inverse.",
    ),
    (
        [1, 2, 3, 0],
        [1, 1, 1, 1],
        "its quaternions fit far better in another order, with the scalar in the column that was "
        "read as x. Name that column first in --columns TIME,W,X,Y,Z.",
    ),
)
# The balance of momentum is too noisy to decide, but it picks the readings worth a fit: those under
# so many times the given one's imbalance, with the given up axis and with another.
_WORTH_A_FIT, _WORTH_ANOTHER_UP, _MOST_OTHER_UPS = 1.5, 1.0, 2
# Each is fitted to this much of the log, in seconds or in steps, whichever is longer.
_SPAN_S, _SPAN_STEPS = 20.0, 300
# A reading is likelier if its fit is this much closer, or is exact where the given one is not.
# A rarer mistake must then do better still.
_FAR_BETTER, _BETTER_STILL = 2.5, 1.5
# Few bearings tilt so far that gravity wanders this much in the body, as an RMS.
_ROLLING_RAD = math.radians(25)


class _Rival(NamedTuple):
    imbalance: float
    log: Log
    up: Array
    remedy: str


def likelier_reading(model: Model, log: Log) -> str | None:
    """In words, with the remedy, for a log that a plain pendulum does not fit."""
    spin_axis = _axis_of_spin(model, log)
    rivals = _rivals(model, log, spin_axis)
    if not rivals:
        return None
    time_s = log.samples.time_s
    span_s = max(_SPAN_S, _SPAN_STEPS * pace(log, *model.start([log]))[0])
    rows = slice(0, max(MIN_ROWS, int(np.searchsorted(time_s, span_s))))
    if not (given_rad := _miss_rad(model, log.part(rows))):
        return None
    # If the given reading has no fit at all, only an exact one can be called likelier.
    remedy = rivals[0].remedy if spin_axis and model.up.is_default else None
    limit_rad = given_rad / _FAR_BETTER if math.isfinite(given_rad) else 0.0
    for rival in rivals:
        miss_rad = _miss_rad(replace(model, up=Up(rival.up)), rival.log.part(rows))
        if not miss_rad:
            return rival.remedy
        if miss_rad < limit_rad:
            remedy, limit_rad = rival.remedy, miss_rad / _BETTER_STILL
    return remedy


def _axis_of_spin(model: Model, log: Log) -> str | None:
    """The table's axis about which the platform goes round, if that is not the given vertical."""
    matrices = log.samples.matrices
    axis = steadiest_axis(matrices)
    rolls = scatter_rad(model.up.direction @ matrices) > max(_ROLLING_RAD, 2 * axis.wobble_rad)
    nearest = int(np.abs(axis.in_fixed).argmax())
    is_along = abs(axis.in_fixed[nearest]) > math.cos(_ROLLING_RAD)
    return "xyz"[nearest] if rolls and is_along and abs(model.up.direction[nearest]) < 0.5 else None


def _rivals(model: Model, log: Log, spin_axis: str | None) -> list[_Rival]:
    """The commoner mistakes come first, since the rarer ones can mirror them."""

    def readings(up: Array, about_up: str) -> Iterator[_Rival]:
        for order, signs, remedy in _READINGS:
            wxyz = log.samples.wxyz[:, order] * signs
            other = log._replace(samples=replace(log.samples, wxyz=wxyz))
            words = " Also, ".join(filter(None, [remedy, about_up]))
            yield _Rival(imbalance([other], up, model.inertia_kg_m2), other, up, words)

    given, *upright = readings(model.up.direction, "")
    tipped = [
        rival
        for axis, up in zip("xyz", np.eye(3), strict=True)
        if abs(up @ model.up.direction) < 0.5
        for rival in readings(
            up, f"gravity seems to act along {axis}. Give --up {axis} or -{axis}."
        )
    ]

    spinning = [one for one in tipped if spin_axis and one.up["xyz".index(spin_axis)]][:1]
    tipped = [rival for rival in tipped if not any(rival is first for first in spinning)]
    tipped = sorted(tipped, key=lambda rival: rival.imbalance)[:_MOST_OTHER_UPS]
    return [
        *spinning,
        *(rival for rival in upright if rival.imbalance < _WORTH_A_FIT * given.imbalance),
        *(rival for rival in tipped if rival.imbalance < _WORTH_ANOTHER_UP * given.imbalance),
    ]


def _miss_rad(model: Model, log: Log) -> float:
    """The RMS error of a pendulum with a wheel; 0 if it leaves only noise."""
    try:
        fit = model.fit([log], ["wheel"])
        if model.is_enough(fit, ["wheel"]):
            return 0.0
        return float(np.sqrt(np.mean(fit.undisturbed()[0][0].errors_rad() ** 2)))
    except DIVERGED:
        return math.inf
