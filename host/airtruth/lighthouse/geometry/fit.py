"""The stations' poses relative to each other, at the scale of the deck."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Floats
from airtruth.least_squares import NormalEquations, Step, covariance, invert, robust_sigma
from airtruth.lighthouse.sources.recording import Recording
from airtruth_models.errors import AirtruthError

from ..config import Config
from . import weights
from .bundle import Bundle, Scene
from .first_guess import first_guess
from .samples import MAX_SAMPLES, Samples, collect

MAX_VIEWS = 5000


@dataclass(frozen=True)
class GeometryFit:
    bundle: Bundle
    scene: Scene
    bias: weights.Bias
    equations: NormalEquations

    @property
    def samples(self) -> Samples:
        return self.bundle.samples

    def mean_residuals_rad(self) -> Floats:
        """(view, sweep)."""
        return self.bundle.residuals(self.scene)[..., 0]

    def misfit_rad(self) -> float:
        return robust_sigma(self.mean_residuals_rad() ** 2)

    def draws(self, count: int) -> list[Scene]:
        """Scenes that would fit about as well: their scatter is the fit's uncertainty."""
        blocks = self.equations.blocks
        assert blocks is not None
        spread = covariance(self.equations.reduced()[0], self.bundle.free)
        variances, axes = np.linalg.eigh((spread + spread.T) / 2)
        random = np.random.default_rng(0)
        normal = random.standard_normal((len(spread), count))
        shared = axes @ (np.sqrt(np.abs(variances))[:, None] * normal)
        own = invert(blocks.information)
        local = -own @ (blocks.coupling @ shared)
        # A resting place has an error of its own, which a distance measured from it inherits.
        resting = self.samples.resting
        root = np.linalg.cholesky(own[resting, :3, :3])
        local[resting, :3] += root @ random.standard_normal((resting.sum(), 3, count))
        return [
            self.bundle.move(self.scene, Step(shared[:, i], local[..., i])) for i in range(count)
        ]


def shared_samples(recordings: Sequence[Recording]) -> Samples:
    samples = collect(recordings).shared()
    if not len(samples):
        raise AirtruthError(
            "The geometry cannot be fixed: no log sees two stations at once. "
            "Record where the views of two or more overlap."
        )
    return samples.thinned(min(MAX_SAMPLES, MAX_VIEWS * len(samples) // len(samples.sample)))


def fit_geometry(config: Config, samples: Samples, start: Scene | None = None) -> GeometryFit:
    """Needs no poses to start from."""
    bundle = Bundle(config, samples)
    poses = (start.origins_m, start.rotations) if start else first_guess(config, samples)
    scene = bundle.place_decks(*poses)
    if len(bundle.stations) > 2 and not start:
        scene = bundle.solve(scene, weights.independent(samples, weights.ROUGH), 10).state
        scene = bundle.place_decks(scene.origins_m, scene.rotations)
    best = bundle.solve(scene, weights.correlated(samples, scene, weights.TYPICAL), 20)
    for _ in range(2):
        bias = weights.estimate_bias(bundle, best.state)
        best = bundle.solve(best.state, weights.correlated(samples, best.state, bias), 20)
    return GeometryFit(bundle, best.state, bias, best.equations)
