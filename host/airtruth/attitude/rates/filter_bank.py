"""Kalman filters for angle, rate and acceleration, at every bandwidth that a platform may need.

Each axis of N has a ladder of filters whose white jerk differs. They are weighted by how well they
predict, and each is now and then reseeded from the mixture (Blom and Bar-Shalom's interacting
multiple models). The mixture's variance then holds the lag as well as the noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from airtruth.arrays import Array
from airtruth_models.rotation import ARCSEC_PER_RAD

MAX_GAP_S = 0.5
# Well short of the half turn at which the direction of a step becomes ambiguous.
MAX_TURN_RAD = 1.0
MIN_FRAMES = 5

_MIN_SIGMA_ARCSEC = 0.05
# From a platform at rest to one that changes within a frame, a factor of 1.7 apart.
_BANDWIDTHS_RAD_S = np.geomspace(0.3, 300, 14)
# The jerk density that gives each bandwidth at 55 Hz, for a unit variance of the angle.
_JERKS = _BANDWIDTHS_RAD_S**6 / 55
_SWITCHES_PER_S = 0.02  # the kind of motion is taken to change about once a minute
# With `calm`, a bandwidth's prior falls by this power above this rate.
_CALM_RAD_S, _CALM_POWER = 10.0, 1.5
# One frame counts for at most 3 sigma in the noise's estimate, which may dip this far below 1.
_MOST_MISFIT, _LEAST_NOISE_SCALE = 9.0, 0.8
_NOISE_MEMORY_FRAMES = 100
# Squared, in sigmas: no filter explains such a frame, so it is a jump and not a motion.
_SURPRISE = 36.0
_STARTLING = 22.0  # the same for the mixture, which noise passes once in 100,000 frames
_UNKNOWN = np.diag([1.0, 100.0, 100.0])[..., None]

_ORDER = np.arange(3)
_STEP_POWERS = np.abs(_ORDER - _ORDER[:, None])
_STEP_FACTORS = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
_JERK_POWERS = 5 - _ORDER - _ORDER[:, None]
_JERK_FACTORS = 1 / (_JERK_POWERS * np.outer([2, 1, 1], [2, 1, 1]))


class Estimate(NamedTuple):
    """For n tracks and the three axes of N. The angle is counted from the latest frame's."""

    mean: Array  # (n, 3, 3): angle, rate, acceleration
    covariance: Array  # (n, 3, 3, 3)
    noise_rad2: Array  # (n, 3): the variance of the frame's attitude, as the data show it
    frames: NDArray[np.int64]  # (n,): since the track last started afresh


class FilterBank:
    """Follows n independent tracks at once. Arrays end in an axis over the ladder.

    With `calm`, violent motion is taken to be rare. That lowers the noise, but notices a sudden
    change a frame or two later, which only a smoother can afford.
    """

    def __init__(self, tracks: int, calm: bool = False) -> None:
        ladder = len(_JERKS)
        prior = 1 / (1 + calm * (_BANDWIDTHS_RAD_S / _CALM_RAD_S) ** _CALM_POWER)
        self._prior = prior / prior.sum()
        self.startled = np.zeros(tracks, bool)  # the latest frame broke with the motion so far
        self._x = np.zeros((tracks, 3, 3, ladder))
        self._p = np.zeros((tracks, 3, 3, 3, ladder))
        self._weights = np.full((tracks, 3, ladder), 1 / ladder)
        self._noise_scale = np.ones((tracks, 3))
        self._last = Estimate(
            self._x[..., 0], self._p[..., 0], np.ones((tracks, 3)), np.zeros(tracks, np.int64)
        )

    def step(self, step_s: Array, turn_rad: Array, sigma_arcsec: Array) -> Estimate:
        """Takes each track's next frame: the time (n,) and the turn in N (n, 3) since its last."""
        sigma_rad = np.maximum(sigma_arcsec, _MIN_SIGMA_ARCSEC) / ARCSEC_PER_RAD
        noise = sigma_rad**2 * np.maximum(self._noise_scale, 1.0)
        joined = (step_s > 0) & (step_s <= MAX_GAP_S) & (self._last.frames > 0)
        step_s = np.where(joined, step_s, MAX_GAP_S)
        expected_rad = self._last.mean[..., 1] * step_s[:, None]
        joined &= np.maximum(turn_rad**2, expected_rad**2).sum(axis=1) < MAX_TURN_RAD**2

        self._reseed(step_s)
        self._predict(step_s, noise)
        self._x[:, :, 0] -= turn_rad[..., None]
        spread = self._p[:, :, 0, 0] + noise[..., None]
        misfit = self._x[:, :, 0] ** 2 / spread
        best = misfit.min(axis=-1, keepdims=True)
        joined &= best.max(axis=(1, 2)) < _SURPRISE
        self.startled = (self._weights * misfit).sum(axis=-1).max(axis=-1) > _STARTLING
        self._weights *= np.exp((best - misfit) / 2) / np.sqrt(spread)
        self._weights /= self._weights.sum(axis=-1, keepdims=True)

        # A table's sigmas may be too small: the data can raise them, but never lower them.
        excess = np.minimum((self._weights * misfit).sum(axis=-1), _MOST_MISFIT) - 1
        settled = (joined & (self._last.frames >= MIN_FRAMES))[:, None]
        self._noise_scale *= 1 + settled * excess / _NOISE_MEMORY_FRAMES
        np.maximum(self._noise_scale, _LEAST_NOISE_SCALE, out=self._noise_scale)

        if not joined.all():
            fresh = ~joined
            self._x[fresh], self._p[fresh], self._weights[fresh] = 0, _UNKNOWN, 1 / len(_JERKS)
        self._correct(noise)
        self._last = Estimate(*self._mixture(), noise, self._last.frames * joined + 1)
        return self._last

    def _reseed(self, step_s: Array) -> None:
        switch = (_SWITCHES_PER_S * step_s)[:, None, None]
        self._weights = (1 - switch) * self._weights + switch * self._prior
        share = (switch * self._prior / self._weights)[:, :, None]
        apart = self._last.mean[..., None] - self._x
        self._x = self._x + share * apart
        between = ((1 - share) * apart)[:, :, None] * apart[:, :, :, None]
        towards = self._last.covariance[..., None] - self._p + between
        self._p = self._p + share[:, :, None] * towards

    def _predict(self, step_s: Array, noise: Array) -> None:
        step_s = step_s[:, None, None, None]
        move = _STEP_FACTORS * step_s**_STEP_POWERS
        self._x = move @ self._x
        half = move @ self._p.reshape(*noise.shape, 3, -1)
        jerk = _JERK_FACTORS * step_s**_JERK_POWERS * noise[..., None, None]
        self._p = move[:, :, None] @ half.reshape(self._p.shape) + jerk[..., None] * _JERKS

    def _correct(self, noise: Array) -> None:
        column = self._p[:, :, 0]
        gain = column / (column[:, :, :1] + noise[..., None, None])
        self._x = self._x - gain * self._x[:, :, :1]
        self._p = self._p - gain[:, :, None] * column[:, :, :, None]
        # The same values, without the cancellation that follows a fresh start.
        self._p[:, :, 0] = self._p[:, :, :, 0] = gain * noise[..., None, None]

    def _mixture(self) -> tuple[Array, Array]:
        weights = self._weights[..., None]
        mean = self._x @ weights
        apart = self._x - mean
        moments = self._p + apart[:, :, None] * apart[:, :, :, None]
        return mean[..., 0], (moments @ weights[:, :, None])[..., 0]


def in_body(matrix_n_b: Array, rate_n: Array, variance_n: Array, noise_rad2: Array) -> Array:
    """Rates about N as (..., 6): the rates about B, then their sigmas."""
    # The attitude that turns the rate into B is itself noisy.
    square, ahead, behind = rate_n**2, [1, 2, 0], [2, 0, 1]
    variance_n = variance_n + (
        square[..., ahead] * noise_rad2[..., behind] + square[..., behind] * noise_rad2[..., ahead]
    )
    rate_b = (rate_n[..., None, :] @ matrix_n_b)[..., 0, :]
    variance_b = (variance_n[..., None, :] @ matrix_n_b**2)[..., 0, :]
    return np.concatenate([rate_b, np.sqrt(variance_b)], axis=-1)
