"""Shifts of the LEDs that depend on the attitude alone, as sag and a moving centre of light do.

No rig file holds them. They are fitted only to tell them from other faults, and to size the error
that they leave.
"""

import numpy as np

from airtruth.arrays import Array

from .parameters import Geometry
from .projection import BY_LED, by_frame, derivatives

DEGREE = 3


def lean_shapes(attitudes: Array) -> Array:
    """(frames, n): unrelated polynomials in where N's z axis points in B, of unit RMS."""
    up = attitudes[:, 2, :2] - attitudes[:, 2, :2].mean(axis=0)
    powers = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
    orthonormal = np.linalg.qr(np.prod(up[:, None] ** np.array(powers), axis=2))[0]
    return np.asarray(orthonormal[:, 1:] * np.sqrt(len(up)))


def board_shift_rows(geometry: Geometry, attitudes: Array, board_of_led: Array) -> Array:
    """(frames, 2 leds, 2 boards): the pixels' derivatives by each board's x and y in B."""
    by_led = by_frame(derivatives(geometry, attitudes)[BY_LED][:2]).swapaxes(1, 2)
    on_board = np.tile(board_of_led, 2)[:, None] == np.arange(board_of_led[-1] + 1)
    return np.asarray(on_board[..., None] * by_led[:, :, None]).reshape(*by_led.shape[:2], -1)


def bending_rows(geometry: Geometry, attitudes: Array, board_of_led: Array) -> Array:
    """The same for each of `lean_shapes`, board after board."""
    rows = board_shift_rows(geometry, attitudes, board_of_led)
    shaped = rows[..., None] * lean_shapes(attitudes)[:, None, None]
    return np.asarray(shaped).reshape(*rows.shape[:2], -1)
