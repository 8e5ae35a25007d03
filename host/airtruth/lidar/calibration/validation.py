"""Compares the fitted mount with the given one, on returns that neither was fitted to."""

from dataclasses import replace

import numpy as np

from airtruth.arrays import Flags
from airtruth.least_squares import cauchy
from airtruth_models.lidar.mount import Mount

from .adjustment import PlaneFit
from .parameters import values_of
from .planes import ROBUST_SIGMAS
from .segmentation import number_rows, number_tiles

_FOLDS = 5
# Neighbours share their errors, so returns are left out in whole tiles, each as one stop saw it.
_TILE_M = 1.0


def left_out_costs(
    fit: PlaneFit, given: Mount, free: Flags, inflation: float
) -> tuple[float, float]:
    """Under the given mount, and under one fitted to the other returns: a cross-validation.

    Each has planes and stops of its own, and pays for how far it moves the stops. The problem is
    linearised at `fit`, which is close enough wherever the two costs are close.
    """
    along_m = fit.planes.along_m(fit.points_m, fit.labels)
    tiles = number_rows(np.array([number_tiles(along_m / _TILE_M, fit.labels), fit.returns.stop]))
    folds = np.random.default_rng(0).permutation(tiles.max() + 1)[tiles] % _FOLDS
    whole, costs = fit.system, np.zeros(2)
    back = np.zeros(whole.jacobian.shape[1])
    back[: len(free)] = values_of(given) - values_of(fit.mount)
    starts = (whole.residuals + whole.jacobian @ back, np.zeros_like(free)), (whole.residuals, free)
    for fold in range(_FOLDS):
        # A plane or a stop that lay wholly in the fold would else be free to go anywhere.
        weights = np.where(folds == fold, 1e-3, 1.0)
        rest = whole.jacobian.multiply(weights[:, None]).tocsr()
        normal = (rest.T @ rest).toarray()
        for which, (residuals, moving) in enumerate(starts):
            system = replace(whole, jacobian=rest, residuals=residuals * weights, normal=normal)
            step = system.equations(inflation).step(free=system.shared(moving))
            errors = fit.stops.moved(step.shared[len(free) :]).errors
            after = (residuals + whole.change(step))[folds == fold]
            costs[which] += cauchy(after**2, ROBUST_SIGMAS)[0].sum()
            costs[which] += ((errors * inflation / fit.stops.sigmas) ** 2).sum() / _FOLDS
    return float(costs[0]), float(costs[1])
