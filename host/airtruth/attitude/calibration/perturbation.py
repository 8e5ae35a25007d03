"""The rig that might really have been built from a nominal one, for simulations."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.attitude.rig.description import Rig, vector
from airtruth.rotations import from_rotation, to_rotation

# Half-widths of the uniform errors in Table 3 of Ornati et al., arXiv 2312.08146.
FOCAL_PX = 50.0
CENTER_PX = 50.0
RADIAL = 0.15
BODY_ORIGIN_M = 0.01
PIVOT_M = 0.05
BOARD_ORIGIN_M = 0.005
BOARD_TURN_DEG = 1.0


def draw_true_rig(
    nominal: Rig, rng: np.random.Generator, led_sigma_m: float = 0.0, size: float = 1.0
) -> Rig:
    """A rig off by `size` times Table 3, with Gaussian errors on each axis of each LED.

    The first board defines B and stays put. The others slide and turn in its plane.
    """

    def error(half_width: float, count: int) -> np.ndarray:
        return size * rng.uniform(-half_width, half_width, count)

    camera = nominal.camera.replace(
        focal_px=vector(nominal.camera.focal_px + error(FOCAL_PX, 2)),
        center_px=vector(nominal.camera.center_px + error(CENTER_PX, 2)),
        radial=vector(nominal.camera.radial + error(RADIAL, 3)),
    )
    pivot_m = vector(nominal.pivot_in_camera_m + error(PIVOT_M, 3))
    body_origin_m = vector(nominal.body_origin_from_pivot_m + error(BODY_ORIGIN_M, 3))
    plane = to_rotation(nominal.boards[0].rotation_wxyz).as_matrix()
    boards = []
    for index, board in enumerate(nominal.boards):
        if index:
            turn = Rotation.from_rotvec(plane[:, 2] * np.radians(error(BOARD_TURN_DEG, 1)))
            board = replace(
                board,
                origin_m=vector(board.origin_m + plane[:, :2] @ error(BOARD_ORIGIN_M, 2)),
                rotation_wxyz=vector(from_rotation(turn * to_rotation(board.rotation_wxyz))),
            )
        leds_m = board.leds_m + led_sigma_m * rng.standard_normal((len(board.leds_m), 3))
        boards.append(replace(board, leds_m=tuple(map(vector, leds_m))))
    return replace(
        nominal,
        camera=camera,
        pivot_in_camera_m=pivot_m,
        body_origin_from_pivot_m=body_origin_m,
        boards=tuple(boards),
        calibration=None,
    )
