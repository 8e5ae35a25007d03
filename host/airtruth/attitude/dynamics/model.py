"""What a fit is to find and what it takes as given; and the fit with the effects in evidence."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array

from .effects import EFFECTS, evident_effects, with_effects
from .fit import ChainFit
from .logs import Up
from .physics import BASIS, COUNT, DRAG, INERTIA, MOMENT, SAG, SHAPE, UP, WHEEL, Platform
from .start import Log, first_values

# Priors in units of the mean moment of inertia, all far wider than any platform needs.
_MOMENT_SIGMA_PER_S2, _DRAG_SIGMA_PER_S, _INERTIA_SIGMA = 100.0, 0.05, 2.0
# Sigmas from residuals that are not white can be this much too small, and would conjure up effects.
_ROUGH_SIGMAS = 1.6

# What a fit raises when no rigid body moves as the log does.
DIVERGED = (FloatingPointError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Model:
    """Without an inertia its shape is estimated, and its size too if that is what is `wanted`."""

    wanted: slice
    up: Up
    inertia_kg_m2: Array | None = None
    inertia_sigma_kg_m2: float = 0.0  # of its largest element
    wheel_nms: Array = field(default_factory=lambda: np.zeros(3))

    @property
    def mask(self) -> Array:
        mask = np.zeros(COUNT, bool)
        mask[self.wanted] = True
        return mask

    @property
    def effects(self) -> list[str]:
        """Those that are fitted only on evidence."""
        return [name for name in EFFECTS if name != "shape" or self.inertia_kg_m2 is not None]

    def evident(self, change: Array, covariance: Array, names: Sequence[str]) -> list[str]:
        # A turbine torque adds hundredths of a micrometre to the offset's sigma.
        cheap = ["turbine"] if self.wanted == MOMENT else []
        return evident_effects(names, change, covariance, cheap)

    def start(self, logs: Sequence[Log], any_wheel: bool = False) -> tuple[Platform, Array]:
        wheel_nms = None if any_wheel else self.wheel_nms
        scaled = self.wanted == INERTIA
        return first_values(logs, self.up.direction, self.inertia_kg_m2, scaled, wheel_nms)

    def fit(self, logs: Sequence[Log], effects: Sequence[str] = ()) -> ChainFit:
        platform, p = self.start(logs, "wheel" in effects)
        prior, sigma = p.copy(), np.zeros(COUNT)
        prior[WHEEL] = self.wheel_nms / platform.unit_kg_m2
        sigma[MOMENT], sigma[DRAG] = _MOMENT_SIGMA_PER_S2, _DRAG_SIGMA_PER_S
        sigma[UP], sigma[SHAPE] = self.up.sigma_rad, self.inertia_sigma_kg_m2 / platform.unit_kg_m2
        if self.wanted == INERTIA:
            sigma[INERTIA] = _INERTIA_SIGMA
        elif self.inertia_kg_m2 is None:
            sigma = with_effects(sigma, ["shape"])
        return ChainFit(logs, platform, p, prior, self.priors(logs[0], sigma, effects)).run()

    def priors(self, log: Log, prior_sigma: Array, effects: Sequence[str]) -> Array:
        """Sideways sag of a level platform cannot be told from an offset, and counts as one."""
        upright = np.abs((self.up.direction @ log.samples.matrices).mean(axis=0)).argmax()
        prior_sigma = with_effects(prior_sigma, effects)
        prior_sigma[SAG] *= ~np.delete(BASIS[1:, upright], upright, axis=1).any(axis=1)
        return prior_sigma

    def is_enough(self, fit: ChainFit, fitted: Sequence[str] = ()) -> bool:
        """Whether the fit leaves white noise, and no further effect would help."""
        if not fit.converged or not fit.trust(self.mask).white:
            return False
        freed = self.priors(fit.chains[0].log, fit.prior_sigma, self.effects)
        change, covariance = fit.foreseen(freed)
        names = [name for name in self.effects if name not in fitted]
        return not self.evident(change, covariance, names)


class Explained(NamedTuple):
    fit: ChainFit
    effects: Sequence[str] = ()


def with_evident_effects(
    model: Model, logs: Sequence[Log], plain: ChainFit | None
) -> Explained | None:
    """Fits every effect, and then again without those for which there is no evidence."""
    with contextlib.suppress(*DIVERGED):
        for full in _full_fits(model, logs, plain):
            if not full.converged:
                continue
            trust = full.trust(model.mask)
            doubt = 1.0 if trust.white else _ROUGH_SIGMAS**2
            effects = model.evident(full.change, trust.covariance * doubt, model.effects)
            if not effects and plain and plain.converged:
                break
            fewer = model.fit(logs, effects) if len(effects) < len(model.effects) else full
            return Explained(fewer, effects) if fewer.converged else Explained(full, model.effects)
    return Explained(plain) if plain else None


def _full_fits(model: Model, logs: Sequence[Log], plain: ChainFit | None) -> Iterator[ChainFit]:
    """From the plain fit, which is near if the effects are small; and then from the start."""
    if plain:
        with contextlib.suppress(*DIVERGED):
            yield plain.freed(model.priors(logs[0], plain.prior_sigma, model.effects)).run()
    yield model.fit(logs, model.effects)
