"""Cross-validation: how well a choice of priors predicts frames that the fit has not seen."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.least_squares import invert

from .joint import Estimate, Joint

# One run of frames in FOLDS is left out at a time. Runs, since neighbours are near copies.
RUNS, FOLDS = 20, 5
# Attitudes this close are one view, with the same systematic errors.
VIEW_RAD = np.radians(1.0)


class Views(NamedTuple):
    repeats: Array  # for each frame, how many show its view
    run: Array  # all of a view's frames are in one run

    @staticmethod
    def of(attitudes: Array) -> "Views":
        cells = np.rint(Rotation.from_matrix(attitudes).as_rotvec() / VIEW_RAD) @ [1e6, 1e3, 1]
        _, firsts, view, counts = np.unique(cells, True, True, True)
        run = np.argsort(np.argsort(firsts)) * RUNS // len(firsts)
        return Views(counts[view], run[view])


class Folds:
    """The problem linearised about `state`, with each frame's own unknowns eliminated.

    Its unknowns are those that `columns` marks, and then `extra`'s, which stand at zero.
    """

    def __init__(
        self, joint: Joint, state: Estimate, columns: Array, extra: Array | None = None
    ) -> None:
        fold, self._parts = Views.of(state.attitudes).run % FOLDS, []
        for frames in (fold == k for k in np.unique(fold)):
            own, at = joint.take(frames), state.take(frames)
            equations = own.equations(at, columns, None if extra is None else extra[frames])
            assert equations.blocks is not None
            information, gradient = equations.blocks.information, equations.blocks.gradient
            gain = np.sum((invert(information) @ gradient[..., None])[..., 0] * gradient)
            self._parts.append((*equations.reduced(), own.cost(at) - gain))
        self.information, self.gradient, self.cost = (
            np.sum(part, axis=0) for part in zip(*self._parts, strict=True)
        )
        self.x = np.append(state.x[columns], np.zeros(0 if extra is None else extra.shape[2]))
        self._known: dict[bytes, Array] = {}

    def step(self, prior: Array) -> Array:
        """To the best fit of all the frames. `prior` holds sigmas, and 0 for what must be zero."""
        return self._step(self.information, self.gradient, prior)

    def best_cost(self, prior: Array) -> float:
        step = self.step(prior)
        return max(float(self.cost + step @ (2 * self.gradient + self.information @ step)), 0.0)

    def left_out_costs(self, prior: Array) -> Array:
        """Each fold's chi squared under the fit to the others."""
        if (key := prior.tobytes()) not in self._known:
            costs = []
            for information, gradient, cost in self._parts:
                step = self._step(self.information - information, self.gradient - gradient, prior)
                costs.append(cost + step @ (2 * gradient + information @ step))
            self._known[key] = np.nan_to_num(costs, nan=np.inf)
        return self._known[key]

    def left_out_ratio(self, prior: Array) -> float:
        """The residual of frames left out of the fit, over that of frames in it."""
        ratio = self.left_out_costs(prior).sum() / max(self.best_cost(prior), 1.0)
        return math.sqrt(max(ratio, 1.0))

    def _step(self, information: Array, gradient: Array, prior: Array) -> Array:
        free = prior > 0
        step = -self.x * ~free
        weights = prior[free] ** -2.0
        pull = (gradient + information @ step)[free] + weights * self.x[free]
        matrix = information[free][:, free]
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-12
        matrix[np.diag_indices_from(matrix)] += weights
        try:
            factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            step[free] = -cho_solve(factor, pull, check_finite=False)
        except LinAlgError:
            step[:] = np.nan
        return step
