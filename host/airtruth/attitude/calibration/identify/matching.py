"""Pairs predicted LEDs with spots. Spots are (rows, most spots) complex pixels, padded with NaN."""

from collections.abc import Sequence

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.calibration.projection import as_complex

NONE = -1
# Distances held at once.
_CHUNK = 1 << 17
# A board's shift is sought among this many spots nearest to each of its LEDs.
_NEIGHBOURS = 4


def padded(frames: Sequence[Array]) -> Array:
    """From each frame's (n, 2) spots."""
    counts = np.array([len(frame) for frame in frames])
    spots_px = np.full((len(frames), max(counts.max(), _NEIGHBOURS)), np.nan, complex)
    spots_px[np.arange(spots_px.shape[1]) < counts[:, None]] = as_complex(np.concatenate(frames))
    return spots_px


def match(predicted_px: Array, spots_px: Array, gate_px: float) -> Array:
    """Each LED's nearest spot, or NONE if that is outside the gate or nearer to another LED."""
    size = 1 + _CHUNK // (predicted_px.shape[1] * spots_px.shape[1])
    nearest = np.concatenate(
        [
            _distances2(predicted_px[i : i + size], spots_px[i : i + size]).argmin(axis=2)
            for i in range(0, len(spots_px), size)
        ]
    )
    distance_px = np.nan_to_num(np.abs(matched(spots_px, nearest) - predicted_px), nan=np.inf)
    slots = nearest + spots_px.shape[1] * np.arange(len(spots_px))[:, None]
    least_px = np.full(spots_px.size, gate_px, float)
    np.minimum.at(least_px, slots.ravel(), distance_px.ravel())
    return np.where(distance_px <= least_px[slots], nearest, NONE)


def matched(spots_px: Array, indices: Array) -> Array:
    """The spot that each LED was given, or NaN."""
    return np.where(indices == NONE, np.nan, np.take_along_axis(spots_px, indices, axis=1))


def unmatched(spots_px: Array, indices: Array) -> Array:
    """The spots, with NaN for those that an LED was given."""
    rest_px = spots_px.copy()
    rows, leds = np.nonzero(indices != NONE)
    rest_px[rows, indices[rows, leds]] = np.nan
    return rest_px


def match_by_board(
    predicted_px: Array, spots_px: Array, board_of_led: Array, sigma_px: float, reach_px: float
) -> Array:
    """As `match`, once each board is moved to where most of its LEDs find a spot.

    A board may be further from its place than its LEDs are from each other.
    """
    moved_px = predicted_px.copy()
    rows = np.arange(len(spots_px))
    for board in range(board_of_led[-1] + 1 if board_of_led[-1] else 0):
        own_px = predicted_px[:, board_of_led == board]
        near = np.argpartition(_distances2(own_px, spots_px), _NEIGHBOURS - 1)[..., :_NEIGHBOURS]
        shifts_px = np.nan_to_num(spots_px[rows[:, None, None], near] - own_px[..., None], nan=1e6)
        shifts_px = np.column_stack([np.zeros(len(rows)), shifts_px.reshape(len(rows), -1)])
        # An error in the pose bends a wide board more than a small one.
        share = np.clip(own_px.std(axis=1) / predicted_px.std(axis=1), 0.35, 0.7)
        gaps2 = _distances2(shifts_px, shifts_px[:, 1:]) / (sigma_px * share[:, None, None]) ** 2
        nearest2 = gaps2.reshape(*shifts_px.shape, -1, _NEIGHBOURS).min(axis=3)
        votes = np.exp(-np.minimum(nearest2, 50) / 4).sum(axis=2)
        votes -= 1.5 * np.abs(shifts_px / reach_px) ** 2
        votes[np.abs(shifts_px) > reach_px] = -np.inf
        moved_px[:, board_of_led == board] += shifts_px[rows, votes.argmax(axis=1), None]
    return match(moved_px, spots_px, 3 * sigma_px)


def _distances2(first_px: Array, second_px: Array) -> Array:
    """(rows, first, second), and far for NaN."""
    first_px = np.clip(first_px.real, -1e7, 1e7) + 1j * np.clip(first_px.imag, -1e7, 1e7)
    second_px = np.where(np.isnan(second_px), 1e8, second_px)
    x = first_px.real.astype(np.float32)[..., None] - second_px.real.astype(np.float32)[:, None]
    y = first_px.imag.astype(np.float32)[..., None] - second_px.imag.astype(np.float32)[:, None]
    x *= x
    y *= y
    x += y
    return np.asarray(x)
