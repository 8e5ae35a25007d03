"""One least-squares problem: the rig's parameters, and an attitude for every frame."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import Blocks, Minimum, NormalEquations, Step, cauchy, minimise
from airtruth.rotations import turn_matrices

from .parameters import Geometry, Parameters
from .projection import BY_LED, BY_TURN, SHARED, by_frame, derivatives, pixels

# Spots linearised at once: few enough for the derivatives to stay in cache.
CHUNK_SPOTS = 4096
# With priors the cost is a chi squared, and this is a tenth of a sigma from the minimum.
NEGLIGIBLE_CHI2 = 0.01


class State(NamedTuple):
    x: Array
    attitudes: Array


@dataclass(frozen=True)
class Batch:
    parameters: Parameters
    spots_px: Array  # (frames, leds), complex
    noise_px: float = 1.0
    prior_sigma: Array | None = None
    robust_sigmas: float | None = None  # the scale of a Cauchy loss

    def solve(
        self, state: State, free: Array, max_iterations: int = 40, tolerance: float = 1e-7
    ) -> Minimum[State]:
        return minimise(
            state,
            self.cost,
            self.linearise,
            _move,
            free=free,
            max_iterations=max_iterations,
            tolerance=tolerance,
            negligible=0.0 if self.prior_sigma is None else NEGLIGIBLE_CHI2,
        )

    def residuals_px(self, state: State) -> Array:
        """Projected less measured."""
        geometry = self.parameters.geometry(state.x)
        parts = [pixels(geometry, state.attitudes[part]) for part in self._chunks()]
        return np.asarray(np.concatenate(parts) - self.spots_px)

    def cost(self, state: State) -> float:
        residuals_px = self.residuals_px(state)[~np.isnan(self.spots_px)]
        prior = 0.0 if self.prior_sigma is None else np.sum((state.x / self.prior_sigma) ** 2)
        return float(self._loss(residuals_px)[0].sum() + prior)

    def linearise(self, state: State) -> NormalEquations:
        equations = self.data_equations(state)
        if self.prior_sigma is None:
            return equations
        return equations.with_prior(state.x, self.prior_sigma)

    def data_equations(self, state: State) -> NormalEquations:
        # Sums are taken in the geometry's flat parameters, where a spot depends on only 18.
        geometry, chain = self.parameters.geometry(state.x), self.parameters.chain(state.x)
        frames, leds = self.spots_px.shape
        by_led = np.zeros((leds, BY_TURN.stop + 1, BY_TURN.stop + 1))
        blocks = Blocks(
            np.empty((frames, 3, 3)), np.empty((frames, 3, chain.shape[1])), np.empty((frames, 3))
        )
        for part in self._chunks():
            rows = self._weighted_rows(geometry, state.attitudes[part], self.spots_px[part])
            columns = rows.transpose(3, 0, 1, 2).reshape(leds, len(rows), -1)
            by_led += columns @ columns.swapaxes(1, 2)
            columns = by_frame(rows)
            sums = columns[:, BY_TURN] @ columns.swapaxes(1, 2)
            with_leds = np.einsum("akfl,bkfl->falb", rows[BY_TURN], rows[BY_LED])
            flat = np.concatenate([sums[..., SHARED], with_leds.reshape(-1, 3, 3 * leds)], axis=2)
            blocks.coupling[part] = (flat.reshape(-1, len(chain)) @ chain).reshape(len(flat), 3, -1)
            blocks.information[part], blocks.gradient[part] = sums[..., BY_TURN], sums[..., -1]

        information = np.zeros((len(chain), len(chain)))
        own = np.arange(SHARED.stop, len(chain)).reshape(-1, 3)
        information[SHARED, SHARED] = by_led[:, SHARED, SHARED].sum(axis=0)
        information[own, SHARED] = by_led[:, BY_LED, SHARED]
        information[SHARED, SHARED.stop :] = information[SHARED.stop :, SHARED].T
        information[own[..., None], own[:, None]] = by_led[:, BY_LED, BY_LED]
        gradient = np.append(by_led[:, SHARED, -1].sum(axis=0), by_led[:, BY_LED, -1])
        return NormalEquations(chain.T @ information @ chain, gradient @ chain, blocks)

    def _weighted_rows(self, geometry: Geometry, attitudes: Array, spots_px: Array) -> Array:
        """The derivatives, with the residual as one more row."""
        seen = ~np.isnan(spots_px)
        residuals_px = np.where(seen, pixels(geometry, attitudes) - spots_px, 0.0)
        last = np.array([[residuals_px.real, residuals_px.imag]])
        rows = np.concatenate([derivatives(geometry, attitudes), last])
        rows *= seen * np.sqrt(self._loss(residuals_px)[1]) / self.noise_px
        return rows

    def _loss(self, residuals_px: Array) -> tuple[Array, Array]:
        squared = (residuals_px.real**2 + residuals_px.imag**2) / self.noise_px**2
        if self.robust_sigmas is None:
            return squared, np.ones(1)
        return cauchy(squared, self.robust_sigmas)

    def _chunks(self) -> list[slice]:
        frames, leds = self.spots_px.shape
        size = CHUNK_SPOTS // leds
        return [slice(first, first + size) for first in range(0, frames, size)]


def _move(state: State, step: Step) -> State:
    return State(state.x + step.shared, turn_matrices(step.local) @ state.attitudes)
