"""What a log shows before any model is fitted: its noise, its rates and its steadiest axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.tables.motion import Motion
from airtruth.attitude.tables.rotation_values import with_continuous_sign
from airtruth.least_squares import robust_sigma
from airtruth.rotations import to_rotation
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

MIN_ROWS = 30
# Exact, simulated attitudes are given this much noise, which covers our interpolation.
NOISE_FLOOR_RAD = 1e-6
# No tracker is quicker than the first, and no swing shows in rows as far apart as the second.
_PERIODS_S = (2e-5, 5.0)
# A row is wild if its matrix is this far from its neighbours' median (a turn of 1.2 degrees), plus
# the usual step over half the rows of that median and a little more.
_JUMP, _JUMP_ROWS, _JUMP_STEPS = 0.03, 21, 12


class Undetermined(AirtruthError):
    """The logs are readable, but the motion in them does not settle the answer."""


class Axis(NamedTuple):
    """The body's direction that moves least. In a turn about one axis, it is that axis."""

    in_fixed: Array
    in_body: Array
    wobble_rad: float  # RMS on each of the two axes across it


@dataclass(frozen=True)
class Samples:
    name: str
    time_s: Array  # from the first row
    start_s: float  # the first row, on the log's clock
    wxyz: Array
    relative_sigma: Array  # (n, 3), about 1
    wild: int  # rows left out for their time, or for jumping away from their neighbours
    least_noise_rad: float = 0.0  # from the table's rounding
    stated_sigma_rad: float = 0.0  # the table's usual sigma, with its lasting errors
    ups: str = "z"  # the fixed axes that may point up, the usual one first
    is_levelled: bool = False  # in L

    def part(self, rows: slice) -> "Samples":
        time_s = self.time_s[rows]
        return replace(
            self,
            time_s=time_s - time_s[0],
            start_s=self.start_s + time_s[0],
            wxyz=self.wxyz[rows],
            relative_sigma=self.relative_sigma[rows],
        )

    @cached_property
    def rotations(self) -> Rotation:
        return to_rotation(self.wxyz)

    @cached_property
    def matrices(self) -> Array:
        return np.asarray(self.rotations.as_matrix())

    @cached_property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @cached_property
    def noise_rad(self) -> Array:
        """White noise about the fixed axes, from fourth differences, which smooth motion lacks."""
        steps_rad = (self.rotations[1:] * self.rotations[:-1].inv()).as_rotvec()
        path_rad = sliding_window_view(np.cumsum(steps_rad, axis=0), 5, axis=0)
        times = sliding_window_view(self.time_s[1:] / self.period_s, 5)
        weights = 1 / np.prod(times[:, :, None] - times[:, None] + np.eye(5), axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        noise_rad = spread_rad(np.einsum("nak,nk->na", path_rad, weights))
        return np.asarray(np.maximum(noise_rad, self.least_noise_rad))

    def rates_rad_s(self, reach_s: float) -> Array:
        """Body rates from the rows up to `reach_s` either side, and not across gaps if possible."""
        time_s, reach_s = self.time_s, max(reach_s, 1.6 * self.period_s)
        low = np.searchsorted(time_s, time_s - reach_s)
        high = np.searchsorted(time_s, time_s + reach_s, "right") - 1
        alone = low == high
        low, high = np.maximum(low - alone, 0), np.minimum(high + alone, len(time_s) - 1)
        turn_rad = (self.rotations[low].inv() * self.rotations[high]).as_rotvec()
        return np.asarray(turn_rad / (time_s[high] - time_s[low])[:, None])


def samples_of(motion: Motion) -> Samples:
    motion = motion.valid()
    rows = len(motion.time_s)
    if rows >= MIN_ROWS:
        motion = motion.rows(~_jumps(motion))
    if len(motion.time_s) < MIN_ROWS:
        raise Undetermined(
            f"{motion.name}: has {len(motion.time_s)} rows with an attitude, and at least "
            f"{MIN_ROWS} are needed. Record for longer."
        )
    check_period(motion)
    noise_arcsec, relative = motion.noise_arcsec, np.ones_like(motion.noise_arcsec)
    if (noise_arcsec > 0).all():
        relative = np.clip(noise_arcsec / np.median(noise_arcsec, axis=0), 0.1, 1e3)
    start_s = float(motion.time_s[0])
    return Samples(
        motion.name,
        motion.time_s - start_s,
        start_s,
        with_continuous_sign(motion.wxyz),
        relative,
        rows - len(motion.time_s) + motion.dropped_rows,
        motion.rounding_arcsec / ARCSEC_PER_RAD,
        float(np.median(np.nan_to_num(motion.sigma_arcsec).max(axis=1))) / ARCSEC_PER_RAD,
        motion.ups,
    )


def check_period(motion: Motion) -> None:
    period_s = np.median(np.diff(motion.time_s))
    if not _PERIODS_S[0] <= period_s <= _PERIODS_S[1]:
        raise Undetermined(
            f"{motion.name}: its rows are {period_s:.3g} s apart, so the times seem to be in "
            "another unit. Give it with --time-unit s, ms, us or ns."
        )


def _jumps(motion: Motion) -> Array:
    entries = to_rotation(motion.wxyz).as_matrix().reshape(-1, 9)
    usual = median_filter(entries, size=(_JUMP_ROWS, 1), mode="mirror")
    steps = np.linalg.norm(np.diff(entries, axis=0, prepend=entries[:1]), axis=1)
    allowed = _JUMP + _JUMP_STEPS * median_filter(steps, size=2 * _JUMP_ROWS - 1, mode="mirror")
    return np.asarray(np.linalg.norm(entries - usual, axis=1) > allowed)


def spread_rad(errors_rad: Array) -> Array:
    """A robust sigma for each column."""
    return np.maximum([robust_sigma(axis**2) for axis in errors_rad.T], NOISE_FLOOR_RAD)


def steadiest_axis(matrices: Array) -> Axis:
    left, _, right = np.linalg.svd(matrices.mean(axis=0))
    return Axis(left[:, 0], right[0], scatter_rad(matrices @ right[0]))


def scatter_rad(directions: Array) -> float:
    """The RMS of unit vectors about their mean, on each of the two axes across it."""
    return float(np.sqrt(directions.var(axis=0).sum() / 2))
