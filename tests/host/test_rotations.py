import numpy as np
import pytest

from airtruth.rotations import attitude_error_arcsec, from_rotation, to_rotation
from airtruth_device.simulation import random_attitudes
from airtruth_models.rotation import ARCSEC_PER_RAD, nudge, rotate

ATTITUDES = random_attitudes(np.random.default_rng(0), 50, 80.0)


def test_scipy_turns_a_vector_as_the_models_do():
    expected = np.transpose(rotate(ATTITUDES.T, (1.0, 2.0, 3.0)))
    assert to_rotation(ATTITUDES).apply([1.0, 2.0, 3.0]) == pytest.approx(expected)


def test_a_quaternion_survives_the_round_trip():
    assert from_rotation(to_rotation(ATTITUDES)) == pytest.approx(ATTITUDES)


@pytest.mark.parametrize("sign", [1, -1])
def test_error_is_about_the_axes_of_n_whatever_the_sign(sign):
    step_arcsec = np.array([3.0, -20.0, 7.0])
    estimates = sign * np.transpose(nudge(ATTITUDES.T, step_arcsec / ARCSEC_PER_RAD))
    assert np.abs(attitude_error_arcsec(estimates, ATTITUDES) - step_arcsec).max() < 1e-6
