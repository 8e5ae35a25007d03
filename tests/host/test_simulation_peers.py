"""The simulator against OpenCV and SciPy, which the device side's own tests must do without."""

import numpy as np
import pytest

from airtruth.rotations import to_rotation
from airtruth_device.simulation import platform_motion, project_leds, random_attitudes
from airtruth_device.simulation.reference import reference_model
from support.needs import need_module

MODEL = reference_model()


def test_projection_agrees_with_opencv():
    cv2 = need_module("cv2")
    model = MODEL.replace(camera=MODEL.camera.replace(radial=(-0.1, 0.1, 0.05)))
    matrix = np.array([[3478.0, 0, 1024], [0, 3478, 768], [0, 0, 1]])
    attitudes = random_attitudes(np.random.default_rng(0), 5)
    for q, pixels in zip(attitudes, project_leds(model, attitudes), strict=True):
        expected = cv2.projectPoints(
            np.array(model.leds_from_pivot_m),
            cv2.Rodrigues(np.diag([1.0, -1, -1]) @ to_rotation(q).as_matrix())[0],
            np.array(model.pivot_in_camera_m),
            matrix,
            np.array([-0.1, 0.1, 0, 0, 0.05]),
        )[0]
        assert pixels == pytest.approx(expected[:, 0], abs=1e-6)


def test_random_attitudes_fill_their_bounds():
    attitudes = random_attitudes(np.random.default_rng(0), 2000, 10.0)
    angles_deg = to_rotation(attitudes).as_euler("ZYX", degrees=True)
    assert angles_deg.max(axis=0) == pytest.approx([180, 10, 10], rel=0.01)
    assert angles_deg.min(axis=0) == pytest.approx([-180, -10, -10], rel=0.01)


@pytest.mark.parametrize("limit_deg", [5, 32, 80])
def test_motion_is_smooth_within_the_limit_and_passes_a_half_turn(limit_deg):
    q = platform_motion(np.arange(0, 300, 1 / 55), limit_deg)
    tilt_deg = np.degrees(np.arccos(to_rotation(q).as_matrix()[:, 2, 2]))
    assert 0.8 * limit_deg < tilt_deg.max() < limit_deg
    assert np.abs(np.diff(q, axis=0)).max() < 0.03
    assert q[0, 0] > 0 > q[55 * 4, 0]
