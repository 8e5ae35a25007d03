import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.rotations import (
    attitude_error_arcsec,
    error_statistics,
    from_rotation,
    to_rotation,
    turn_matrices,
)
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


def test_alignment_removes_a_turn_on_each_side_and_leaves_the_noise():
    rng = np.random.default_rng(0)
    truth = Rotation.from_rotvec(rng.normal(size=(500, 3)))
    noise = Rotation.from_rotvec(rng.normal(0, np.radians(2 / 3600), (500, 3)))
    fixed, body = Rotation.from_rotvec([[0.01, 0, 0.02], [0, -0.02, 0.01]])
    plain, aligned = error_statistics(
        from_rotation(noise * fixed * truth * body), from_rotation(truth)
    )
    assert (plain > 1000).all()
    assert aligned == pytest.approx([2, 2, 2], rel=0.1)


def test_turn_matrices_are_scipys():
    turns_rad = np.random.default_rng(0).normal(size=(6, 3)) * np.c_[[0, 1e-9, 1e-4, 1, 3, 9]]
    assert turn_matrices(turns_rad) == pytest.approx(Rotation.from_rotvec(turns_rad).as_matrix())
