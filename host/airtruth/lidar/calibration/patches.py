"""Looks at residuals a patch at a time, for what is too slight to show in one return."""

import math

import numpy as np
from scipy import sparse

from airtruth.arrays import Flags, Floats, Integers
from airtruth.least_squares import robust_sigma

from .adjustment import PlaneFit
from .segmentation import number_rows, number_tiles

_TILE_SIZES_M = (0.25, 0.5, 1.0)
_RAISED_SIGMAS = 3.5
# Bands of tilt and of beta.
_PATCH_GRIDS = ((1, 1), (3, 3), (8, 1), (8, 8))
# The part of a misfit that looks like a parameter is absorbed unseen. On real scans, parameters
# stray about twice as far as the visible part foretells.
_UNSEEN_FACTOR = 2.0
# A chi-square test of the means: the least freedom that it needs, and its threshold.
_MIN_FREEDOM, _CHANCE_SIGMAS = 4, 4.0


def raised(fit: PlaneFit) -> Flags:
    """The returns on tiles that stand out from their plane: a door, a rug, a picture."""
    hits_m = fit.beams[0] + fit.weighing.ranges_m * fit.beams[1]
    along_m = fit.planes.along_m(hits_m, fit.labels)
    weights = fit.weighing.weights
    # A large rug lifts the fitted plane to where neither it nor the floor is.
    tiles = number_tiles(along_m / _TILE_SIZES_M[1], fit.labels)
    means_m = np.bincount(tiles, fit.distances_m * weights**2) / np.bincount(tiles, weights**2)
    heights_m = means_m[tiles]
    usual_m = np.array([_mode(heights_m[fit.labels == label]) for label in range(len(fit.planes))])
    residuals = (fit.distances_m - usual_m[fit.labels]) * weights
    found = np.zeros(len(residuals), bool)
    for size_m in _TILE_SIZES_M:
        # The second grid catches what straddles the edges of the first.
        for shift in (0, 0.5):
            tiles = number_tiles(along_m / size_m + shift, fit.labels)
            squares = np.bincount(tiles, residuals) ** 2 / np.bincount(tiles)
            scatter = max(1, robust_sigma(squares[tiles]))
            found |= (squares > (_RAISED_SIGMAS * scatter) ** 2)[tiles]
    return found


def inflation_of(fit: PlaneFit, free: Flags, fitted: bool = True) -> float:
    """How many times larger sigmas are than independent noise would make them.

    Bowed walls, a rover that rocks and tilt errors move whole patches of returns together, and no
    number of returns averages that out. So the mean residuals of patches of several sizes are
    compared with what chance allows. The answer is 1 unless they are clearly larger. Until the
    mount is `fitted`, what its next step would remove does not count.
    """
    system, returns = fit.system, fit.returns
    variances, residuals = system.variances(free), system.residuals
    if not fitted:
        residuals = residuals + system.change(system.equations(1.0).step(free=system.shared(free)))
    worst = 1.0
    for tilts, betas in _PATCH_GRIDS:
        bands = (
            _bands(returns.tilt_rad, fit.labels, tilts),
            _bands(returns.beta_rad, fit.labels, betas),
        )
        patches = number_rows(np.array([fit.labels, returns.stop, *bands]))
        shares = 1 / np.sqrt(np.bincount(patches))[patches]
        means = sparse.csr_array((shares, (patches, np.arange(len(patches)))))
        rows = means @ system.jacobian
        # What the fit itself has taken out of the means.
        freedom = patches.max() + 1 - ((rows.T @ rows).toarray() * variances).sum()
        if freedom >= _MIN_FREEDOM:
            ratio = ((means @ residuals) ** 2).sum() / freedom
            if ratio > 1 + _CHANCE_SIGMAS * math.sqrt(2 / freedom):
                worst = max(worst, 1 + _UNSEEN_FACTOR * (math.sqrt(ratio) - 1))
    return worst


def _mode(values: Floats) -> float:
    """The mean of the half that lies closest together."""
    ordered, half = np.sort(values), len(values) // 2
    first = (ordered[half:] - ordered[: len(values) - half]).argmin()
    return float(ordered[first : first + half + 1].mean())


def _bands(angles_rad: Floats, labels: Integers, count: int) -> Integers:
    """Cuts each plane's returns into `count` equal bands of the angle."""
    order = np.lexsort([angles_rad, labels])
    sizes = np.bincount(labels)
    places = np.empty(len(labels), np.intp)
    places[order] = np.arange(len(labels))
    return np.asarray((places - (np.cumsum(sizes) - sizes)[labels]) * count // sizes[labels])
