"""The batch problem with what a built rig adds: a lens field, a rolling shutter and drift.

The shared unknowns are the rig's, then a change of the readout time, the field's amplitudes, and
the pivot's drift. Each frame has its attitude and, if the shutter rolls, a *sweep*: the part of
its turn during the readout that the neighbouring frames do not tell.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import Blocks, Minimum, NormalEquations, Step, cauchy, invert, minimise
from airtruth.rotations import turn_matrices
from airtruth_models.camera import field_px

from .batch import CHUNK_SPOTS
from .field import Waves
from .parameters import CENTER, Parameters
from .projection import (
    BY_LED,
    BY_PIVOT,
    BY_TURN,
    SHARED,
    by_frame,
    derivatives,
    pixels,
    pose_derivatives,
    stacked,
)
from .residuals import ROBUST_SIGMAS, frame_noise_px
from .shutter import row_shares

# Drift is followed by straight lines through this many stretches of the recording, and one jump.
DRIFT_STRETCHES = 8
# The principal point, the tangential terms and a turn of the camera nearly cancel, along a curved
# valley. A step along it of more than this angle is followed by one back down to its floor.
STRAIGHT_RAD = 1.5e-3
# Shares of the cost: a step that gains less than the first is not taken, and a fit that runs out of
# steps has settled if the next would gain less than the second.
MAX_ITERATIONS, TOLERANCE, SETTLED = 4, 2e-4, 0.02


class Estimate(NamedTuple):
    x: Array
    attitudes: Array
    sweeps_rad: Array  # (frames, 3), about N's axes

    def take(self, frames: Array | slice) -> "Estimate":
        return Estimate(self.x, self.attitudes[frames], self.sweeps_rad[frames])


class Layout:
    """Where each kind of shared unknown is in x."""

    def __init__(self, parameters: Parameters, spots_px: Array) -> None:
        self.parameters, self.waves = parameters, Waves(parameters.start.camera, spots_px)
        self.rig, self.readout = slice(0, parameters.count), parameters.count
        self.field = slice(self.readout + 1, self.readout + 1 + 2 * self.waves.count)
        self.drift = slice(self.field.stop, self.field.stop + 3 * (DRIFT_STRETCHES + 1))
        self.count = self.drift.stop

    def readout_s(self, x: Array) -> float:
        return float(self.parameters.start.camera.readout_s + x[self.readout])


def drift_shapes(times_s: Array, jump_s: float) -> Array:
    """(frames, shapes). All end at zero, so that the rig describes the end of the recording."""
    elapsed = (times_s - times_s.min()) / (np.ptp(times_s) or 1.0) * DRIFT_STRETCHES
    ramps = np.clip(np.arange(1, DRIFT_STRETCHES + 1) - elapsed[:, None], 0, 1)
    return np.column_stack([ramps, times_s < jump_s])


@dataclass(frozen=True)
class Joint:
    layout: Layout
    spots_px: Array  # (frames, leds), complex, as measured
    used: Array  # (frames, leds)
    noise_px: Array  # (frames,)
    rates_rad_s: Array  # (frames, 3)
    rates_rad_s2: Array
    sweep_sigma_rad: Array  # (frames,); zero holds a sweep at zero
    drift_shapes: Array  # (frames, shapes)

    def take(self, frames: Array | slice) -> "Joint":
        own = {name: value[frames] for name, value in vars(self).items() if name != "layout"}
        return replace(self, **own)

    def drift_m(self, x: Array) -> Array:
        """(frames, 3): the pivot's shift from where it ends, in C."""
        return np.asarray(self.drift_shapes @ x[self.layout.drift].reshape(-1, 3))

    def field_px(self, x: Array) -> Array:
        field = self.layout.waves.field(x[self.layout.field])
        camera = self.layout.parameters.start.camera.replace(field=field)
        x_px, y_px = field_px(camera, (self.spots_px.real, self.spots_px.imag))
        return np.asarray(x_px + 1j * y_px)

    def residuals_px(self, state: Estimate) -> Array:
        """Projected less measured, for every spot."""
        geometry = self.layout.parameters.geometry(state.x[self.layout.rig])
        ideal_px = pixels(geometry, *self._pose(state))
        return np.asarray(ideal_px + self.field_px(state.x) - self.spots_px)

    def solve(self, state: Estimate, prior: Array) -> Minimum[Estimate]:
        """`prior` holds sigmas about zero, and 0 for what stays as it is.

        The equations that come back are of the free unknowns alone.
        """
        best = minimise(
            state,
            lambda state: self.cost(state, prior),
            lambda state: self._linearised(state, prior),
            lambda state, step: self._stepped(state, step, prior),
            max_iterations=MAX_ITERATIONS,
            tolerance=TOLERANCE,
        )
        settled = best.equations.decrease(best.equations.step()) < SETTLED * best.cost
        return replace(best, converged=best.converged or settled)

    def advance(self, state: Estimate, change: Array, prior: Array) -> Estimate:
        """Takes a step of the shared unknowns that is already known, or solves if that fails."""
        trial = self.settle(state._replace(x=(state.x + np.nan_to_num(change)) * (prior > 0)))
        trial = self._on_valley_floor(trial, change, prior)
        if self.cost(trial) < (1 + SETTLED) * self.cost(state):
            return trial
        return self.solve(state._replace(x=state.x * (prior > 0)), prior).state

    def _linearised(self, state: Estimate, prior: Array) -> NormalEquations:
        free = prior > 0
        return self.equations(state, free).with_prior(state.x[free], prior[free])

    def _stepped(self, state: Estimate, step: Step, prior: Array) -> Estimate:
        change = np.zeros(len(prior))
        change[prior > 0] = step.shared
        state = self._moved(state, step.local)._replace(x=state.x + change)
        return self._on_valley_floor(state, change, prior)

    def _on_valley_floor(self, state: Estimate, change: Array, prior: Array) -> Estimate:
        focal_px = min(self.layout.parameters.start.camera.focal_px)
        if not np.linalg.norm(change[CENTER]) > STRAIGHT_RAD * focal_px:
            return state
        prior = prior.copy()
        prior[CENTER] = 0.0
        return self._stepped(state, self._linearised(state, prior).step(), prior)

    def cost(self, state: Estimate, prior: Array | None = None) -> float:
        errors = (self.residuals_px(state) / self.noise_px[:, None])[self.used]
        strain = 0.0 if prior is None else np.sum((state.x[prior > 0] / prior[prior > 0]) ** 2)
        return float(np.sum(np.abs(errors) ** 2) + np.sum(self._sweep_errors(state) ** 2) + strain)

    def equations(
        self, state: Estimate, columns: Array, extra: Array | None = None
    ) -> NormalEquations:
        """For the shared unknowns that `columns` marks, and then `extra`'s (frames, 2 leds, n)."""
        total, blocks = np.zeros(()), []
        for _, shared, own in self.rows(state, columns, extra):
            flat = shared.reshape(-1, shared.shape[2])
            total = total + flat.T @ flat
            across = own.swapaxes(1, 2)
            blocks.append((across @ own, across @ shared))
        information, sums = (np.concatenate(part) for part in zip(*blocks, strict=True))
        local = self._with_sweep_prior(state, information, sums[..., -1])
        return NormalEquations(
            total[:-1, :-1], total[-1, :-1], Blocks(local[0], sums[..., :-1], local[1])
        )

    def rows(
        self, state: Estimate, columns: Array, extra: Array | None = None
    ) -> Iterator[tuple[slice, Array, Array]]:
        """A few frames at a time, in sigmas: (frames, 2 leds, n) derivatives by the shared
        unknowns of `equations`, with the residuals as a last column; and by the frame's own."""
        layout, (frames, leds) = self.layout, self.spots_px.shape
        x = state.x[layout.rig]
        geometry = layout.parameters.geometry(x)
        chain = layout.parameters.chain(x)[:, columns[layout.rig]]
        by_leds = chain[SHARED.stop :].reshape(leds, 3, -1)
        waves = columns[layout.field].reshape(2, -1)
        weights, shares = self._weights(), np.tile(self._row_shares(), 2)
        errors = np.nan_to_num(stacked(self.residuals_px(state))) * weights
        for first in range(0, frames, size := CHUNK_SPOTS // (2 * leds)):
            part = slice(first, first + size)
            flat = by_frame(
                derivatives(geometry, *self.take(part)._pose(state.take(part)))
            ).swapaxes(1, 2)
            flat = flat * weights[part, :, None]
            count = len(flat)
            own_place = flat[..., BY_LED].reshape(2 * count, leds, 3).swapaxes(0, 1) @ by_leds
            shared = [own_place.swapaxes(0, 1).reshape(count, 2 * leds, -1)]
            shared[0] += flat[..., SHARED] @ chain[SHARED]
            by_sweep = flat[..., BY_TURN] * shares[part, :, None]
            if columns[layout.readout]:
                shared.append(by_sweep @ self.rates_rad_s[part, :, None])
            heights = (
                layout.waves.at(self.spots_px[part])
                if waves.any()
                else np.empty((count, leds, waves.shape[1]))
            )
            for axis, chosen in enumerate(waves):
                half = slice(axis * leds, (axis + 1) * leds)
                shared.append(np.zeros((count, 2 * leds, chosen.sum())))
                shared[-1][:, half] = heights[..., chosen] * weights[part, half, None]
            if columns[layout.drift].any():
                by_drift = self.drift_shapes[part, None, :, None] * flat[..., None, BY_PIVOT]
                shared.append(by_drift.reshape(count, 2 * leds, -1)[..., columns[layout.drift]])
            if extra is not None:
                shared.append(extra[part] * weights[part, :, None])
            own = self._own(flat[..., BY_TURN], by_sweep, part)
            yield part, np.concatenate([*shared, errors[part, :, None]], axis=2), own

    def settle(self, state: Estimate, steps: int = 2) -> Estimate:
        """Refits each frame's own unknowns to all its spots, used or not, under a robust loss."""
        geometry = self.layout.parameters.geometry(state.x[self.layout.rig])
        by_turn = by_frame(pose_derivatives(geometry, state.attitudes)[:3]).swapaxes(1, 2)
        rows = self._own(by_turn, by_turn * np.tile(self._row_shares(), 2)[..., None], slice(None))
        for _ in range(steps):
            errors_px = self.residuals_px(state)
            scale_px = frame_noise_px(errors_px, self.noise_px)[:, None]
            weights = np.nan_to_num(cauchy(np.abs(errors_px / scale_px) ** 2, ROBUST_SIGMAS)[1])
            across = rows.swapaxes(1, 2) * np.tile(weights / scale_px**2, 2)[:, None]
            pull = across @ np.nan_to_num(stacked(errors_px))[..., None]
            information, gradient = self._with_sweep_prior(state, across @ rows, pull[..., 0])
            state = self._moved(state, -(invert(information) @ gradient[..., None])[..., 0])
        return state

    # A frame's last three unknowns are its sweep over that sweep's sigma.

    def _own(self, by_turn: Array, by_sweep: Array, part: slice) -> Array:
        if not self.sweep_sigma_rad.any():
            return by_turn
        return np.concatenate([by_turn, by_sweep * self.sweep_sigma_rad[part, None, None]], axis=2)

    def _sweep_errors(self, state: Estimate) -> Array:
        sigma_rad = np.where(self.sweep_sigma_rad > 0, self.sweep_sigma_rad, np.inf)
        return np.asarray(state.sweeps_rad / sigma_rad[:, None])

    def _with_sweep_prior(
        self, state: Estimate, information: Array, gradient: Array
    ) -> tuple[Array, Array]:
        if self.sweep_sigma_rad.any():
            information[:, 3:, 3:] += np.eye(3)
            gradient[:, 3:] += self._sweep_errors(state)
        return information, gradient

    def _moved(self, state: Estimate, own: Array) -> Estimate:
        change_rad = own[:, 3:] * self.sweep_sigma_rad[:, None] if own.shape[1] > 3 else 0.0
        attitudes = turn_matrices(own[:, :3]) @ state.attitudes
        return Estimate(state.x, attitudes, state.sweeps_rad + change_rad)

    def _pose(self, state: Estimate) -> tuple[Array, Array, Array | None]:
        """As `pixels` takes it."""
        readout_s, turns_rad = self.layout.readout_s(state.x), None
        sweeps_rad = readout_s * self.rates_rad_s + state.sweeps_rad
        if sweeps_rad.any():
            shares, bends_rad = self._row_shares(), readout_s**2 / 2 * self.rates_rad_s2
            turns_rad = (sweeps_rad.T[..., None] + bends_rad.T[..., None] * shares) * shares
        return state.attitudes, self.drift_m(state.x), turns_rad

    def _weights(self) -> Array:
        return np.tile(self.used / self.noise_px[:, None], 2)

    def _row_shares(self) -> Array:
        return row_shares(self.layout.parameters.start.camera, self.spots_px)
