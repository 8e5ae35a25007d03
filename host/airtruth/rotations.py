"""Arrays of Hamilton quaternions, scalar first along the last axis."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from airtruth.arrays import Floats
from airtruth_models.rotation import ARCSEC_PER_RAD

_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def to_rotation(wxyz: ArrayLike) -> Rotation:
    return Rotation.from_quat(np.roll(np.asarray(wxyz, float), -1, axis=-1))


def from_rotation(rotation: Rotation) -> Floats:
    return np.roll(np.asarray(rotation.as_quat(), float), 1, axis=-1)


def attitude_error_arcsec(estimate_wxyz: ArrayLike, truth_wxyz: ArrayLike) -> Floats:
    """The rotation from the truth to the estimate, about the axes of N."""
    error = to_rotation(estimate_wxyz) * to_rotation(truth_wxyz).inv()
    return np.asarray(error.as_rotvec() * ARCSEC_PER_RAD, float)


def aligned_error_arcsec(estimate_wxyz: ArrayLike, truth_wxyz: ArrayLike) -> Floats:
    """The error of n attitudes, less the best constant rotation on each side.

    Those two rotations only define the fixed frame and the body frame.
    """
    estimate, truth = to_rotation(estimate_wxyz), to_rotation(truth_wxyz)
    for _ in range(3):
        error_rad = (estimate * truth.inv()).as_rotvec()
        design = alignment_design(estimate.as_matrix())
        turn_rad = np.linalg.lstsq(design, -error_rad.ravel(), rcond=1e-6)[0]
        estimate = (
            Rotation.from_rotvec(turn_rad[:3]) * estimate * Rotation.from_rotvec(turn_rad[3:])
        )
    return attitude_error_arcsec(from_rotation(estimate), truth_wxyz)


def alignment_design(matrices: Floats) -> Floats:
    """(3 n, 6): how small turns of the fixed frame and of the body frame move n attitudes."""
    fixed = np.broadcast_to(np.eye(3), matrices.shape)
    return np.concatenate([fixed, matrices], axis=2).reshape(-1, 6)


class ErrorStatistics(NamedTuple):
    """Standard deviations about the x, y and z axes of N."""

    plain_arcsec: Floats
    aligned_arcsec: Floats


def error_statistics(estimate_wxyz: ArrayLike, truth_wxyz: ArrayLike) -> ErrorStatistics:
    return ErrorStatistics(
        attitude_error_arcsec(estimate_wxyz, truth_wxyz).std(axis=0),
        aligned_error_arcsec(estimate_wxyz, truth_wxyz).std(axis=0),
    )


def tilt_and_yaw(sigma_xyz: ArrayLike) -> Floats:
    """Sigmas about x, y and z along the last axis, as the RMS of the first two and the third."""
    x, y, z = np.moveaxis(np.asarray(sigma_xyz, float), -1, 0)
    return np.stack([np.sqrt((x**2 + y**2) / 2), z], axis=-1)


def nearest_rotation(matrix: Floats) -> Floats:
    """Of `wanted.T @ given`, it is Kabsch's fit: the turn that best takes `given` to `wanted`."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)


def turn_matrices(rotation_vectors_rad: ArrayLike) -> Floats:
    """(n, 3, 3) for (n, 3)."""
    # Rodrigues's formula, which is several times quicker than SciPy's way through quaternions.
    turns_rad = np.asarray(rotation_vectors_rad, float)
    halves = np.linalg.norm(turns_rad, axis=-1)[..., None, None] / (2 * np.pi)
    cross = cross_matrices(turns_rad)
    return np.asarray(
        np.eye(3) + np.sinc(2 * halves) * cross + np.sinc(halves) ** 2 / 2 * (cross @ cross)
    )


def cross_matrices(vectors: Floats) -> Floats:
    """[v] with [v] u = v x u, for vectors along the last axis."""
    return np.asarray((vectors @ _CROSS).reshape(*vectors.shape, 3), float)
