"""How much each angle is worth to the fit.

Noise is the least of it. A station's optics bend a sweep's mean alike wherever the deck is in one
part of the room, so views that crowd together share one view's worth of that error. The contrasts
are wrong by a per cent or more, and alike throughout the room, so all of a station's views share
that. Weighted by their noise alone, they would bend the geometry by centimetres.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from airtruth.arrays import Floats
from airtruth.least_squares import robust_sigma

from .bundle import Bundle, Scene, Sigmas
from .samples import Samples

CELL_M = 0.25
# A fit hides part of the means' bias in the poses that it finds, and the rest is smooth.
_HIDDEN = 2.0


@dataclass(frozen=True)
class Bias:
    mean_rad: float
    contrast_rad: float


ROUGH = Bias(5e-3, 3e-4)  # for a scene that is still far off
TYPICAL = Bias(3e-4, 1e-4)


def independent(samples: Samples, bias: Bias) -> Sigmas:
    sigmas_rad = _sigmas(samples, bias, np.ones(1), np.ones(1))
    return Sigmas(sigmas_rad, sigmas_rad)


def correlated(samples: Samples, scene: Scene, bias: Bias) -> Sigmas:
    views = np.bincount(samples.station)[samples.station].astype(float)
    crowded_rad = _sigmas(samples, bias, crowding(samples, scene), views)
    return Sigmas(independent(samples, bias).alone_rad, crowded_rad)


def crowding(samples: Samples, scene: Scene) -> Floats:
    """For each view, how many of its station's views lie within a cell around it, itself too."""
    apart_m = 10 * CELL_M * samples.station[:, None]
    points = np.hstack([scene.positions_m[samples.sample], apart_m])
    return np.array(KDTree(points).query_ball_point(points, CELL_M / 2, return_length=True), float)


def estimate_bias(bundle: Bundle, scene: Scene) -> Bias:
    """What the residuals hold beyond noise."""
    samples, residuals_rad = bundle.samples, bundle.residuals(scene)
    views = np.bincount(samples.sample)[samples.sample, None, None]
    # Each sample's position absorbs three of its means, and its attitude three of its slopes.
    kept = 1 - np.array([3 / 2, 3 / 4, 3 / 4, 0]) / views
    squares = residuals_rad**2 / kept
    noise2 = np.broadcast_to(_noise2(samples)[:, None], squares.shape)

    def excess_rad(columns: slice) -> float:
        total2 = robust_sigma(squares[..., columns]) ** 2
        return math.sqrt(max(total2 - float(np.median(noise2[..., columns])), 0.0))

    contrast_rad = excess_rad(slice(1, 3))
    # With few samples the means fit exactly, and only the contrasts show what the optics are like.
    return Bias(_HIDDEN * max(excess_rad(slice(0, 1)), contrast_rad), contrast_rad)


def _noise2(samples: Samples) -> Floats:
    return np.column_stack([samples.mean_noise_rad() ** 2, *[samples.noise_rad**2] * 3])


def _sigmas(samples: Samples, bias: Bias, near: Floats, anywhere: Floats) -> Floats:
    variances = _noise2(samples)
    variances[:, 0] += near * bias.mean_rad**2
    variances[:, 1:] += anywhere[:, None] * bias.contrast_rad**2
    return np.asarray(np.sqrt(variances)[:, None])
