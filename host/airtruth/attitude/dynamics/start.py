"""First values, from the balance of angular momentum, which is linear in inertia and moment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from airtruth.arrays import Array
from airtruth.rotations import cross_matrices

from .physics import BASIS, COUNT, MOMENT, WHEEL, Known, Platform
from .samples import Samples, Undetermined

RATE_REACH_S = 0.06
_LAGS_S = (0.3, 1.0, 3.0)
_MOST_ROWS = 5000
_CLEARLY_BETTER = 0.7
# The columns of the equations.
_INERTIA, _MOMENT, _WHEEL, _KNOWN = slice(0, 6), slice(6, 9), slice(9, 12), 12


class Log(NamedTuple):
    samples: Samples
    known: Known = Known(np.zeros(3), np.zeros((3, 3)))
    unknown_after: Array | None = None  # marks rows after which the wheels were not logged

    def part(self, rows: slice) -> "Log":
        known, since_s = self.known, self.samples.time_s[rows][0]
        if wheel_nms := known.wheel_nms:
            known = known._replace(wheel_nms=lambda at_s: wheel_nms(at_s + since_s))
        unknown_after = None if self.unknown_after is None else self.unknown_after[rows]
        return Log(self.samples.part(rows), known, unknown_after)


def first_values(
    logs: Sequence[Log],
    up: Array,
    inertia_kg_m2: Array | None,
    scaled: bool,
    wheel_nms: Array | None,
) -> tuple[Platform, Array]:
    """Without an inertia, one is found: in true units if `scaled`, else with a mean moment of 1.

    Without the wheels' constant momentum, that is found too.
    """
    rows = np.concatenate([_equations(log, up) for log in logs])
    by_inertia, by_rest, rest = rows[:, _INERTIA], rows[:, _MOMENT.start : _KNOWN], rows[:, _KNOWN]
    if wheel_nms is not None:
        by_rest, rest = rows[:, _MOMENT], rest + rows[:, _WHEEL] @ wheel_nms
    if inertia_kg_m2 is None:
        inertia_kg_m2 = _inertia(by_inertia, by_rest, rest, scaled)
    platform = Platform(inertia_kg_m2, up)
    found = _solve(by_rest, rest + by_inertia @ _parts(inertia_kg_m2))
    p = np.zeros(COUNT)
    p[MOMENT], p[WHEEL] = found[:3], found[3:] if wheel_nms is None else wheel_nms
    return platform, p / platform.unit_kg_m2


def imbalance(logs: Sequence[Log], up: Array, inertia_kg_m2: Array | None = None) -> float:
    """The share of the change in momentum that gravity and a constant wheel leave unexplained.

    Without an inertia, the best one is taken.
    """
    rows = np.concatenate([_equations(log, up) for log in logs])
    if inertia_kg_m2 is not None:
        design = rows[:, _MOMENT.start : _KNOWN]
        rest = rows[:, _KNOWN] + rows[:, _INERTIA] @ _parts(inertia_kg_m2)
    else:
        fixed = _KNOWN if rows[:, _KNOWN].any() else 0
        design, rest = np.delete(rows, fixed, axis=1), rows[:, fixed]
    return float(np.linalg.norm(design @ _solve(design, rest) + rest) / (np.linalg.norm(rest) or 1))


def likeliest_up(logs: Sequence[Log], ups: Sequence[Array]) -> Array:
    """The first, unless another explains the motion clearly better."""
    if len(ups) == 1:
        return ups[0]
    misses = [imbalance(logs, up) / (_CLEARLY_BETTER if i else 1) for i, up in enumerate(ups)]
    return ups[int(np.argmin(misses))]


def _parts(inertia_kg_m2: Array) -> Array:
    return np.asarray(np.linalg.lstsq(BASIS.reshape(6, 9).T, inertia_kg_m2.ravel(), rcond=None)[0])


def _inertia(by_inertia: Array, by_moment: Array, rest: Array, scaled: bool) -> Array:
    others = np.hstack([by_inertia[:, 1:], by_moment])
    if scaled:
        parts = _solve(np.hstack([by_inertia[:, :1], others]), rest)[:6]
    else:
        parts = np.r_[1.0, _solve(others, by_inertia[:, 0])[:5]]
    inertia = np.tensordot(parts, BASIS, 1)
    moments = np.linalg.eigvalsh(inertia)
    if moments[0] > 0.1 * moments[2] > 0:
        return inertia
    if scaled and moments[2] < 0 and moments[2] < 0.1 * moments[0]:
        raise Undetermined(
            "the inertia comes out negative. Check the sign of the wheels' momentum or the move."
        )
    # No body is like that, so the motion shows too little: start from a sphere.
    size = abs(_solve(np.hstack([by_inertia[:, :1], by_moment]), rest)[0]) if scaled else 1.0
    return np.asarray(np.eye(3) * (size or 1.0))


def _solve(design: Array, rest: Array) -> Array:
    return np.asarray(np.linalg.lstsq(design, -rest, rcond=1e-6)[0])


def _equations(log: Log, up: Array) -> Array:
    """Rows that give zero on (inertia, moment, wheel, 1): momentum, less gravity's impulse."""
    samples, known = log.samples, log.known
    time_s, matrices = samples.time_s, samples.matrices
    rates = samples.rates_rad_s(RATE_REACH_S)
    impulse = cumulative_trapezoid(cross_matrices(up) @ matrices, time_s, axis=0, initial=0)
    momentum = rates @ known.inertia_kg_m2 + (known.wheel_nms(time_s) if known.wheel_nms else 0)
    totals = np.concatenate(
        [
            matrices @ np.einsum("kij,nj->nik", BASIS, rates),
            -impulse,
            matrices,
            matrices @ momentum[..., None] - impulse @ known.moment_nm[:, None],
        ],
        axis=2,
    )
    gaps = np.r_[0, np.cumsum(np.diff(time_s) > max(0.25, 4 * samples.period_s))]
    first = np.arange(0, len(time_s), 1 + len(time_s) // _MOST_ROWS)
    rows = []
    for lag_s in _LAGS_S:
        last = np.minimum(np.searchsorted(time_s, time_s[first] + lag_s), len(time_s) - 1)
        rows.append((totals[last] - totals[first])[gaps[last] == gaps[first]])
    return np.concatenate(rows).reshape(-1, _KNOWN + 1)
