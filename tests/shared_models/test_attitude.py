"""The Python attitude model against OpenCV, SciPy and finite differences."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from airtruth.rotations import attitude_error_arcsec, from_rotation, to_rotation
from airtruth_device.simulation import project_leds, random_attitudes
from airtruth_models.attitude import led_pixel, led_pixel_and_gradients, solve
from airtruth_models.rotation import multiply, nudge, rotate
from support.layouts import asymmetric
from support.needs import need_module

MODEL = asymmetric()["wide lens off axis 14"].model()
ATTITUDES = [*random_attitudes(np.random.default_rng(1), 10), np.array([0.0, 0.0, 0.0, -1.0])]


def test_quaternions_agree_with_scipy():
    for a, b in zip(ATTITUDES, reversed(ATTITUDES), strict=True):
        expected = (to_rotation(a) * to_rotation(b)).apply([1.0, 2.0, 3.0])
        assert rotate(multiply(a, b), (1.0, 2.0, 3.0)) == pytest.approx(expected)


def test_projection_agrees_with_opencv():
    cv2, camera = need_module("cv2"), MODEL.camera
    (fx, fy), (cx, cy), (k1, k2, k3) = camera.focal_px, camera.center_px, camera.radial
    for q in ATTITUDES:
        c_from_b = Rotation.from_matrix(np.diag([1.0, -1.0, -1.0])) * to_rotation(q)
        expected_px, _ = cv2.projectPoints(
            np.array(MODEL.leds_from_pivot_m),
            c_from_b.as_rotvec(),
            np.array(MODEL.pivot_in_camera_m),
            np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]),
            np.array([k1, k2, 0, 0, k3]),
        )
        assert project_leds(MODEL, q) == pytest.approx(expected_px[:, 0], abs=1e-8)


def test_gradients_agree_with_finite_differences():
    for q, led_m in zip(ATTITUDES, MODEL.leds_from_pivot_m, strict=False):
        _, *gradients = led_pixel_and_gradients(MODEL, q, led_m)
        differences = [
            np.subtract(*(led_pixel(MODEL, nudge(q, sign * step), led_m) for sign in (1, -1)))
            for step in 1e-6 * np.eye(3)
        ]
        assert np.array(gradients) == pytest.approx(np.transpose(differences) / 2e-6, abs=1e-5)


def test_the_update_finds_scipys_minimum():
    rng = np.random.default_rng(2)
    for q in ATTITUDES[-3:]:
        spots_px = project_leds(MODEL, q) + rng.normal(0, 0.1, (14, 2))
        best, _, _ = solve(MODEL, nudge(q, (0.02, -0.02, 0.03)), list(enumerate(spots_px)))

        def turned(rotvec, q=q):
            return from_rotation(Rotation.from_rotvec(rotvec) * to_rotation(q))

        peer = least_squares(
            lambda v, spots_px=spots_px: (project_leds(MODEL, turned(v)) - spots_px).ravel(),
            np.zeros(3),
            jac="3-point",
            ftol=1e-14,
        )
        assert np.abs(attitude_error_arcsec(best, turned(peer.x))).max() < 0.01
