"""Fits  other_rate(t + shift) = scale * mounting' our_rate(t) + bias  to two logs.

Both sides are averaged over short windows. Our noise would shrink a plain least-squares scale, so
the equations are weighted by windows one row shorter at each end, whose noise is independent
(instrumental variables).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.tables.motion import Motion
from airtruth.least_squares import cauchy
from airtruth.rotations import cross_matrices, nearest_rotation

from .clock import RATE_REACH_S, shows_shift
from .samples import MIN_ROWS, Samples, Undetermined, check_period, spread_rad

TURN, SCALE, BIAS, SHIFT, SKEW = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
# Long enough to average the noise down, and short against a swing.
_WINDOW_S = 0.5
# Data sheets promise a gyro's scale to 1 or 3 %.
_SCALE_SIGMA = 0.05
_BLOCKS = 16


@dataclass(frozen=True)
class Turning:
    """The integral of a body's rates, from attitudes or from a gyro."""

    name: str
    time_s: Array  # from the first row
    start_s: float
    angle_rad: Array  # (n, 3)

    @staticmethod
    def of_attitudes(samples: Samples) -> "Turning":
        steps_rad = (samples.rotations[:-1].inv() * samples.rotations[1:]).as_rotvec()
        angle_rad = np.vstack([np.zeros(3), np.cumsum(steps_rad, axis=0)])
        return Turning(samples.name, samples.time_s, samples.start_s, angle_rad)

    @staticmethod
    def of_gyro(motion: Motion) -> "Turning":
        assert motion.rates_rad_s is not None
        if len(motion.time_s) < MIN_ROWS:
            raise Undetermined(f"{motion.name}: has under {MIN_ROWS} rows. Record for longer.")
        check_period(motion)
        time_s = motion.time_s - motion.time_s[0]
        angle_rad = CubicSpline(time_s, motion.rates_rad_s).antiderivative()(time_s)
        return Turning(motion.name, time_s, float(motion.time_s[0]), angle_rad)

    @cached_property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.time_s, self.angle_rad)

    def mean_rad_s(self, from_s: Array, to_s: Array) -> Array:
        from_s, to_s = (np.clip(at_s, 0, self.time_s[-1]) for at_s in (from_s, to_s))
        span_s = np.maximum(to_s - from_s, 1e-9)[:, None]
        return np.asarray((self._spline(to_s) - self._spline(from_s)) / span_s)

    def around(self, at_s: Array, reach_s: float = RATE_REACH_S) -> Array:
        reach_s = max(reach_s, self.period_s)
        return self.mean_rad_s(at_s - reach_s, at_s + reach_s)

    def rates_rad_s(self, reach_s: float) -> Array:
        """Less their median, which takes a gyro's bias out of the search for the clock offset."""
        rates = self.around(self.time_s, reach_s)
        return np.asarray(rates - np.median(rates, axis=0))

    def is_unbroken(self, from_s: Array, to_s: Array) -> Array:
        gaps = np.cumsum(np.r_[True, np.diff(self.time_s) > 3.5 * self.period_s, True])
        first, last = (np.searchsorted(self.time_s, at_s) for at_s in (from_s + 1e-9, to_s))
        return np.asarray(gaps[last] == np.r_[0, gaps][first])


@dataclass(frozen=True)
class RateModel:
    mounting: Rotation  # from the other's body frame to ours
    scale: Array
    bias_rad_s: Array
    shift_s: float  # from our elapsed time to the other's, at `middle_s`
    middle_s: float
    skew: float = 0.0

    def other_time_s(self, time_s: Array) -> Array:
        return np.asarray(time_s + self.shift_s + self.skew * (time_s - self.middle_s))


class RateMatch(NamedTuple):
    model: RateModel
    time_s: Array  # the middle of each window
    errors_rad_s: Array  # the other less ours, about the other's axes
    covariance: Array  # (11, 11)
    single_axis: Array | None  # in our body, if the mounting is free to turn about it
    timed: bool  # whether the motion shows the shift
    share: float  # of the change in our rates that the errors make up

    @property
    def miss_rad_s(self) -> float:
        return float(np.linalg.norm(spread_rad(self.errors_rad_s)))


def match_rates(
    ours: Turning, other: Turning, shift_s: float, timing: tuple[int, ...], most_windows: int
) -> RateMatch | None:
    """`timing` holds those of SHIFT and SKEW that are free. None if the logs share too little."""
    time_s, rows = ours.time_s, max(4, round(_WINDOW_S / ours.period_s))
    first = np.arange(max(len(time_s) - rows, 0))
    from_s, to_s = time_s[first], time_s[first + rows]
    first = first[
        ours.is_unbroken(from_s, to_s) & other.is_unbroken(from_s + shift_s, to_s + shift_s)
    ]
    if len(first) < max(MIN_ROWS // 2, 2 * rows):
        return None
    first = first[:: 1 + len(first) // most_windows]
    from_s, to_s = time_s[first], time_s[first + rows]
    windows = _Windows(
        from_s,
        to_s,
        ours.mean_rad_s(from_s, to_s),
        ours.mean_rad_s(time_s[first + 1], time_s[first + rows - 1]),
        (ours.around(to_s) - ours.around(from_s)) / (to_s - from_s)[:, None],
    )
    theirs = other.mean_rad_s(from_s + shift_s, to_s + shift_s)
    varying = windows.rates - windows.rates.mean(axis=0)
    mounting = Rotation.from_matrix(nearest_rotation(varying.T @ theirs))
    bias_rad_s = (theirs - mounting.inv().apply(windows.rates)).mean(axis=0)
    model = RateModel(mounting, np.ones(3), bias_rad_s, shift_s, float(from_s.mean()))
    for _ in range(10):
        match, step = _step(windows, other, model, timing)
        if (np.abs(step) <= 0.02 * np.sqrt(np.diag(match.covariance))).all():
            break
        model = replace(
            model,
            mounting=model.mounting * Rotation.from_rotvec(np.clip(step[TURN], -0.5, 0.5)),
            scale=np.clip(model.scale + step[SCALE], 0.5, 2),
            bias_rad_s=model.bias_rad_s + step[BIAS],
            shift_s=model.shift_s + float(np.clip(step[SHIFT], -0.5, 0.5)),
            skew=float(np.clip(model.skew + step[SKEW], -0.05, 0.05)),
        )
    return match


class _Windows(NamedTuple):
    from_s: Array
    to_s: Array
    rates: Array
    inner_rates: Array
    accelerations: Array


def _step(
    windows: _Windows, other: Turning, model: RateModel, timing: tuple[int, ...]
) -> tuple[RateMatch, Array]:
    from_s, to_s = model.other_time_s(windows.from_s), model.other_time_s(windows.to_s)
    middle_s, into_other = (windows.from_s + windows.to_s) / 2, model.mounting.inv()
    theirs = other.mean_rad_s(from_s, to_s)
    errors = theirs - model.scale * into_other.apply(windows.rates) - model.bias_rad_s
    sigma = spread_rad(errors)
    weights = np.sqrt(cauchy(np.sum((errors / sigma) ** 2, axis=1), 5.0)[1])[:, None] / sigma

    def design(rates: Array, accelerations: Array) -> Array:
        turned, each = into_other.apply(rates), np.broadcast_to(np.eye(3), (len(rates), 3, 3))
        by_time = [-accelerations, -accelerations * (middle_s - model.middle_s)[:, None]]
        parts = [model.scale[:, None] * cross_matrices(turned), each * turned[:, None], each]
        return np.asarray(np.dstack([*parts, *by_time]) * weights[..., None])

    their_change = (other.around(to_s) - other.around(from_s)) / (to_s - from_s)[:, None]
    z = design(windows.inner_rates, into_other.apply(windows.accelerations)).reshape(-1, 11)
    j = design(windows.rates, their_change).reshape(-1, 11)

    # An axis of turning counts if the rate about it varies by more than the errors do.
    varying = windows.rates - windows.rates.mean(axis=0)
    sizes, axes = np.linalg.eigh(varying.T @ varying / len(varying))
    noise = np.mean((windows.rates - windows.inner_rates) ** 2)
    is_single = sizes[1] < max(min(9 * noise, 0.01 * sizes[2]), np.mean(sigma**2))
    prior = np.zeros((11, 11))
    prior[SCALE, SCALE] = np.eye(3) / _SCALE_SIGMA**2
    if is_single:
        axis = into_other.apply(axes[:, 2])
        prior[TURN, TURN] = np.outer(axis, axis) * 1e12
    timed = shows_shift(z, j, np.eye(11)[:, BIAS], SHIFT)
    free = [*range(SHIFT), *(timing if timed else ())]
    # Overlapping windows say the same thing several times.
    reuse = max(1.0, float(np.median(to_s - from_s) / np.median(np.diff(from_s))))
    z, j, prior = z[:, free] / reuse, j[:, free], prior[np.ix_(free, free)]
    whitened, information = (errors * weights).ravel(), z.T @ j + prior
    pull = prior[:, SCALE] @ (model.scale - 1)
    step, covariance = np.zeros(11), np.zeros((11, 11))
    inverse = _inverse(information)
    step[free] = inverse @ (z.T @ whitened - pull)

    # The scatter of the result as blocks of the log are left out in turn, and the prior's share.
    left = whitened - j @ step[free]
    changes = np.array(
        [
            _inverse(information - z[block].T @ j[block]) @ z[block].T @ left[block]
            for block in np.array_split(np.arange(len(z)), _BLOCKS)
        ]
    )
    # So few blocks can agree by chance, so half the sigma of white noise is the least.
    lacking = np.diag(inverse @ (z.T @ z * reuse / 4) @ inverse.T - changes.T @ changes)
    scatter = changes.T @ changes + np.diag(np.maximum(lacking, 0))
    covariance[np.ix_(free, free)] = scatter + inverse @ prior @ inverse.T
    share = math.sqrt(np.sum(sigma**2) / max(sizes.sum(), 1e-30))
    single_axis = axes[:, 2] if is_single else None
    return RateMatch(model, middle_s, errors, covariance, single_axis, timed, share), step


def _inverse(information: Array) -> Array:
    scale = (np.abs(np.diag(information)) + 1e-30) ** -0.5
    return np.asarray(
        np.linalg.pinv(information * np.outer(scale, scale), 1e-14) * np.outer(scale, scale)
    )
