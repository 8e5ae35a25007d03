"""Fits  other(t + shift + skew t) = turn(drift t) * world * ours(t) * mounting  to two logs.

Both logs are noisy, so a plain least-squares fit would favour shifts that fall between the other's
rows, where interpolation averages the noise. The shift is instead the one that leaves the residuals
uncorrelated with our smoothed rate.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.least_squares import cauchy
from airtruth.rotations import nearest_rotation, to_rotation

from .clock import RATE_REACH_S, shows_shift, smooth_rates_rad_s
from .physics import across
from .samples import MIN_ROWS, Samples, spread_rad, steadiest_axis

WORLD, MOUNTING, SHIFT, SKEW, DRIFT = slice(0, 3), slice(3, 6), 6, 7, 8
MOST_ROWS = 300_000
# A turn about a second axis that is this large shows in any IMU.
CLEAR_WOBBLE_RAD = math.radians(2)
_BLOCKS = 12
# Blocks whose variance is this many times that of white noise show errors that last.
_LASTING_RATIO = 4.0


@dataclass(frozen=True)
class Alignment:
    world: Rotation  # from our fixed frame to the other's
    mounting: Rotation  # from the other's body frame to ours
    shift_s: float  # from our elapsed time to the other's, at `middle_s`
    middle_s: float
    skew: float = 0.0
    drift_rad_s: float = 0.0  # of the other's heading


class Match(NamedTuple):
    alignment: Alignment
    rows: Array  # of ours
    errors_rad: Array  # the other less ours, about the other's fixed axes
    covariance: Array  # (9, 9)
    single_axis: Array | None  # in our body, if the mounting is free to turn about it
    timed: bool  # whether the motion shows the shift
    white: bool

    @property
    def miss_rad(self) -> float:
        return float(np.linalg.norm(spread_rad(self.errors_rad)))


class Pair:
    def __init__(self, ours: Samples, other: Samples, other_up: Array) -> None:
        self.ours, self.other, self._up = ours, other, other_up
        self._recorded = (ours, other)
        self._spline = CubicSpline(other.time_s, other.wxyz)
        self._our_rates = ours.rates_rad_s(RATE_REACH_S)
        self._other_rates = smooth_rates_rad_s(other)

    def denser(self) -> "Pair":
        """With rows added between ours, so that a quicker and noisier other is used in full."""
        ours, other = self.ours, self.other
        parts = min(
            4, math.ceil(ours.period_s / other.period_s - 0.2), MOST_ROWS // len(ours.time_s)
        )
        if parts < 2 or other.noise_rad.mean() < ours.noise_rad.mean():
            return self
        steps_s = np.diff(ours.time_s)
        added_s = ours.time_s[:-1, None] + steps_s[:, None] * np.arange(1, parts) / parts
        time_s = np.union1d(ours.time_s, added_s[steps_s < 1.5 * ours.period_s])
        wxyz = CubicSpline(ours.time_s, ours.wxyz)(time_s)
        pair = Pair(replace(ours, time_s=time_s, wxyz=wxyz), other, self._up)
        pair._recorded = self._recorded
        return pair

    def other_time_s(self, alignment: Alignment, rows: Array) -> Array:
        time_s = self.ours.time_s[rows]
        return np.asarray(
            time_s + alignment.shift_s + alignment.skew * (time_s - alignment.middle_s)
        )

    def other_at(self, time_s: Array) -> Rotation:
        return to_rotation(self._spline(time_s))

    def start(self, shift_s: float) -> Alignment | None:
        guess = Alignment(Rotation.identity(), Rotation.identity(), shift_s, 0.0)
        rows = self._shared(guess, 2000)
        if len(rows) < MIN_ROWS // 2:
            return None
        at_s = self.other_time_s(guess, rows)
        products = self._our_rates[rows].T @ self._rates_at(at_s)
        mounting = Rotation.from_matrix(nearest_rotation(products))
        world = (self.other_at(at_s) * (self.ours.rotations[rows] * mounting).inv()).mean()
        return Alignment(world, mounting, shift_s, float(self.ours.time_s[rows].mean()))

    def refine(
        self, alignment: Alignment, extras: tuple[int, ...], most_rows: int, iterations: int = 12
    ) -> Match | None:
        """`extras` are those of SHIFT, SKEW and DRIFT that are free."""
        rows = self._shared(alignment, most_rows)
        for iteration in range(iterations):
            if iteration < 3:  # after that, rows that came and went would keep it from settling
                rows = self._shared(alignment, most_rows)
            if len(rows) < MIN_ROWS // 2:
                return None
            match, step = self._step(alignment, rows, extras)
            if (np.abs(step) <= 0.02 * np.sqrt(np.diag(match.covariance))).all():
                break
            alignment = replace(
                alignment,
                world=Rotation.from_rotvec(step[WORLD]) * alignment.world,
                mounting=Rotation.from_rotvec(step[MOUNTING]) * alignment.mounting,
                shift_s=alignment.shift_s + float(np.clip(step[SHIFT], -0.5, 0.5)),
                skew=float(np.clip(alignment.skew + step[SKEW], -0.05, 0.05)),
                drift_rad_s=alignment.drift_rad_s + step[DRIFT],
            )
        return match

    def _shared(self, alignment: Alignment, most: int) -> Array:
        """Our rows that fall between close rows of the other."""
        time_s = self.other.time_s
        after = np.searchsorted(
            time_s, self.other_time_s(alignment, np.arange(len(self.ours.time_s)))
        )
        gaps_s = np.r_[np.inf, np.diff(time_s), np.inf]
        rows = np.flatnonzero(gaps_s[after] < 2.5 * self.other.period_s)
        return rows[:: 1 + len(rows) // most]

    def _rates_at(self, time_s: Array) -> Array:
        return np.column_stack(
            [np.interp(time_s, self.other.time_s, a) for a in self._other_rates.T]
        )

    def _reuse(self, rows: Array) -> float:
        """Rows that are interpolated from a slower log share its noise, and count for less."""
        period_s = float(np.median(np.diff(self.ours.time_s[rows])))
        shares = [max(1.0, log.period_s / period_s) for log in self._recorded]
        variances = [np.sum(log.noise_rad**2) for log in self._recorded]
        return float(np.average(shares, weights=variances))

    def _step(self, a: Alignment, rows: Array, extras: tuple[int, ...]) -> tuple[Match, Array]:
        at_s, since_s = self.other_time_s(a, rows), self.ours.time_s[rows] - a.middle_s
        heading = Rotation.from_rotvec(np.outer(since_s * a.drift_rad_s, self._up))
        ours, other = heading * a.world * self.ours.rotations[rows], self.other_at(at_s)
        errors_rad = (other * (ours * a.mounting).inv()).as_rotvec()
        sigma_rad = spread_rad(errors_rad)
        weights = np.sqrt(cauchy(np.sum((errors_rad / sigma_rad) ** 2, axis=1), 5.0)[1])
        weights = weights[:, None] / sigma_rad
        frames = np.dstack([-heading.as_matrix(), -ours.as_matrix()])

        def design(rates: Array) -> Array:
            drift = -np.outer(since_s, self._up)
            return np.asarray(
                np.dstack([frames, rates, rates * since_s[:, None], drift]) * weights[..., None]
            )

        instrument = design(ours.apply(self._our_rates[rows]))
        jacobian = design(other.apply(self._rates_at(at_s)))
        axis = steadiest_axis(self.ours.matrices[rows])
        hidden_rad = min(3 * float(np.median(sigma_rad)), CLEAR_WOBBLE_RAD)
        single = axis.wobble_rad < max(3 * self._recorded[0].noise_rad.max(), hidden_rad)
        basis = np.eye(9)[:, :6]
        if single:
            basis = basis[:, :5]
            basis[MOUNTING, 3:] = across(axis.in_body).T
        others = np.c_[basis, np.eye(9)[:, [k for k in extras if k == DRIFT]]]
        timed = shows_shift(instrument.reshape(-1, 9), jacobian.reshape(-1, 9), others, SHIFT)
        basis = np.c_[basis, np.eye(9)[:, [k for k in extras if timed or k == DRIFT]]]
        basis /= np.linalg.norm(instrument.reshape(-1, 9) @ basis, axis=0)
        z, j = (m.reshape(-1, 9) @ basis for m in (instrument, jacobian))
        gain = basis @ np.linalg.pinv(z.T @ j, 1e-13) @ z.T
        whitened = (errors_rad * weights).ravel()
        step = -gain @ whitened

        # Errors that last, as an IMU's do, show as blocks of rows that disagree.
        white = gain @ gain.T * max(1.0, np.mean(whitened**2)) * self._reuse(rows)
        left = whitened + jacobian.reshape(-1, 9) @ step
        shifts = []
        for block in np.array_split(np.arange(len(z)), _BLOCKS):
            rest = z.T @ j - z[block].T @ j[block]
            shifts.append(basis @ np.linalg.pinv(rest, 1e-13) @ z[block].T @ left[block])
        blocks = np.transpose(shifts) @ np.array(shifts) * (_BLOCKS - 1) / _BLOCKS
        ratios = np.diag(blocks)[np.diag(white) > 0] / np.diag(white)[np.diag(white) > 0]
        lasting = bool(ratios.max() > _LASTING_RATIO)
        covariance = 2 * blocks + white if lasting else white * max(1.0, np.median(ratios))
        single_axis = axis.in_body if single else None
        return Match(a, rows, errors_rad, covariance, single_axis, timed, not lasting), step
