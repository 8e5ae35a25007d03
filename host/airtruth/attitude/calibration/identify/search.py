"""The poses that might explain one frame, when the rig is only roughly known.

Seen along the line to the pivot, a yaw, a wrong distance and a wrong pivot only turn, scale and
slide the picture. So the layout is drawn once for each of a grid of tilts, and two spots taken for
two LEDs give the rest, as spot = a * LED + b in complex numbers.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.calibration.parameters import Geometry
from airtruth.attitude.calibration.projection import C_FROM_N, as_complex, rays
from airtruth.rotations import turn_matrices

from .poses import Poses, Tolerance

TILT_STEP_RAD = math.radians(11)
# Guesses tried in a frame: at least this many pairs of spots, and more while it is cheap.
LEAST_PAIRS, MOST_PAIRS, ENOUGH_GUESSES = 6, 80, 5000
# Every guess is judged on a few LEDs, and the best on all.
FIRST_LEDS, SHORTLIST = 14, 400
MAP_CELLS = 256


class Search:
    def __init__(self, geometry: Geometry, max_tilt_rad: float, tolerance: Tolerance) -> None:
        self._geometry = geometry
        self._distance_m = float(np.linalg.norm(geometry.pivot_m))
        axis = geometry.pivot_m / self._distance_m
        aside_rad = math.acos(min(axis[2], 1.0))
        turn_rad = np.cross([0, 0, 1], axis) / np.sinc(aside_rad / np.pi)
        self._camera_from_view = Rotation.from_rotvec(turn_rad).as_matrix()
        self._min_cos_tilt = math.cos(min(max_tilt_rad + TILT_STEP_RAD, math.pi))

        self._tilts = _tilt_grid(min(max_tilt_rad + aside_rad, math.pi))
        x, y, z = np.moveaxis(self._tilts @ geometry.leds_m.T, 1, 0)
        self._pictures = ((x - 1j * y) / (self._distance_m - z)).astype(np.complex64)
        first, second = np.nonzero(~np.eye(len(geometry.leds_m), dtype=bool))
        chords = (self._pictures[:, second] - self._pictures[:, first]).ravel()
        order = np.argsort(np.abs(chords))
        self._chords, self._lengths = chords[order], np.abs(chords[order])
        self._tilt = order // len(first)
        self._starts = self._pictures[self._tilt, first[order % len(first)]]

        self._radius = float(self._pictures.std(axis=1).max())
        self._sigma = 1.3 * tolerance.spot_px / min(geometry.camera.focal_px)
        self._reach = 3.5 * tolerance.pivot_m / self._distance_m
        self._stretch = 1.06 + 1.7 * tolerance.pivot_m / self._distance_m
        self._rng = np.random.default_rng(0)

    def poses(self, spots_px: Array, count: int) -> Poses:
        """Up to `count` distinct guesses for each row of spots."""
        seen = rays(self._geometry.camera, spots_px) @ self._camera_from_view
        points = as_complex(seen / seen[..., 2:]).astype(np.complex64)
        limit = self._stretch * np.abs(self._pictures).max() + self._reach
        guesses = [self._best(row[np.abs(row) < limit], count) for row in points]
        frame = np.repeat(np.arange(len(guesses)), [len(guess[0]) for guess in guesses])
        tilt, a, b = (np.concatenate(part) for part in zip(*guesses, strict=True))
        if not len(frame):
            return Poses(frame, np.empty((0, 3, 3)), np.empty((0, 3)))
        to_pivot = np.column_stack([b.real, b.imag, np.ones(len(b))]) @ self._camera_from_view.T
        pivots_m = to_pivot * (self._distance_m / np.abs(a))[:, None]
        return Poses(frame, self._attitudes(tilt, a), pivots_m - self._geometry.pivot_m)

    def _attitudes(self, tilt: Array, a: Array) -> Array:
        yaws = turn_matrices(np.outer(-np.angle(a), [0, 0, 1]))
        aside = self._camera_from_view * np.outer(C_FROM_N, C_FROM_N)
        return np.asarray(aside @ yaws @ self._tilts[tilt])

    def _best(self, points: Array, count: int) -> tuple[Array, Array, Array]:
        tilt, a, b = self._guesses(points)
        if not len(tilt):
            return tilt, a, b
        odds = _OddsMap(points, self._sigma)
        few = self._rng.permutation(self._pictures.shape[1])[:FIRST_LEDS]
        for pictures in (self._pictures[:, few], self._pictures):
            scores = odds.total(pictures[tilt], a, b)
            best = np.argsort(-scores)[: max(SHORTLIST, 10 * count)]
            tilt, a, b = tilt[best], a[best], b[best]
        centres = (a * self._pictures.mean(axis=1)[tilt] + b - b[0]) / (0.3 * self._radius)
        cells = np.rint([np.angle(a / a[0]) / 0.2, centres.real, centres.imag])
        allowed = np.flatnonzero(self._attitudes(tilt, a)[:, 2, 2] >= self._min_cos_tilt)
        firsts = np.unique(([1e6, 1e3, 1] @ cells)[allowed], return_index=True)[1]
        best = allowed[np.sort(firsts)[:count]]
        return tilt[best], a[best], b[best]

    def _guesses(self, points: Array) -> tuple[Array, Array, Array]:
        """The tilt, a and b for pairs of spots that are far apart, against all pairs of LEDs."""
        first, second = np.triu_indices(len(points), 1)
        lengths = np.abs(points[second] - points[first])
        # The very longest pairs are likelier to hold a ghost, and all share the same few spots.
        merit = np.minimum(lengths / self._radius, 1.6) + self._rng.uniform(0, 0.5, len(lengths))
        possible = (lengths > 0.2 * self._radius) & (lengths < self._stretch * self._lengths[-1])
        order = np.argsort(-merit)
        parts = [(self._tilt[:0], points[:0], points[:0])]
        total = 0
        for tried, pair in enumerate(order[possible[order]][:MOST_PAIRS]):
            if tried >= LEAST_PAIRS and total >= ENOUGH_GUESSES:
                break
            bounds = np.array([1 / self._stretch, self._stretch]) * lengths[pair]
            bounds += [-self._sigma, self._sigma]
            fitting = slice(*np.searchsorted(self._lengths, bounds.astype(np.float32).clip(1e-9)))
            a = (points[second[pair]] - points[first[pair]]) / self._chords[fitting]
            b = points[first[pair]] - a * self._starts[fitting]
            near = np.abs(b) < self._reach
            parts.append((self._tilt[fitting][near], a[near], b[near]))
            total += int(near.sum())
        tilt, a, b = (np.concatenate(part) for part in zip(*parts, strict=True))
        return tilt, a, b


class _OddsMap:
    """A raster of the log odds that an LED predicted there is one of the spots."""

    def __init__(self, points: Array, sigma: float) -> None:
        self._corner = complex(points.real.min(), points.imag.min()) - 5 * sigma * (1 + 1j)
        size = max(np.ptp(points.real), np.ptp(points.imag)) + 10 * sigma
        self._cells = int(min(MAP_CELLS, 2.5 * size / sigma))
        self._scale = float(self._cells / size)
        centres, local = (np.arange(self._cells) + 0.5) / self._scale, points - self._corner
        x, y = (
            np.exp(-0.5 * np.minimum((centres - along[:, None]) / sigma, 9).clip(-9) ** 2)
            for along in (local.real, local.imag)
        )
        self._odds = np.log1p(12 * np.minimum(x.T @ y, 1)).astype(np.float32).ravel()

    def total(self, pictures: Array, a: Array, b: Array) -> Array:
        offsets = ((b - self._corner) * self._scale).astype(np.complex64)
        places = np.ascontiguousarray(pictures * (a * self._scale)[:, None] + offsets[:, None])
        cells = places.view(np.float32).clip(0, self._cells - 1).astype(np.int32)
        return np.asarray(self._odds.take(cells[:, ::2] * self._cells + cells[:, 1::2]).sum(axis=1))


def _tilt_grid(max_tilt_rad: float) -> Array:
    """Tilts without yaw, spread evenly over a cap as the seeds of a sunflower are."""
    height = 1 - math.cos(max_tilt_rad)
    index = np.arange(math.ceil(2 * math.pi * height / TILT_STEP_RAD**2) + 1)
    tilt_rad, heading = np.arccos(1 - height * index / len(index)), 2.399963 * index
    axes = np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    return turn_matrices(tilt_rad[:, None] * axes)
