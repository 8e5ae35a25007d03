"""Finds planes among unlabelled returns, and says which return lies on which. It is seeded."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from airtruth.arrays import Flags, Floats, Integers
from airtruth.lidar.sources.returns import Returns
from airtruth_models.lidar.mount import Mount

from .planes import MIN_COSINE, Noise, Planes, dot, fit_plane
from .stops import Stops

NO_PLANE = -1
MAX_PLANES = 24  # in each frame

_MIN_POINTS, _MIN_SHARE = 40, 0.008
# A plane is at least this wide, as a standard deviation; one scan line is no plane.
_MIN_WIDTH_M = 0.08
_CELL_M, _NEIGHBOURS = 0.1, 14
# The share of a neighbourhood's spread that may lie along the normal.
_MAX_THICKNESS = 0.1
# The sizes of the search, and the limits above, were tuned on simulated and real rooms.
_TRIALS, _JUDGES, _MAX_FAILURES = 120, 1500, 4
_GATE_SIGMAS = 4.0
_MAX_UPRIGHT_Z = 0.9
# With more than this share of the returns behind it, a plane is no outer wall.
_MAX_BEHIND_WALL = 0.02
_OVERLAP_M = 0.5
# In widths of the gate: the tails of a thick wall must not pass for more walls.
_MARGIN = 1.5
# A surface has most of the returns within two gates within one. A slice of a solid has half.
_MIN_CORE_SHARE = 0.7
_PARALLEL_COSINE = 0.99


@dataclass(frozen=True)
class Gate:
    """How far from a plane its returns may lie: by noise, or while the mount is in doubt."""

    noise: Noise
    slack_m: float = 0.0
    slack_rad: float = 0.0

    def width_m(self, cosines: Floats, ranges_m: Floats) -> Floats:
        slack_m = self.slack_m + self.slack_rad * ranges_m
        return np.maximum(_GATE_SIGMAS * self.noise.sigmas_m(cosines, ranges_m), slack_m)


@dataclass(frozen=True)
class Scene:
    """Returns placed in the world. `shapes` (9, n) are local covariances with a trace of 1."""

    origins_m: Floats
    directions: Floats
    points_m: Floats
    ranges_m: Floats
    frames: Integers
    shapes: Floats

    @classmethod
    def of(cls, mount: Mount, stops: Stops, returns: Returns, rough: bool) -> Self:
        """A `rough` mount sets the stops and the layers apart, so their shapes are kept apart."""
        origins_m, directions = stops.beams(mount, returns)
        points_m = origins_m + returns.range_m * directions
        keys = [returns.stop, returns.layer] if rough else [returns.frame]
        groups = number_rows(np.array(keys))
        shapes = np.empty((9, len(returns)))
        for rows in np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1]):
            shapes[:, rows] = _shapes(points_m[:, rows])
        return cls(origins_m, directions, points_m, returns.range_m, returns.frame, shapes)

    def __len__(self) -> int:
        return len(self.ranges_m)

    def __getitem__(self, rows: Flags | Integers) -> Self:
        return type(self)(*(column[..., rows] for column in vars(self).values()))

    def planes(self, labels: Integers) -> Planes:
        return Planes.through(self.points_m, self.origins_m, labels)

    def misfits(self, planes: Planes, gate: Gate) -> Floats:
        """Distances in widths of the gate, (k, n); infinite where the surface lies another way."""
        normals = planes.normals.T
        cosines = -normals @ self.directions
        distances_m = normals @ self.points_m - dot(planes.normals, planes.centers_m)[:, None]
        thickness = (normals[:, :, None] * normals[:, None, :]).reshape(-1, 9) @ self.shapes
        aligned = (cosines > MIN_COSINE) & (thickness < _MAX_THICKNESS)
        return np.where(aligned, abs(distances_m) / gate.width_m(cosines, self.ranges_m), np.inf)


def number_rows(keys: Integers) -> Integers:
    """Numbers the distinct columns of `keys` from 0."""
    order = np.lexsort(keys)
    numbers = np.empty(keys.shape[1], np.intp)
    numbers[order] = np.concatenate([[0], np.cumsum(np.diff(keys[:, order]).any(axis=0))])
    return numbers


def number_tiles(places: Floats, labels: Integers) -> Integers:
    """Numbers the unit squares of each plane."""
    return number_rows(np.vstack([np.floor(places).astype(np.intp), labels]))


def find_labels(scene: Scene, gate: Gate) -> Integers:
    """Each return's plane, the largest first, or NO_PLANE. No plane spans two frames."""
    labels = np.full(len(scene), NO_PLANE)
    for frame in np.unique(scene.frames):
        rows = np.flatnonzero(scene.frames == frame)
        part = scene[rows]
        if planes := _search(part, gate):
            found = _assign(part, planes, gate)
            labels[rows] = np.where(found == NO_PLANE, NO_PLANE, found + labels.max() + 1)
    return _by_size(labels)


def assign_labels(scene: Scene, planes: Planes, frames: Integers, gate: Gate) -> Integers:
    """As `find_labels`, for planes that are known, each in its frame."""
    labels = np.full(len(scene), NO_PLANE)
    for frame in np.unique(frames):
        rows, own = np.flatnonzero(scene.frames == frame), np.flatnonzero(frames == frame)
        found = _assign(scene[rows], Planes(planes.normals[:, own], planes.centers_m[:, own]), gate)
        labels[rows] = np.where(found == NO_PLANE, NO_PLANE, own[found])
    return _by_size(labels)


def untie_furniture(scene: Scene, labels: Integers, stops: Integers, gate: Gate) -> Integers:
    """Gives an upright plane inside the room a label for each group of stops that overlap on it.

    Two stops that see two cupboards nearly in line would else be moved to put them in line.
    """
    labels, planes = labels.copy(), scene.planes(labels)
    for label in np.flatnonzero(abs(planes.normals[2]) < _MAX_UPRIGHT_Z):
        rows = np.flatnonzero(labels == label)
        depths_m = -planes.distances_m(scene.points_m, np.full(len(scene), label))
        behind = depths_m > gate.width_m(np.ones(len(scene)), scene.ranges_m)
        if behind[scene.frames == scene.frames[rows[0]]].mean() > _MAX_BEHIND_WALL:
            along_m = planes.along_m(scene.points_m[:, rows], labels[rows])
            tiles = number_tiles(along_m / _OVERLAP_M, labels[rows])
            seen = sparse.csr_array((np.ones(len(rows)), (stops[rows], tiles)))
            groups = connected_components(seen @ seen.T, directed=False)[1]
            labels[rows] = labels.max() + 1 + groups[stops[rows]]
    return _by_size(labels)


def _shapes(points_m: Floats) -> Floats:
    """Taken over cells, so that dense returns do not shrink a neighbourhood into the noise."""
    cells = number_rows(np.floor(points_m / _CELL_M).astype(np.intp))
    centers_m = np.array([np.bincount(cells, axis) for axis in points_m]).T
    centers_m = centers_m / np.bincount(cells)[:, None]
    count = min(_NEIGHBOURS, len(centers_m))
    near_m = centers_m[KDTree(centers_m).query(centers_m, count)[1].reshape(-1, count)]
    near_m -= near_m.mean(axis=1, keepdims=True)
    shapes = (near_m.transpose(0, 2, 1) @ near_m).reshape(-1, 9) + 1e-12 * np.eye(3).ravel()
    return np.asarray((shapes / shapes[:, ::4].sum(axis=1, keepdims=True))[cells].T)


def _search(scene: Scene, gate: Gate) -> Planes | None:
    """Takes the best supported plane out of the scene, again and again."""
    rng = np.random.default_rng(0)
    needed = max(_MIN_POINTS, _MIN_SHARE * len(scene))
    found: list[Planes] = []
    failures = 0
    while len(scene) >= needed and len(found) < MAX_PLANES and failures < _MAX_FAILURES:
        trials = _trials(rng, scene)
        judges = scene[rng.permutation(len(scene))[:_JUDGES]]
        best = np.maximum(1 - judges.misfits(trials, gate) ** 2, 0).sum(axis=1).argmax()
        plane = _refined(
            scene, Planes(trials.normals[:, [best]], trials.centers_m[:, [best]]), gate
        )
        misfits = scene.misfits(plane, gate)[0]
        inside = misfits < 1
        if inside.sum() >= needed and _is_surface(scene.points_m[:, inside], misfits):
            found.append(plane)
            scene = scene[misfits > _MARGIN]
        else:
            failures += inside.sum() < needed
            scene = scene[~inside]
    if not found:
        return None
    return Planes(np.hstack([p.normals for p in found]), np.hstack([p.centers_m for p in found]))


def _trials(rng: np.random.Generator, scene: Scene) -> Planes:
    """Half follow a neighbourhood. Half join three points, for scan lines that lie far apart."""
    seeds = scene[rng.integers(len(scene), size=_TRIALS)]
    normals = np.linalg.eigh(seeds.shapes.T.reshape(-1, 3, 3))[1][:, :, 0].T
    half = _TRIALS // 2
    sides_m = scene.points_m[:, rng.integers(len(scene), size=(half, 60))]
    sides_m -= seeds.points_m[:, :half, None]
    nearest = np.argsort(dot(sides_m, sides_m), axis=1)
    one_m, other_m = (sides_m[:, np.arange(half), nearest[:, rank]] for rank in (2, 4))
    normals[:, :half] = np.cross(one_m, other_m, axis=0) + 1e-12 * normals[:, :half]
    normals *= np.copysign(1 / np.linalg.norm(normals, axis=0), -dot(normals, seeds.directions))
    return Planes(normals, seeds.points_m)


def _refined(scene: Scene, plane: Planes, gate: Gate) -> Planes:
    for _ in range(6):
        inside = scene.misfits(plane, gate)[0] < 1
        if inside.sum() < 3:
            break
        normal, center_m = fit_plane(scene.points_m[:, inside], scene.origins_m[:, inside])
        plane = Planes(normal[:, None], center_m[:, None])
    return plane


def _is_surface(points_m: Floats, misfits: Floats) -> bool:
    """Wide enough, and no mere slice of something thick or curved."""
    wide = np.linalg.eigvalsh(np.cov(points_m))[1] > _MIN_WIDTH_M**2
    return bool(wide and (misfits < 1).sum() > _MIN_CORE_SHARE * (misfits < 2).sum())


def _assign(scene: Scene, planes: Planes, gate: Gate) -> Integers:
    misfits = scene.misfits(planes, gate)
    labels, columns = misfits.argmin(axis=0), np.arange(len(scene))
    inside = misfits[labels, columns] < 1
    if not gate.slack_m:
        # A beam that meets two planes at nearly one range would be given to either by its noise,
        # which biases both. Its foreseen point does not depend on that noise.
        cosines = np.maximum(-dot(planes.normals[:, labels], scene.directions), MIN_COSINE)
        ranges_m = scene.ranges_m + planes.distances_m(scene.points_m, labels) / cosines
        foreseen_m = scene.origins_m + ranges_m * scene.directions
        for label in range(len(planes)):
            normal = planes.normals[:, label]
            apart_m = abs(normal @ foreseen_m - normal @ planes.centers_m[:, label])
            near = apart_m < _MARGIN * gate.width_m(normal @ scene.directions, ranges_m)
            # The larger plane comes first, and keeps its returns from one that is nearly the same.
            same = (normal @ planes.normals > _PARALLEL_COSINE)[labels] & (labels <= label)
            inside &= ~near | same
    return np.where(inside, labels, NO_PLANE)


def _by_size(labels: Integers) -> Integers:
    """Renumbered from the largest plane, without those that have too few returns."""
    counts = np.bincount(labels + 1)[1:]
    numbers = np.argsort(np.argsort(-counts, kind="stable"))
    return np.append(np.where(counts >= _MIN_POINTS, numbers, NO_PLANE), NO_PLANE)[labels]
