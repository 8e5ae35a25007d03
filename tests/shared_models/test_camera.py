"""The lens against OpenCV, SciPy's splines and finite differences."""

import numpy as np
import pytest
from scipy.interpolate import bisplev

from airtruth_models.camera import (
    Camera,
    LensField,
    field_px,
    ideal_px,
    lens_gradients,
    measured_px,
    project,
    project_gradients,
    undistort,
)
from support.needs import need_module

RNG = np.random.default_rng(1)
KNOTS_PX = RNG.normal(0, 0.3, (2, 7, 9))
FIELD = LensField(9, 7, *(tuple(grid.ravel().tolist()) for grid in KNOTS_PX))
TERMS = np.array([900.0, 910.0, 650.0, 470.0, -0.3, 0.1, -0.01, 0.004, -0.005])
POINTS_M = RNG.uniform((-0.7, -0.5, 1.0), (0.7, 0.5, 1.3), (50, 3)).T
PIXELS = RNG.uniform((0, 0), (1279, 959), (50, 2)).T


def camera_of(terms):
    return Camera(1280, 960, *(tuple(part) for part in np.split(terms, [2, 4, 7])), field=FIELD)


CAMERA = camera_of(TERMS)


def test_projection_agrees_with_opencv():
    fx, fy, cx, cy, k1, k2, k3, p1, p2 = TERMS
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    expected_px, _ = need_module("cv2").projectPoints(
        POINTS_M.T.copy(), np.zeros(3), np.zeros(3), matrix, np.array([k1, k2, p1, p2, k3])
    )
    assert np.transpose(project(CAMERA, POINTS_M)) == pytest.approx(expected_px[:, 0], abs=1e-9)


def test_gradients_agree_with_finite_differences():
    by_point = np.array(project_gradients(CAMERA, POINTS_M))
    for axis, step in enumerate(1e-6 * np.eye(3)[:, :, None]):
        change = np.subtract(project(CAMERA, POINTS_M + step), project(CAMERA, POINTS_M - step))
        assert by_point[:, axis] == pytest.approx(change / 2e-6, abs=1e-5)
    for gradient, step in zip(lens_gradients(CAMERA, POINTS_M), 1e-5 * np.eye(9), strict=True):
        change = np.subtract(*(project(camera_of(TERMS + s), POINTS_M) for s in (step, -step)))
        for axis in range(2):
            assert gradient[axis] - change[axis] / 2e-5 == pytest.approx(0, abs=1e-6)


def test_undistortion_inverts_projection_and_stays_finite_beyond_the_fold():
    directions = undistort(CAMERA, project(CAMERA, POINTS_M))
    assert np.array(directions) == pytest.approx(POINTS_M[:2] / POINTS_M[2], abs=1e-12)
    folded = CAMERA.replace(radial=(-3.0, 0.0, 0.0))
    assert np.isfinite(undistort(folded, PIXELS)).all()


def test_the_field_is_scipys_spline():
    knots = [np.arange(-3, n + 1) * side / (n - 3) - 0.5 for n, side in ((7, 960), (9, 1280))]
    for ours_px, grid_px in zip(field_px(CAMERA, PIXELS), KNOTS_PX, strict=True):
        expected_px = [bisplev(y, x, (*knots, grid_px.ravel(), 3, 3)) for x, y in PIXELS.T]
        assert ours_px == pytest.approx(expected_px, abs=1e-12)
    assert np.array(measured_px(CAMERA, ideal_px(CAMERA, PIXELS))) == pytest.approx(
        PIXELS, abs=1e-7
    )


@pytest.mark.parametrize("function", [field_px, undistort])
def test_floats_and_arrays_agree_even_outside_the_image(function):
    pixels = np.array([[5.0, 7.0], [-40.0, 2000.0], [1279.5, 959.5], [np.nan, np.nan]])
    singly = [function(CAMERA, pixel) for pixel in pixels.tolist()]
    assert np.transpose(function(CAMERA, pixels.T)) == pytest.approx(np.array(singly), nan_ok=True)
