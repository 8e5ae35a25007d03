"""Finds what moved during a recording when it should not have: a board, or the camera."""

from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import invert
from airtruth_models.rotation import ARCSEC_PER_RAD

from .identify.bootstrap import px_per_m
from .methods import LEAST_NOISE_PX, Fit
from .projection import by_frame, pixels, pose_derivatives

MAX_FRAMES = 500
# A movement counts when its square is this many times what noise would give.
SIGNIFICANT = 7.0
# Slow drift is sought in this many stretches of the recording.
STRETCHES = 8
MANY_SPOTS = 10


class LooseBoard(NamedTuple):
    board: int
    share: float  # of the frames that show it
    distance_m: float


class Shifts(NamedTuple):
    """The significant shifts between camera and pivot, for frames or for stretches of them."""

    tested: int
    distance_m: Array
    effect_arcsec: Array


class Movement:
    """Each frame's own small problem, linearised about the fitted rig."""

    def __init__(self, fit: Fit, attitudes: Array, spots_px: Array) -> None:
        some = np.flatnonzero(np.sum(~np.isnan(spots_px), axis=1) >= 3)
        some = some[:: 1 + len(some) // MAX_FRAMES]
        self._fit = fit
        self._predicted_px = pixels(fit.geometry, attitudes[some])
        self._seen = ~np.isnan(spots_px[some])
        errors_px = np.nan_to_num(self._predicted_px - spots_px[some])
        self._errors_px = np.concatenate([errors_px.real, errors_px.imag], axis=1)
        self._rows = by_frame(pose_derivatives(fit.geometry, attitudes[some]))

    def loose_board(self) -> LooseBoard | None:
        """The board that most often sits, as a rigid whole, away from where the others put it."""
        board_of_led = self._fit.parameters.board_of_led
        found = [self._board(b, board_of_led == b) for b in range(board_of_led[-1] + 1)]
        return max(filter(None, found), key=lambda board: board.share, default=None)

    def pivot_shifts(self) -> tuple[Shifts, Shifts]:
        """Frame by frame, and stretch by stretch."""
        noise_px2 = max(self._fit.noise_px, LEAST_NOISE_PX) ** 2
        # With few spots, a free pivot can make an outlier look good and a good spot look bad.
        rich = self._seen.sum(axis=1) >= MANY_SPOTS
        inliers, _, variance_px2 = self._robust_fit(self._seen, 6)
        inliers = np.where(rich[:, None], inliers, self._seen)
        rows = self._rows * np.tile(inliers, 2)[:, None]
        normal, pull = rows @ rows.swapaxes(1, 2), rows @ self._errors_px[..., None]
        turn_by_shift = invert(normal[:, :3, :3]) @ normal[:, :3, 3:]
        information = normal[:, 3:, 3:] - normal[:, 3:, :3] @ turn_by_shift
        pull = pull[:, 3:] - turn_by_shift.swapaxes(1, 2) @ pull[:, :3]

        def shifts(
            information: Array, pull: Array, frames: Array, unit_px2: Array | float
        ) -> Shifts:
            shifts_m = invert(information) @ pull
            real = _gains_px2(information, pull) > 3 * SIGNIFICANT * unit_px2
            turns_rad = np.linalg.norm(turn_by_shift[frames] @ shifts_m, axis=(1, 2))
            distance_m = np.linalg.norm(shifts_m, axis=(1, 2))
            return Shifts(len(pull), distance_m[real], turns_rad[real] * ARCSEC_PER_RAD)

        gains_px2 = _gains_px2(information, pull)
        stretches = np.array_split(np.arange(len(pull)), np.clip(len(pull) // 10, 1, STRETCHES))
        # A frame far worse than the rest of its stretch holds an outlier.
        usual = [part[gains_px2[part] <= 6 * np.median(gains_px2[part])] for part in stretches]
        summed_information, summed_pull, summed_px2, counts = (
            np.array([values[part].sum(axis=0) for part in usual])
            for values in (information, pull, gains_px2, np.ones(len(pull)))
        )
        # Frames that disagree about the shift are no evidence of one.
        disagreement_px2 = summed_px2 - _gains_px2(summed_information, summed_pull)
        units_px2 = np.maximum(1.5 * noise_px2, disagreement_px2 / np.maximum(3 * counts - 3, 1))
        firsts = np.array([part[0] for part in stretches])
        singly = Shifts(1, np.empty(0), np.empty(0))
        if rich.mean() > 0.5:
            singly = shifts(information[rich], pull[rich], rich, variance_px2)
        return singly, shifts(summed_information, summed_pull, firsts, units_px2)

    def _board(self, board: int, on_board: Array) -> LooseBoard | None:
        own, others = self._seen & on_board, self._seen & ~on_board
        count = own.sum(axis=1)
        usable = (count >= 3) & (others.sum(axis=1) >= 3)
        if usable.sum() < 10:
            return None
        inliers, errors_px, variance_px2 = self._robust_fit(others, 3)
        rows = self._rows[:, :3]
        inverse = invert((rows * np.tile(inliers, 2)[:, None]) @ rows.swapaxes(1, 2))
        leverage = np.sum((inverse @ rows) * rows * np.tile(own, 2)[:, None], axis=(1, 2))
        # A frame in which the other boards fit badly too says nothing against this one.
        rest_px2 = np.sum(np.abs(errors_px * inliers) ** 2, axis=1)
        frame_px2 = np.maximum(variance_px2, rest_px2 / np.maximum(2 * inliers.sum(axis=1) - 3, 1))
        trusted = inliers.sum(axis=1) >= np.maximum(3, 0.7 * others.sum(axis=1))

        count, errors_px = np.maximum(count, 2), errors_px * own
        centre_px = np.sum(self._predicted_px * own, axis=1) / count
        arms_px = (self._predicted_px - centre_px[:, None]) * own
        twist = np.sum(errors_px * arms_px.conj(), axis=1).imag
        rigid_px2 = np.abs(errors_px.sum(axis=1)) ** 2 / count
        rigid_px2 += twist**2 / (np.sum(np.abs(arms_px) ** 2, axis=1) + 1e-9)
        loose_px2 = np.sum(np.abs(errors_px) ** 2, axis=1) - rigid_px2
        moved = usable & trusted & (rigid_px2 > SIGNIFICANT * (3 + leverage) * frame_px2)
        # One stray spot, or a board of noisy ones, does not move as a whole.
        moved &= rigid_px2 / 3 > 6 * loose_px2 / (2 * count - 3)
        if moved.sum() < 4:
            return None
        distance_px = np.sqrt(np.median((rigid_px2 / count)[moved]))
        share = float(moved.sum() / usable.sum())
        return LooseBoard(board, share, float(distance_px / px_per_m(self._fit.geometry)))

    def _robust_fit(self, chosen: Array, unknowns: int) -> tuple[Array, Array, float]:
        """Refits each frame's pose. Returns the inliers, every residual, and the variance."""
        rows, weights = self._rows[:, :unknowns], chosen.astype(float)
        spare = np.maximum(1 - unknowns / np.maximum(2 * chosen.sum(axis=1), 1), 0.0)
        informative = chosen & (spare[:, None] >= min(0.2, spare.max()))
        for _ in range(5):
            weighted = rows * np.tile(weights, 2)[:, None]
            step = invert(weighted @ rows.swapaxes(1, 2)) @ (weighted @ self._errors_px[..., None])
            x, y = np.split(self._errors_px - (step.swapaxes(1, 2) @ rows)[:, 0], 2, axis=1)
            squared = (x**2 + y**2) / np.maximum(spare, 0.2)[:, None]
            variance_px2 = max(float(np.median(squared[informative])) / 1.386, LEAST_NOISE_PX**2)
            weights = chosen / (1 + squared / (6 * variance_px2))
        return chosen & (squared < 20 * variance_px2), x + 1j * y, variance_px2


def _gains_px2(information: Array, pull: Array) -> Array:
    """How far the best shift lowers each sum of squares."""
    return np.asarray(np.sum((invert(information) @ pull) * pull, axis=(1, 2)))
