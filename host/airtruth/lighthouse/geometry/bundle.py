"""Fits the stations' poses, and the deck's pose in every sample, to the samples' angles.

A sweep's four angles are used as their mean, which places the deck, and three contrasts, which
give its attitude and range. The two have very different errors: see `weights`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Floats
from airtruth.least_squares import Blocks, Minimum, NormalEquations, Step, cauchy, minimise
from airtruth.rotations import turn_matrices
from airtruth_models.lighthouse import sweep as model
from airtruth_models.lighthouse.factory import ray
from airtruth_models.lighthouse.system import MAX_STATIONS

from ..arrays import TRIG
from ..config import Config
from .deck import Deck
from .samples import Samples

ROBUST_SIGMAS = 3.0


@dataclass(frozen=True)
class Scene:
    """Rotations lead to the world. Stations are indexed by id, present or not."""

    origins_m: Floats
    rotations: Floats
    positions_m: Floats
    attitudes: Floats

    def transformed(self, rotation: Floats, centre_m: Floats, scale: float = 1.0) -> "Scene":
        """In the frame whose points are scale · rotation · (point - centre_m)."""
        return Scene(
            scale * (self.origins_m - centre_m) @ rotation.T,
            rotation @ self.rotations,
            scale * (self.positions_m - centre_m) @ rotation.T,
            rotation @ self.attitudes,
        )


@dataclass(frozen=True)
class Sigmas:
    """Both are (view, 1, contrast). An outlier is judged alone, and then weighted in its crowd."""

    alone_rad: Floats
    crowded_rad: Floats


class Bundle:
    def __init__(self, config: Config, samples: Samples) -> None:
        """Of the configuration, only the generation and the sensors count."""
        self.generation, self.deck = config.generation, Deck(config.sensors_m)
        self.samples = samples
        self.stations = samples.stations()
        self.free = np.arange(6 * len(self.stations)) >= 6
        self._column = np.searchsorted(self.stations, samples.station)

    def residuals(self, scene: Scene) -> Floats:
        """Predicted less measured: (view, sweep, contrast)."""
        predicted = self._predict(scene, False)[0]
        return np.asarray((predicted - self.samples.angles_rad) @ self.deck.contrasts.T)

    def solve(
        self,
        scene: Scene,
        sigmas: Sigmas,
        iterations: int,
        leeway: Floats | None = None,
        home: Scene | None = None,
    ) -> Minimum[Scene]:
        """The first station is held, and the deck's size sets the scale. Or else `leeway` says how
        far each station may stray from `home`: (station, 6) sigmas, zero to hold it."""
        free = self.free if leeway is None else leeway.ravel() > 0
        prior = np.where(free, np.inf if leeway is None else leeway.ravel(), np.inf)
        alone = sigmas.alone_rad
        share = (alone / sigmas.crowded_rad) ** 2

        def robust(residuals: Floats) -> tuple[Floats, Floats]:
            return cauchy((residuals / alone) ** 2, ROBUST_SIGMAS)

        def strayed(state: Scene) -> Floats:
            return np.zeros(len(free)) if home is None else self.changes(home, state).ravel()

        def cost(state: Scene) -> float:
            total = float(np.sum(share * robust(self.residuals(state))[0]))
            total += float(np.sum((strayed(state) / prior) ** 2))
            return total if math.isfinite(total) else math.inf

        def linearise(state: Scene) -> NormalEquations:
            residuals = self.residuals(state)
            weights = share * robust(residuals)[1] / alone**2
            return self._equations(state, residuals, weights).with_prior(strayed(state), prior)

        with np.errstate(invalid="ignore", divide="ignore"):
            return minimise(
                scene,
                cost,
                linearise,
                self.move,
                free=free,
                max_iterations=iterations,
                tolerance=1e-5,
            )

    def move(self, scene: Scene, step: Step) -> Scene:
        """Each pose moves by a shift and then a turn, both along the world's axes."""
        shared = np.zeros((MAX_STATIONS, 6))
        shared[self.stations] = step.shared.reshape(-1, 6)
        return Scene(
            scene.origins_m + shared[:, :3],
            turn_matrices(shared[:, 3:]) @ scene.rotations,
            scene.positions_m + step.local[:, :3],
            turn_matrices(step.local[:, 3:]) @ scene.attitudes,
        )

    def changes(self, old: Scene, new: Scene) -> Floats:
        """Each station's shift and turn."""
        turns = Rotation.from_matrix(new.rotations @ old.rotations.swapaxes(1, 2)).as_rotvec()
        return np.hstack([new.origins_m - old.origins_m, turns])[self.stations]

    def place_decks(self, origins_m: Floats, rotations: Floats) -> Scene:
        """Each sample's pose from two or more views, without iteration."""
        samples = self.samples
        origin_m = origins_m[samples.station]
        rays = np.einsum("vij,vj->vi", rotations[samples.station], self.directions())
        across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
        positions_m = self._solve_by_sample(across, across @ origin_m[:, :, None])[..., 0]
        level = np.tile(np.eye(3), (len(samples), 1, 1))
        scene = Scene(origins_m, rotations, positions_m, level)
        gradients = self._predict(scene, True)[1].mean(axis=2).swapaxes(1, 2)
        axes = self._solve_by_sample(
            gradients @ gradients.swapaxes(1, 2), gradients @ self.slopes()
        )
        return replace(scene, attitudes=attitudes_from_axes(axes))

    def directions(self) -> Floats:
        """Unit vectors to the deck's centre, in station axes."""
        rays = np.stack(ray(self.generation, self.samples.angles_rad.mean(axis=2).T, TRIG), axis=1)
        return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))

    def slopes(self) -> Floats:
        """How each sweep's angle grows along the deck's x and y: (view, sweep, 2), in rad/m."""
        return self.deck.slopes(self.samples.angles_rad)

    def _solve_by_sample(self, matrices: Floats, sides: Floats) -> Floats:
        total = self._by_sample(np.nan_to_num(matrices)) + 1e-9 * np.eye(3)
        return np.asarray(np.linalg.solve(total, self._by_sample(np.nan_to_num(sides))), float)

    def _by_sample(self, values: Floats) -> Floats:
        total = np.zeros((len(self.samples), *values.shape[1:]))
        np.add.at(total, self.samples.sample, values)
        return total

    def _predict(self, scene: Scene, with_gradients: bool) -> tuple[Floats, Floats, Floats]:
        """Angles (view, sweep, sensor); their world gradients; and the sensors from the deck."""
        samples = self.samples
        arms_m = self.deck.arms_m @ scene.attitudes[samples.sample].swapaxes(1, 2)
        deck_m = scene.positions_m[samples.sample] - scene.origins_m[samples.station]
        rotation = scene.rotations[samples.station]
        angles, gradients = plane_angles(
            self.generation, (deck_m[:, None] + arms_m) @ rotation, with_gradients
        )
        if with_gradients:
            gradients = gradients @ rotation.swapaxes(1, 2)[:, None]
        return angles, gradients, arms_m

    def _equations(self, scene: Scene, residuals: Floats, weights: Floats) -> NormalEquations:
        samples, count = self.samples, len(self.stations)
        _, gradients, arms_m = self._predict(scene, True)
        deck_m = scene.positions_m[samples.sample] - scene.origins_m[samples.station]
        by_turn = np.cross(arms_m[:, None], gradients)
        by_station_turn = by_turn + np.cross(deck_m[:, None, None], gradients)
        columns = np.concatenate([gradients, by_turn, -gradients, -by_station_turn], axis=3)
        jacobian = np.nan_to_num(self.deck.contrasts @ columns).reshape(-1, 8, 12)
        weighted = jacobian.swapaxes(1, 2) * weights.reshape(-1, 1, 8)
        information, gradient = (
            weighted @ jacobian,
            (weighted @ residuals.reshape(-1, 8, 1))[..., 0],
        )

        shared, pull = np.zeros((count, 6, count, 6)), np.zeros((count, 6))
        for column in range(count):
            own = self._column == column
            shared[column, :, column] = information[own, 6:, 6:].sum(axis=0)
            pull[column] = gradient[own, 6:].sum(axis=0)
        coupling = np.zeros((len(samples), 6, count, 6))
        coupling[samples.sample, :, self._column] = information[:, :6, 6:]
        blocks = Blocks(
            self._by_sample(information[:, :6, :6]),
            coupling.reshape(len(samples), 6, -1),
            self._by_sample(gradient[:, :6]),
        )
        return NormalEquations(shared.reshape(6 * count, -1), pull.ravel(), blocks)


def plane_angles(generation: int, points_m: Floats, with_gradients: bool) -> tuple[Floats, Floats]:
    """For (n, k, 3) points in station axes: angles (n, sweep, k), and gradients along one more."""
    angles, gradients = [], []
    for sweep in (0, 1):
        rotor_m = model.to_rotor(generation, sweep, np.moveaxis(points_m, 2, 0))
        tan_tilt = math.tan(model.plane_tilt(generation, sweep))
        angles.append(model.plane_angle(rotor_m, tan_tilt, TRIG))
        if with_gradients:
            with np.errstate(invalid="ignore", divide="ignore"):
                in_rotor = model.plane_gradient(rotor_m, tan_tilt)
            gradients.append(np.stack(model.from_rotor(generation, sweep, in_rotor), axis=2))
    return np.stack(angles, axis=1), np.stack(gradients, axis=1) if gradients else np.zeros(0)


def attitudes_from_axes(axes: Floats) -> Floats:
    """The nearest rotations to (n, 3, 2) estimates of the deck's x and y axes."""
    left, _, right = np.linalg.svd(axes, full_matrices=False)
    x, y = np.moveaxis(left @ right, 2, 0)
    return np.stack([x, y, np.cross(x, y)], axis=2)
