"""Movements that differ from frame to frame, such as a sweep or a shift of the pivot."""

from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import invert

# Twice the log likelihood by which a variance must beat none: about 4 sigma.
LEAST_EVIDENCE = 16.0


class Scatter(NamedTuple):
    variance: float
    evidence: float  # twice the log likelihood that it gains
    share: float  # of the squared residuals that it explains
    freedom: float  # the degrees of freedom that fitting the movements takes


class Movements(NamedTuple):
    """What each frame says about k such movements, with its attitude free."""

    information: Array  # (frames, k, k)
    gradient: Array  # (frames, k)
    turns: Array  # (frames, 3, k): the error that each puts into the attitude
    squares: Array  # (frames,), of the residuals
    freedom: Array

    @staticmethod
    def of(by_turn: Array, by_movement: Array, errors: Array) -> "Movements":
        """From (frames, rows, n) derivatives and (frames, rows) residuals, zero where unused."""
        across = by_turn.swapaxes(1, 2)
        both = np.concatenate([by_movement, errors[..., None]], axis=2)
        turns = invert(across @ by_turn) @ (across @ both)
        both = both - by_turn @ turns
        sums = both.swapaxes(1, 2) @ both
        freedom = np.maximum(by_turn.any(axis=2).sum(axis=1) - 3, 0)
        return Movements(
            sums[:, :-1, :-1], sums[:, :-1, -1], turns[..., :-1], sums[:, -1, -1], freedom
        )

    def scatter(self, shape: Array) -> Scatter:
        """The likeliest variance, if each frame's movements are Gaussian with it times `shape`
        squared, and the rest is white noise of any size. Frames of shape 0 are left out."""
        own = (shape > 0) & (self.freedom > 0)
        strengths, axes = np.linalg.eigh(self.information[own])
        pulls2 = (self.gradient[own, None] @ axes)[:, 0] ** 2 * shape[own, None] ** 2
        strengths = strengths.clip(0) * shape[own, None] ** 2
        squares, freedom = self.squares[own].sum(), self.freedom[own].sum()
        if not (strengths.any() and squares > 0):
            return Scatter(0.0, 0.0, 0.0, 0.0)
        ratios = np.geomspace(1e-2, 1e6, 65) / strengths.max(axis=1).mean()
        left = np.array([squares - np.sum(pulls2 / (1 / ratio + strengths)) for ratio in ratios])
        left = np.maximum(left, 1e-12 * squares)
        costs = np.array([np.log1p(ratio * strengths).sum() for ratio in ratios])
        evidence = freedom * np.log(squares / left) - costs
        best = evidence.argmax()
        if evidence[best] < LEAST_EVIDENCE:
            return Scatter(0.0, 0.0, 0.0, 0.0)
        taken = np.sum(1 - 1 / (1 + ratios[best] * strengths))
        return Scatter(
            ratios[best] * left[best] / freedom, evidence[best], 1 - left[best] / squares, taken
        )

    def best_jump(self, order: Array) -> int:
        """The place in `order` at which one lasting jump would explain the most."""
        information, gradient = (np.cumsum(part[order], axis=0) for part in self[:2])
        gains = np.zeros(len(order))
        for weight, pull in (
            (information, gradient),
            (information[-1] - information, gradient[-1] - gradient),
        ):
            gains += np.sum((invert(weight, 1e-6) @ pull[..., None])[..., 0] * pull, axis=1)
        return int(gains[:-1].argmax()) + 1
