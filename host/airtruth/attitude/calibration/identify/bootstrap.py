"""Makes a rough rig good enough for the tracker, from a few unlabelled frames.

Each frame keeps several guesses at its pose. The rig is fitted to the clear winners, which sharpens
the choice in every frame, and so on until nothing changes.
"""

import math
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.calibration.batch import Batch, State
from airtruth.attitude.calibration.methods import fit_roughly
from airtruth.attitude.calibration.parameters import CENTER, PIVOT, Geometry, Parameters
from airtruth.attitude.calibration.residuals import robust_noise_px
from airtruth_models.rig import MIN_LEDS

from .matching import NONE, match_by_board, matched
from .poses import Poses, Tolerance, leaning_the_other_way, ranks, settle, transfer
from .search import Search

GUESSES, KEPT_GUESSES = 16, 6
MAX_ROUNDS = 9
# Log odds by which a pose must beat every other labelling of its frame.
CLEAR_MARGIN = 1.5
LEAST_EXPLAINED = 0.15
# A ruler does not tell how far the platform can tilt, or how level the camera is.
TILT_MARGIN_RAD = math.radians(8)


class Bootstrap(NamedTuple):
    state: State
    labelled_px: Array  # (frames of `state`, leds)
    noise_px: float
    share: float  # of the spots or the LEDs, whichever are fewer, that are explained

    def is_plausible(self, parameters: Parameters) -> bool:
        """Whether the tracker would accept the rig, and has a chance with it."""
        if self.share < LEAST_EXPLAINED or not np.isfinite(self.state.x).all():
            return False
        camera, pivot_m, _ = parameters.geometry(self.state.x)
        return bool(min(*camera.focal_px, pivot_m[2]) > 0)


def px_per_m(geometry: Geometry) -> float:
    """The image's scale at the LEDs."""
    distance_m = np.linalg.norm(geometry.pivot_m) - geometry.leds_m[:, 2].mean()
    return float(np.mean(geometry.camera.focal_px) / distance_m)


def rough_tolerance(parameters: Parameters) -> Tolerance:
    spread, scale = parameters.spread(0.0), px_per_m(parameters.nominal)
    boards_m = spread[parameters.boards[0, 0]] if len(parameters.boards) > 1 else 0.0
    return Tolerance(
        scale * math.hypot(boards_m, 0.02 * parameters.radius_m),
        math.hypot(spread[PIVOT][0], spread[CENTER][0] / scale),
    )


def guess_poses(
    parameters: Parameters,
    geometry: Geometry,
    spots_px: Array,
    tolerance: Tolerance,
    count: int = GUESSES,
) -> tuple[Poses, Array]:
    """Settled guesses for each row of spots, and their log odds."""
    max_tilt_rad = math.radians(parameters.start.max_tilt_deg) + TILT_MARGIN_RAD
    poses = Search(geometry, max_tilt_rad, tolerance).poses(spots_px, count)
    if not len(poses.frame):
        return poses, np.empty(0)
    return settle(geometry, poses, spots_px, tolerance, 3)


def bootstrap(parameters: Parameters, spots_px: Array, x: Array | None = None) -> Bootstrap | None:
    """`x` is where to start, if not at the starting rig. None if nothing fits at all."""
    x = np.zeros(parameters.count) if x is None else x.copy()
    geometry, rough = parameters.geometry(x), rough_tolerance(parameters)
    tolerance = rough
    poses, scores = guess_poses(parameters, geometry, spots_px, tolerance)
    if not len(scores):
        return None
    poses = poses.take(ranks(poses.frame, scores) < KEPT_GUESSES)
    possible = np.minimum(np.sum(~np.isnan(spots_px), axis=1), len(geometry.leds_m))
    result = None
    for _ in range(MAX_ROUNDS):
        poses = Poses.join([poses, leaning_the_other_way(geometry, poses)])
        poses, scores = settle(geometry, poses, spots_px, tolerance, 2)
        poses, scores, clear = _sift(parameters, geometry, poses, scores, tolerance)
        chosen = poses.take(clear)
        own_px = spots_px[chosen.frame]
        indices = match_by_board(
            chosen.pixels(geometry),
            own_px,
            parameters.board_of_led,
            tolerance.spot_px,
            3.5 * rough.spot_px,
        )
        enough = np.sum(indices != NONE, axis=1) >= MIN_LEDS
        if not enough.any():
            break
        chosen, labelled_px = chosen.take(enough), matched(own_px, indices)[enough]
        x = x.copy()
        x[PIVOT] += np.median(chosen.shifts_m, axis=0)
        state = fit_roughly(parameters, labelled_px, State(x, chosen.attitudes), 3)

        residuals_px = Batch(parameters, labelled_px).residuals_px(state)
        noise_px, before = robust_noise_px(residuals_px), result
        explained = np.sum(np.abs(residuals_px) < max(4 * noise_px, 1.0))
        result = Bootstrap(state, labelled_px, noise_px, float(explained / possible.sum()))
        least_px = max(2 * noise_px, 0.1 * rough.spot_px)
        if before and tolerance.spot_px < 1.3 * least_px and _is_steady(before, result):
            break
        x, old, geometry = state.x, geometry, parameters.geometry(state.x)
        spot_px = min(max(least_px, tolerance.spot_px / 2.5), rough.spot_px)
        # A fit to a few frames has not yet told the pivot from the body origin.
        slack = 1.0 if len(labelled_px) > 5 else 10.0
        tolerance = Tolerance(spot_px, slack * spot_px / px_per_m(geometry))
        poses = transfer(poses, old, geometry, tolerance)
    return result


def _is_steady(before: Bootstrap, after: Bootstrap) -> bool:
    return after.share < before.share + 0.02 and after.noise_px > 0.7 * before.noise_px


def _sift(
    parameters: Parameters, geometry: Geometry, poses: Poses, scores: Array, tolerance: Tolerance
) -> tuple[Poses, Array, Array]:
    """Keeps the best pose of each labelling, and says which are clear winners in their frame."""
    max_tilt_rad = math.radians(parameters.start.max_tilt_deg) + TILT_MARGIN_RAD
    beyond_rad = np.arccos(poses.attitudes[:, 2, 2].clip(-1, 1)) - max_tilt_rad
    scores = scores - (beyond_rad.clip(0) / TILT_MARGIN_RAD) ** 2
    predicted_px = poses.pixels(geometry)
    alike_px = max(3 * tolerance.spot_px, 0.06 * parameters.radius_m * px_per_m(geometry))
    kept: list[int] = []
    clear: list[int] = []
    for frame in np.unique(poses.frame):
        own = np.flatnonzero(poses.frame == frame)
        own = own[np.argsort(-scores[own])]
        gaps_px = np.abs(predicted_px[own, None] - predicted_px[own]).mean(axis=2)
        own = own[~np.tril(gaps_px < alike_px, -1).any(axis=1)][:KEPT_GUESSES]
        if len(own) == 1 or scores[own[0]] > scores[own[1]] + CLEAR_MARGIN:
            clear.append(len(kept))
        kept += own.tolist()
    if len(clear) < 3:
        # The layout looks symmetric. One frame's board errors may tell the others apart.
        clear = [int(scores[kept].argmax())]
    return poses.take(np.array(kept)), scores[kept], np.array(clear)
