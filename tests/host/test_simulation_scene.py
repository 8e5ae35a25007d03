import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth_device.simulation import (
    ORDINARY,
    CameraMove,
    Cover,
    Effects,
    Play,
    Renderer,
    Scene,
    Slip,
    knock,
    project_leds,
    resting,
    waving,
)
from airtruth_device.simulation.reference import FIXED_LEDS_M, reference_model

MODEL = reference_model()
MODEL = MODEL.replace(camera=MODEL.camera.replace(radial=(-0.1, 0.12, 0.05)))
WAVING = waving(MODEL.max_tilt_deg)
TIMES_S = np.arange(0.0, 60.0, 0.5)
PX_PER_M = 3478 / 1.228


def shift_px(motion=WAVING, **effects):
    moved = Scene(MODEL, Effects(**effects), motion).pixels(TIMES_S)
    return moved - project_leds(MODEL, motion(TIMES_S))


def test_without_effects_a_scene_is_the_model():
    assert np.abs(shift_px()).max() < 1e-9


def test_the_lens_is_opencvs():
    cv2 = pytest.importorskip("cv2")
    scene = Scene(MODEL, Effects((0.004, -0.002), fixed_leds_m=FIXED_LEDS_M), resting())
    points_m = np.array([*MODEL.leds_from_pivot_m, *FIXED_LEDS_M]) * [1, -1, -1]
    matrix = np.array([[3478.0, 0, 1024], [0, 3478, 768], [0, 0, 1]])
    lens = np.array([-0.1, 0.12, 0.004, -0.002, 0.05])
    theirs = cv2.projectPoints(points_m, np.zeros(3), MODEL.pivot_in_camera_m, matrix, lens)[0]
    assert scene.pixels(0.0) == pytest.approx(theirs[:, 0], abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_waving_keeps_its_limits_and_goes_right_round(seed):
    turns = Rotation.from_quat(waving(32, 30, seed)(np.arange(6000) / 50)[:, [1, 2, 3, 0]])
    rates_deg_s = np.degrees((turns[1:] * turns[:-1].inv()).magnitude()) * 50
    assert 27 < rates_deg_s.max() < 30.1
    assert 25 < np.degrees(np.arccos(turns.as_matrix()[:, 2, 2])).max() < 32
    assert np.ptp(np.unwrap(turns[:2000].as_euler("ZYX")[:, 0])) > 2 * np.pi


def test_each_spot_is_where_its_led_was_when_its_row_was_read():
    xy_px = Scene(MODEL, Effects(readout_s=0.015), WAVING).pixels(12.0)
    read_s = 12.0 + 0.015 * (xy_px[:, 1] / 1535 - 0.5)
    assert xy_px == pytest.approx(
        np.einsum("iij->ij", project_leds(MODEL, WAVING(read_s))), abs=1e-7
    )
    assert np.abs(xy_px - project_leds(MODEL, WAVING(12.0))).max() > 0.5


def test_effects_have_their_stated_sizes():
    assert np.sqrt(np.mean(shift_px(field_px=0.1) ** 2)) == pytest.approx(0.1, rel=0.3)
    rolled = resting((np.cos(np.radians(15)), np.sin(np.radians(15)), 0, 0))
    moved_m = np.linalg.norm(shift_px(rolled, led_shift_m=1e-5), axis=-1) / PX_PER_M
    assert moved_m.mean() == pytest.approx(1e-5, rel=0.25)
    assert np.abs(shift_px(resting(), sag_m=1e-4)).max() < 1e-9
    assert np.abs(shift_px(rolled, sag_m=1e-4)).max() / PX_PER_M == pytest.approx(1e-4, rel=0.15)


def test_the_image_settles_with_its_time_constant_and_a_knock_is_sudden():
    slid = shift_px(moves=(CameraMove((0.5, 0.0), start_s=10, time_constant_s=20),))
    assert slid[[20, 60], 0, 0] == pytest.approx([0.0, 0.5 * (1 - np.exp(-1))], abs=1e-9)
    knocked = shift_px(moves=(knock(2.0, at_s=10),))
    assert np.abs(knocked[:20]).max() < 1e-9
    assert knocked[20:].mean((0, 1)) == pytest.approx([1.2, 1.6], rel=0.02)


def test_only_the_leds_that_slip_move():
    slips = (Slip((1, 2), (3e-4, 0, 0), 30.0), Play((5,), (0, 3e-4, 0), period_s=10))
    moved = np.linalg.norm(shift_px(slips=slips), axis=-1) > 0.5
    assert np.flatnonzero(moved.any(0)).tolist() == [1, 2, 5]
    assert (moved[:, 1] == (TIMES_S >= 30)).all()
    assert (moved[:, 5] == (TIMES_S % 10 > 5)).all()


def test_fixed_leds_are_hidden_by_a_hand_or_by_the_platform():
    fixed_m = (*FIXED_LEDS_M, (0.1, 0.0, -0.1))
    effects = Effects(fixed_leds_m=fixed_m, platform_radius_m=0.2, covers=(Cover((21, 22), 1, 2),))
    frames = Scene(MODEL, effects, WAVING).spot_sets([0.5, 1.5], np.random.default_rng(0))
    assert [set(range(28)) - set(frame.leds) for frame in frames] == [{27}, {21, 22, 27}]


def test_a_rendered_frame_shows_the_scene_at_its_time_stamp():
    scene = Scene(MODEL, ORDINARY, WAVING)
    frame = Renderer(MODEL.camera).scene(scene, 12.0, exposure_s=0.01) - 1.5
    for xy_px in scene.pixels(12.0):
        x, y = np.rint(xy_px).astype(int)[:, None, None] + np.mgrid[-6:7, -6:7]
        assert np.average([x.ravel(), y.ravel()], 1, frame[y, x].ravel()) == pytest.approx(
            xy_px, abs=0.06
        )
