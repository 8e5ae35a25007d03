"""Finds a board that moved against the others during a recording."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import invert, robust_sigma

from .bending import lean_shapes, shift_rows
from .fit import RigFit
from .identify.bootstrap import px_per_m
from .projection import by_frame, pixels, pose_derivatives, stacked
from .residuals import LEAST_NOISE_PX
from .validation import Folds

MAX_FRAMES = 500
# A movement counts when its square is this many times what noise would give, and its rigid part
# this many times the rest. Both were set on simulated rigs with outliers and noisy boards.
SIGNIFICANT, RIGID = 7.0, 6.0
# A movement that the platform's lean explains to within this share of its variance is bending.
BENDING_LEFT = 0.2
# A slip is this many times the usual change between frames, and explains this share of the error
# that repeats.
SUDDEN, SLIP_SHARE = 4.0, 0.7


class LooseBoard(NamedTuple):
    board: int
    share: float  # of the frames that show it
    distance_m: float
    jumped: bool  # once, and stayed


def slipped_board(fit: RigFit) -> LooseBoard | None:
    """A board that jumped once, where the fit has settled between its two places.

    No frame shows that on its own, so one jump of each board is fitted along with the rig.
    """
    built, board_of_led = fit.built, fit.parameters.board_of_led
    if built is None or not built.repeating or not board_of_led[-1]:
        return None
    joint, state = built.sample_joint, built.estimate.take(built.sample)
    order = np.argsort(built.times_s[built.sample])
    # Smooth errors cancel between neighbours. The third largest change is not a stray spot's.
    residuals_px = joint.residuals_px(state)
    changes_px = np.nan_to_num(np.abs(np.diff(residuals_px[order], axis=0)))
    steps_px = np.sort(changes_px, axis=1)[:, -3]
    if steps_px.max() < SUDDEN * np.quantile(steps_px, 0.9):
        return None
    after = np.argsort(order) > steps_px.argmax()
    by_board = shift_rows(fit.geometry, state.attitudes, board_of_led)
    # What the fit took for outliers may be the board in its other place.
    used = joint.used | (np.abs(residuals_px) < 2 * steps_px.max())
    joint = replace(joint, used=used, noise_px=np.full(len(used), built.noise_px))
    free = built.prior > 0
    folds = Folds(joint, state, free, by_board * after[:, None, None])
    steady = np.append(built.prior[free], np.zeros(by_board.shape[2]))
    priors = [steady.copy() for _ in fit.parameters.boards]
    for board, prior in enumerate(priors):
        prior[free.sum() + 2 * board :][:2] = 1.0
    board = int(np.argmin([folds.best_cost(prior) for prior in priors]))
    if folds.best_cost(priors[board]) > (1 - SLIP_SHARE * built.repeating) * folds.best_cost(
        steady
    ):
        return None
    distance_m = float(np.linalg.norm(folds.step(priors[board])[free.sum() :]))
    return LooseBoard(board, float(min(after.mean(), 1 - after.mean())), distance_m, True)


class Movement:
    """Each frame's own small problem, linearised about the fitted rig."""

    def __init__(self, fit: RigFit) -> None:
        some = np.flatnonzero(np.sum(~np.isnan(fit.spots_px), axis=1) >= 3)
        some = some[:: 1 + len(some) // MAX_FRAMES]
        self._fit, self._attitudes = fit, fit.state.attitudes[some]
        self._predicted_px = pixels(fit.geometry, self._attitudes)
        self._seen = ~np.isnan(fit.spots_px[some])
        self._errors_px = stacked(np.where(self._seen, fit.residuals_px[some], 0))
        self._rows = by_frame(pose_derivatives(fit.geometry, self._attitudes)[:3])

    def loose_board(self) -> LooseBoard | None:
        """The board that most often sits, as a rigid whole, away from where the others put it."""
        board_of_led = self._fit.parameters.board_of_led
        found = [self._board(b, board_of_led == b) for b in range(board_of_led[-1] + 1)]
        return max(filter(None, found), key=lambda board: board.share, default=None)

    def _board(self, board: int, on_board: Array) -> LooseBoard | None:
        own, others = self._seen & on_board, self._seen & ~on_board
        count = own.sum(axis=1)
        usable = (count >= 3) & (others.sum(axis=1) >= 3)
        if usable.sum() < 10:
            return None
        inliers, errors_px, variance_px2 = self._robust_fit(others)
        rows = self._rows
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
        moved &= rigid_px2 / 3 > RIGID * loose_px2 / (2 * count - 3)
        if moved.sum() < 4:
            return None
        # Where the board lay in each frame, along B's x and y, and how far it was twisted.
        by_shift = shift_rows(
            self._fit.geometry, self._attitudes, 0 * self._fit.parameters.board_of_led
        )
        across = by_shift.swapaxes(1, 2) * np.tile(own, 2)[:, None]
        shifts_m = (invert(across @ by_shift) @ across @ stacked(errors_px)[..., None])[..., 0]
        scale = px_per_m(self._fit.geometry)
        twist_m = twist / np.sqrt(count * np.sum(np.abs(arms_px) ** 2, axis=1) + 1e-9) / scale
        # A stray spot moves the board's mean too, so frames that are far from rigid do not count.
        clean = usable & trusted & (moved | (rigid_px2 < SIGNIFICANT * (3 + leverage) * frame_px2))
        by_lean, by_jump = _unexplained(
            np.column_stack([shifts_m, twist_m])[clean], self._attitudes[clean]
        )
        if by_lean < min(BENDING_LEFT, by_jump):
            return None
        distance_m = float(np.sqrt(np.median((rigid_px2 / count)[moved])) / scale)
        share = float(moved.sum() / usable.sum())
        # If most frames show it, the fit lies between the board's two places.
        distance_m *= 2 if share > 0.5 else 1
        return LooseBoard(board, share, distance_m, bool(by_jump < min(BENDING_LEFT, by_lean)))

    def _robust_fit(self, chosen: Array) -> tuple[Array, Array, float]:
        """Refits each frame's attitude. Returns the inliers, every residual, and the variance."""
        rows, weights = self._rows, chosen.astype(float)
        spare = np.maximum(1 - 3 / np.maximum(2 * chosen.sum(axis=1), 1), 0.0)
        informative = chosen & (spare[:, None] >= min(0.2, spare.max()))
        for _ in range(5):
            weighted = rows * np.tile(weights, 2)[:, None]
            step = invert(weighted @ rows.swapaxes(1, 2)) @ (weighted @ self._errors_px[..., None])
            x, y = np.split(self._errors_px - (step.swapaxes(1, 2) @ rows)[:, 0], 2, axis=1)
            squared = (x**2 + y**2) / np.maximum(spare, 0.2)[:, None]
            variance_px2 = max(robust_sigma(squared[informative], 2), LEAST_NOISE_PX) ** 2
            weights = chosen / (1 + squared / (6 * variance_px2))
        return chosen & (squared < 20 * variance_px2), x + 1j * y, variance_px2


def _unexplained(places: Array, attitudes: Array) -> tuple[float, float]:
    """The share of the places' variance that the lean leaves, and that one jump in time leaves."""
    places, count = places - places.mean(axis=0), len(places)
    # Where the camera is not straight above, gravity turns in B with the yaw too.
    shapes = np.column_stack([lean_shapes(attitudes), attitudes[:, :2, :2].reshape(count, 4)])
    shapes -= shapes.mean(axis=0)
    total, spare = np.sum(places**2), count - 1 - shapes.shape[1]
    by_lean = (
        np.sum((places - shapes @ np.linalg.lstsq(shapes, places, rcond=1e-6)[0]) ** 2) / total
    )
    before = np.arange(1, count)
    jumps = np.sum(np.cumsum(places, axis=0)[:-1] ** 2, axis=1) * count / before / (count - before)
    return by_lean * count / spare if spare > 0 else 1.0, 1 - jumps.max() / total
