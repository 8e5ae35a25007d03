"""Whether a log fits far better if its quaternions, or the up axis, are read another way."""

import contextlib
import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array

from .chain import pace
from .fit import Fit
from .logs import Up
from .model import DIVERGED, Model
from .samples import MIN_ROWS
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
# The balance of momentum is too noisy to decide, but it picks the few readings worth a fit.
_WORTH_A_FIT, _MOST_FITS = 1.1, 3
# Each is fitted to this much of the log, in seconds or in steps, whichever is longer.
_SPAN_S, _SPAN_STEPS = 20.0, 400
# A reading is likelier if its fit is this much closer, or is exact where the given one is not.
_FAR_BETTER = 2.5


def likelier_reading(model: Model, log: Log, given: Fit | None) -> str | None:
    """In words, with the remedy. `given` is the plain fit as the log was read, if it ran."""
    rivals = _rivals(model, log)
    if not rivals:
        return None
    time_s = log.samples.time_s
    span_s = max(_SPAN_S, _SPAN_STEPS * pace(log, *model.start([log]))[0])
    rows = slice(0, max(MIN_ROWS, int(np.searchsorted(time_s, span_s))))
    if time_s[-1] < 1.5 * span_s:
        rows = slice(None)
    else:
        with contextlib.suppress(*DIVERGED):
            if model.is_enough(given := model.fit([log.part(rows)])):
                return None
    given_rad = _miss_rad(given)
    for rival in rivals[:_MOST_FITS]:
        if _is_far_better(replace(model, up=Up(rival.up)), rival.log.part(rows), given_rad):
            return rival.remedy
    return None


class _Rival(NamedTuple):
    imbalance: float
    log: Log
    up: Array
    remedy: str


def _rivals(model: Model, log: Log) -> list[_Rival]:
    """The likeliest first."""
    up, inertia = model.up.direction, model.inertia_kg_m2
    ups = [("", up), *((n, a) for n, a in zip("xyz", np.eye(3), strict=True) if abs(a @ up) < 0.5)]
    rivals = []
    for (axis, direction), (order, signs, remedy) in product(ups, _READINGS):
        other = log._replace(samples=replace(log.samples, wxyz=log.samples.wxyz[:, order] * signs))
        share = imbalance([other], direction, inertia)
        if axis:
            upright = f"gravity seems to act along {axis}. Give --up {axis} or -{axis}."
            remedy = f"{remedy} Also, {upright}" if remedy else upright
            # Of readings that are as good as each other, the one with the given up is meant.
            share *= _WORTH_A_FIT
        rivals.append(_Rival(share, other, direction, remedy))
    worthy = [rival for rival in rivals[1:] if rival.imbalance < _WORTH_A_FIT * rivals[0].imbalance]
    return sorted(worthy, key=lambda rival: rival.imbalance)


def _is_far_better(model: Model, log: Log, given_rad: float) -> bool:
    with contextlib.suppress(*DIVERGED):
        fit = model.fit([log])
        if model.is_enough(fit):
            return True
        return math.isfinite(given_rad) and _miss_rad(fit) < given_rad / _FAR_BETTER
    return False


def _miss_rad(fit: Fit | None) -> float:
    """The RMS error of motion that obeys the model exactly."""
    if fit is None:
        return math.inf
    errors_rad: Array = fit.undisturbed()[0][0].errors_rad()
    return float(np.sqrt(np.mean(errors_rad**2)))
