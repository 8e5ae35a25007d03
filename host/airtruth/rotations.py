"""Arrays of Hamilton quaternions, scalar first along the last axis."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from airtruth_models.rotation import ARCSEC_PER_RAD


def to_rotation(wxyz: ArrayLike) -> Rotation:
    return Rotation.from_quat(np.roll(np.asarray(wxyz, float), -1, axis=-1))


def from_rotation(rotation: Rotation) -> NDArray[np.float64]:
    return np.roll(np.asarray(rotation.as_quat(), float), 1, axis=-1)


def attitude_error_arcsec(estimate_wxyz: ArrayLike, truth_wxyz: ArrayLike) -> NDArray[np.float64]:
    """The rotation from the truth to the estimate, about the axes of N."""
    error = to_rotation(estimate_wxyz) * to_rotation(truth_wxyz).inv()
    return np.asarray(error.as_rotvec() * ARCSEC_PER_RAD, float)
