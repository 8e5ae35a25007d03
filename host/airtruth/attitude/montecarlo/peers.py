"""OpenCV's pose solvers, used as well as they can be. The only place that the host imports it."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.calibration.projection import C_FROM_N, as_complex, rays
from airtruth.rotations import from_rotation, to_rotation
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import RigModel

# P3P is singular wherever the camera is over its triangle's circumcircle, so like MATLAB's it tries
# several triangles, and keeps the pose that fits all the LEDs best.
TRIANGLES = 8
# IPPE needs a plane. To flatten LEDs further off it than this share of their spread is unfair.
FLAT = 1e-5

# The spots are undistorted beforehand, more exactly than by OpenCV's fixed five iterations.
_IDEAL_CAMERA = np.eye(3)

# From points and their undistorted spots to candidate poses: rows of rotation vector and shift.
_Solver = Callable[[Array, Array], list[Array]]


def opencv() -> Any:
    """The module, or None if it is not installed."""
    try:
        import cv2
    except ImportError:
        return None
    return cv2


def peer_attitudes(model: RigModel, labelled_px: Array, truth_wxyz: Array) -> dict[str, Array]:
    """Each solver's quaternions, NaN where it fails. IPPE is absent unless the layout is planar."""
    cv2 = opencv()
    if cv2 is None:
        raise AirtruthError(
            "a worker has no OpenCV. Install opencv-python-headless on every worker, or start a "
            "new study with --no-opencv."
        )
    points_m, plane_from_body = _in_own_plane(np.array(model.leds_from_pivot_m))
    planar = abs(points_m[:, 2]).max() <= FLAT * abs(points_m).max()
    if planar:
        points_m[:, 2] = 0
    spots = rays(model.camera, as_complex(labelled_px))[..., :2]
    camera_from_n = Rotation.from_matrix(np.diag(C_FROM_N))
    true_poses = (camera_from_n * to_rotation(truth_wxyz) * plane_from_body.inv()).as_quat()

    def pnp(flag: int) -> _Solver:
        def solver(points: Array, seen: Array) -> list[Array]:
            _, turns, shifts, _ = cv2.solvePnPGeneric(points, seen, _IDEAL_CAMERA, None, flags=flag)
            return [np.concatenate(pose).ravel() for pose in zip(turns, shifts, strict=True)]

        return solver

    def p3p(points: Array, seen: Array) -> list[Array]:
        poses: list[tuple[Array, Array]] = []
        for three in _triangles(points.tobytes()):
            _, turns, shifts = cv2.solveP3P(
                points[three], seen[three], _IDEAL_CAMERA, None, cv2.SOLVEPNP_P3P
            )
            poses += zip(turns, shifts, strict=True)
        return _best_fitting(np.reshape(poses, (-1, 6)), points, seen)

    solvers = {"p3p": p3p, "sqpnp": pnp(cv2.SOLVEPNP_SQPNP)}
    if planar:
        solvers["ippe"] = pnp(cv2.SOLVEPNP_IPPE)
    answers = {}
    for name, solver in solvers.items():
        poses, frames = [], []
        for frame, seen in enumerate(np.isfinite(spots[..., 0])):
            with suppress(cv2.error):
                found = solver(points_m[seen], spots[frame, seen])
                poses += found
                frames += [frame] * len(found)
        chosen, turns = _nearest(np.reshape(poses, (-1, 6)), np.array(frames, int), true_poses)
        answers[name] = np.full(truth_wxyz.shape, np.nan)
        if len(chosen):
            attitudes = camera_from_n * Rotation.from_rotvec(turns) * plane_from_body
            answers[name][chosen] = from_rotation(attitudes)
    return answers


def _in_own_plane(leds_m: Array) -> tuple[Array, Rotation]:
    """The LEDs about their middle, with z across their plane and away from the camera.

    OpenCV's IPPE is wrong unless the plane is z = 0. With z towards the camera every pose would be
    near a half turn, where its conversion to a rotation vector loses digits.
    """
    centred_m = leds_m - leds_m.mean(axis=0)
    x, _, z = np.linalg.svd(centred_m)[2]
    z = -z if z[2] > 0 else z
    axes = np.array([x, np.cross(z, x), z])
    return centred_m @ axes.T, Rotation.from_matrix(axes)


@cache
def _triples(count: int) -> Array:
    return np.array(list(combinations(range(count), 3)))


@lru_cache(maxsize=256)
def _triangles(points: bytes) -> list[Array]:
    """Large triangles that share few corners, so that they are not singular together."""
    points_m = np.frombuffer(points).reshape(-1, 3)
    triples = _triples(len(points_m))
    a, b, c = points_m[triples.T]
    merit = np.linalg.norm(np.cross(b - a, c - a), axis=1)
    chosen = []
    for _ in range(min(TRIANGLES, len(triples))):
        best = merit.argmax()
        chosen.append(triples[best])
        merit *= 0.7 ** np.isin(triples, triples[best]).sum(axis=1)
        merit[best] = -1
    return chosen


def _best_fitting(poses: Array, points_m: Array, spots: Array) -> list[Array]:
    poses = poses[np.isfinite(poses).all(axis=1)]
    if not len(poses):
        return []
    in_camera_m = Rotation.from_rotvec(poses[:, :3]).as_matrix() @ points_m.T + poses[:, 3:, None]
    misses = in_camera_m[:, :2] / in_camera_m[:, 2:] - spots.T
    return [poses[np.sum(misses**2, axis=(1, 2)).argmin()]]


def _nearest(poses: Array, frames: Array, true_xyzw: Array) -> tuple[Array, Array]:
    """The frames answered, and for each the candidate nearest the truth: a mirror is forgiven."""
    finite = np.isfinite(poses).all(axis=1)
    turns, frames = poses[finite, :3], frames[finite]
    if not len(frames):
        return frames, turns
    likeness = abs(np.sum(Rotation.from_rotvec(turns).as_quat() * true_xyzw[frames], axis=1))
    order = np.argsort(-likeness, kind="stable")
    answered, first = np.unique(frames[order], return_index=True)
    return answered, turns[order[first]]
