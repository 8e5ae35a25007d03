"""Station poses from nothing.

One view gives the deck's pose as seen by its station, but for a mirror image about the line of
sight. So a sample offers four rotations between two stations. Those that many samples agree on are
each refined against all the angles, and only a clear winner is taken.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Floats
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.system import MAX_STATIONS

from ..config import Config
from . import weights
from .bundle import Bundle, attitudes_from_axes, plane_angles
from .samples import Samples

_PAIR_SAMPLES = 60
_HYPOTHESES = 4
_ALIKE_RAD = np.radians(15)
_CLEAR_COST = 10.0
_PLACE_RAD = 0.05  # directions closer than this count as one place


def first_guess(config: Config, samples: Samples) -> tuple[Floats, Floats]:
    """Origins and rotations by station id, in the frame of the first station."""
    origins_m, rotations = np.zeros((MAX_STATIONS, 3)), np.tile(np.eye(3), (MAX_STATIONS, 1, 1))
    for placed, new in _links(samples):
        pair = samples.keeping(np.isin(samples.station, (placed, new))).thinned(_PAIR_SAMPLES)
        origin_m, rotation = _relative_pose(Bundle(config, pair))
        if new < placed:
            origin_m, rotation = -rotation.T @ origin_m, rotation.T
        origins_m[new] = origins_m[placed] + rotations[placed] @ origin_m
        rotations[new] = rotations[placed] @ rotation
    return origins_m, rotations


def deck_poses(bundle: Bundle) -> tuple[Floats, Floats]:
    """In each view's station axes: positions (view, 3), and both attitudes (view, 2, 3, 3)."""
    sight = bundle.directions()
    gradients = plane_angles(bundle.generation, sight[:, None], True)[1][:, :, 0]
    # The parts of the deck's x and y axes across the line of sight, over the range.
    across = np.linalg.pinv(np.nan_to_num(gradients)) @ bundle.slopes()
    _, widths, right = np.linalg.svd(across, full_matrices=False)
    range_m = 1 / np.maximum(widths[:, :1], 1e-3)
    depth = np.sqrt(np.maximum(1 - (widths[:, 1:] * range_m) ** 2, 0)) * right[:, 1]
    flat, deep = across * range_m[:, None], sight[:, :, None] * depth[:, None]
    attitudes = [attitudes_from_axes(flat + sign * deep) for sign in (1, -1)]
    return sight * range_m, np.stack(attitudes, axis=1)


def _links(samples: Samples) -> list[tuple[int, int]]:
    """A tree of (placed, new) pairs, by way of those that share the most different places."""
    place = np.full((len(samples), MAX_STATIONS), np.nan)
    place[samples.sample, samples.station] = np.round(
        samples.angles_rad.mean(axis=2) / _PLACE_RAD
    ) @ [1, 1000]
    placed, waiting = samples.stations()[:1], samples.stations()[1:]
    both = np.isfinite(place[:, :, None] + place[:, None, :])
    shared = {
        (a, b): len(np.unique(place[both[:, a, b], a])) for a in samples.stations() for b in waiting
    }
    links = []
    while waiting:
        link = max(((a, b) for a in placed for b in waiting), key=shared.__getitem__)
        if not shared[link]:
            raise AirtruthError(
                f"The geometry cannot be fixed: station {waiting[0]} is never seen together with "
                f"station {' or '.join(map(str, sorted(placed)))}. Record in view of both."
            )
        links.append(link)
        placed.append(link[1])
        waiting.remove(link[1])
    return links


def _relative_pose(pair: Bundle) -> tuple[Floats, Floats]:
    """Of the station with the higher id, in the other's frame."""
    samples, (first, second) = pair.samples, pair.stations
    positions_m, attitudes = deck_poses(pair)
    by_sample = np.lexsort((samples.station, samples.sample))
    a, b = by_sample[0::2], by_sample[1::2]
    offers = attitudes[a][:, :, None] @ attitudes[b][:, None].swapaxes(3, 4)

    solutions = []
    for rotation in _consensus(Rotation.from_matrix(offers.reshape(-1, 3, 3))):
        origins_m, rotations = np.zeros((MAX_STATIONS, 3)), np.tile(np.eye(3), (MAX_STATIONS, 1, 1))
        origins_m[second] = np.median(positions_m[a] - positions_m[b] @ rotation.T, axis=0)
        rotations[second] = rotation
        scene = pair.place_decks(origins_m, rotations)
        scene = pair.solve(scene, weights.independent(samples, weights.ROUGH), 12).state
        scene = pair.place_decks(scene.origins_m, scene.rotations)
        best = pair.solve(scene, weights.independent(samples, weights.TYPICAL), 8)
        solutions.append((best.cost, best.state.origins_m[second], best.state.rotations[second]))
    (cost, origin_m, rotation), *others = sorted(solutions, key=lambda solution: solution[0])
    for other_cost, _, other in others:
        differs = Rotation.from_matrix(rotation.T @ other).magnitude() > _ALIKE_RAD
        if differs and other_cost < cost + _CLEAR_COST:
            raise AirtruthError(
                f"The geometry cannot be fixed: mirror images of stations {first} and {second} fit "
                "equally well. Add a log in which the deck moves widely, in view of both."
            )
    return origin_m, rotation


def _consensus(offers: Rotation) -> list[Floats]:
    """The distinct rotations that the most samples support. Each sample makes four offers."""
    q = offers.as_quat()
    apart_rad = 2 * np.arccos(np.minimum(np.abs(q @ q.T), 1))
    likeness = 1 / (1 + (apart_rad / _ALIKE_RAD) ** 2) ** 2
    support = likeness.reshape(len(q), -1, 4).max(axis=2).sum(axis=1)
    chosen: list[Floats] = []
    while len(chosen) < _HYPOTHESES and support.max() > 0:
        near = apart_rad[support.argmax()] < 1.5 * _ALIKE_RAD
        chosen.append(np.asarray(offers[near].mean(likeness[support.argmax(), near]).as_matrix()))
        support[near] = 0
    return chosen
