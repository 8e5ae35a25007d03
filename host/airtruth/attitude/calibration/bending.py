"""Shifts of the LEDs that depend on the attitude alone, as sag and a moving centre of light do.

No rig file holds them. They are fitted only to tell them from other faults, and to size the error
that they leave.
"""

import numpy as np

from airtruth.arrays import Array

from .parameters import Geometry
from .projection import BY_LED, by_frame, derivatives
from .scatter import LEAST_EVIDENCE

DEGREE = 3
# What is tried: the size; how it is shared between each LED, each board and all together; and how
# large the curved shapes are beside the two straight ones. What all LEDs share hardly shows, so it
# is never taken to be small.
SIZES_M = np.geomspace(1e-7, 1e-3, 25)
SHARES = ((1, 0.1, 0.5), (1, 1, 1), (0.1, 1, 0.5), (0.3, 0.1, 1), (0.03, 0.03, 1))
CURVED = (0.25, 1.0, 0.05)


def lean_shapes(attitudes: Array) -> Array:
    """(frames, n): unrelated polynomials in where N's z axis points in B, of unit RMS."""
    up = attitudes[:, 2, :2] - attitudes[:, 2, :2].mean(axis=0)
    powers = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
    orthonormal = np.linalg.qr(np.prod(up[:, None] ** np.array(powers), axis=2))[0]
    return np.asarray(orthonormal[:, 1:] * np.sqrt(len(up)))


def shift_rows(geometry: Geometry, attitudes: Array, part_of_led: Array) -> Array:
    """(frames, 2 leds, 2 parts): the pixels' derivatives by each part's x and y in B."""
    by_led = by_frame(derivatives(geometry, attitudes)[BY_LED][:2]).swapaxes(1, 2)
    on_part = np.tile(part_of_led, 2)[:, None] == np.arange(part_of_led[-1] + 1)
    return np.asarray(on_part[..., None] * by_led[:, :, None]).reshape(*by_led.shape[:2], -1)


def bending_rows(geometry: Geometry, attitudes: Array, part_of_led: Array, shapes: Array) -> Array:
    """The same for each of the shapes, part after part."""
    rows = shift_rows(geometry, attitudes, part_of_led)
    return np.asarray(rows[..., None] * shapes[:, None, None]).reshape(*rows.shape[:2], -1)


def likely_bending(information: Array, gradient: Array, board_of_part: Array) -> Array:
    """Columns whose outer products sum to the bending's mean square, given the residuals."""
    parts, count = len(board_of_part), len(gradient)
    same_board = board_of_part[:, None] == board_of_part
    straight = np.arange(count) % (count // (2 * parts)) < 2
    best = (LEAST_EVIDENCE, np.zeros((count, 1)))

    def consider(shares: tuple[float, float, float], curved: float) -> float:
        nonlocal best
        own, board, common = shares
        strengths, axes = np.linalg.eigh(own**2 * np.eye(parts) + board**2 * same_board + common**2)
        root = np.kron(axes * np.sqrt(strengths.clip(0)), np.eye(count // parts))
        root *= np.where(straight, 1.0, curved)
        strengths, axes = np.linalg.eigh(root.T @ information @ root)
        strengths, axes = np.maximum(strengths, 1e-10 * strengths.max()), root @ axes
        pulls, variances = gradient @ axes, 1 / (strengths + SIZES_M[:, None] ** -2.0)
        evidence = np.sum(
            pulls**2 * variances - np.log1p(strengths * SIZES_M[:, None] ** 2), axis=1
        )
        if evidence.max() > best[0]:
            chosen = variances[evidence.argmax()]
            best = (
                evidence.max(),
                np.column_stack([axes * np.sqrt(chosen), axes @ (chosen * pulls)]),
            )
        return float(evidence.max())

    shares = max(SHARES, key=lambda shares: consider(shares, CURVED[0]))
    for curved in CURVED[1:]:
        consider(shares, curved)
    return best[1]
