"""A rig's unknowns as one vector of changes from the starting rig.

The order is focal lengths, principal point, radial and tangential terms, pivot, body origin, a
shift and a turn for each board, and a shift for each LED on its board. Boards shift and turn along
the axes of the first one, so that coplanar boards are boards with three
of their six parameters held.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig, vector
from airtruth.rotations import cross_matrices, from_rotation, to_rotation, turn_matrices
from airtruth_models.camera import Camera
from airtruth_models.rig import FixedLeds, Unmodelled

FOCAL, CENTER, RADIAL, TANGENTIAL = slice(0, 2), slice(2, 4), slice(4, 7), slice(7, 9)
LENS, PIVOT, BODY_ORIGIN = slice(0, 9), slice(9, 12), slice(12, 15)
LENS_NAMES = ("fx", "fy", "cx", "cy", "k1", "k2", "k3", "p1", "p2")
PAPER_LENS = slice(0, 7)
# Among a board's six parameters: the shift along its normal, and the turns that tip it.
OUT_OF_PLANE = [2, 3, 4]


class Geometry(NamedTuple):
    """All that the projection needs. Its flat parameters are lens, pivot, then each LED."""

    camera: Camera
    pivot_m: Array  # in C
    leds_m: Array  # (leds, 3), from the pivot, in B


def bare(rig: Rig) -> Rig:
    """Without what an earlier calibration found that is of no use as a start."""
    camera, fixed = rig.camera.replace(field=None), FixedLeds(rig.fixed.leds_m)
    return replace(rig, camera=camera, fixed=fixed, unmodelled=Unmodelled())


class Parameters:
    def __init__(self, start: Rig) -> None:
        self.start = start
        counts = [len(board.leds_m) for board in start.boards]
        self.board_of_led = np.repeat(np.arange(len(counts)), counts)
        first_led = BODY_ORIGIN.stop + 6 * len(counts)
        self.count = first_led + 3 * sum(counts)
        self.boards = np.arange(BODY_ORIGIN.stop, first_led).reshape(-1, 6)
        self.leds = np.arange(first_led, self.count).reshape(-1, 3)
        self._rotations = to_rotation([board.rotation_wxyz for board in start.boards]).as_matrix()
        self.plane = self._rotations[0]
        self._origins_m = np.array([board.origin_m for board in start.boards])
        self._on_board_m = np.concatenate([board.leds_m for board in start.boards])
        self.nominal = self.geometry(np.zeros(self.count))
        centred_m = self.nominal.leds_m - self.nominal.leds_m.mean(axis=0)
        self.radius_m = float(np.sqrt(np.mean(np.sum(centred_m**2, axis=1))))
        # The margin lets a rig whose LEDs were refined count as the flat one that it was.
        self.coplanar = bool(np.abs(centred_m @ self.plane[:, 2]).max() < 0.006 * self.radius_m)

    def free(self, *, leds: bool, coplanar: bool) -> Array:
        mask = np.ones(self.count, bool)
        mask[self.boards[0]] = False
        mask[self.boards[:, OUT_OF_PLANE]] &= not coplanar
        mask[self.leds] = leds
        return mask

    def spread(self, led_sigma_m: float) -> Array:
        """How far each parameter typically is from a data sheet's or a ruler's value: 1 sigma."""
        camera = self.start.camera
        sigma = np.empty(self.count)
        sigma[FOCAL] = 0.01 * np.array(camera.focal_px)
        sigma[CENTER] = 0.015 * max(camera.width_px, camera.height_px)
        sigma[RADIAL] = 0.1
        sigma[TANGENTIAL] = 0.003
        sigma[PIVOT] = max(0.03, 0.025 * float(np.linalg.norm(self.nominal.pivot_m)))
        sigma[BODY_ORIGIN] = max(0.006, 0.04 * self.radius_m)
        sigma[self.boards[:, :3]] = max(0.003, 0.02 * self.radius_m)
        sigma[self.boards[:, 3:]] = np.radians(0.6)
        sigma[self.leds] = led_sigma_m
        return sigma

    def geometry(self, x: Array) -> Geometry:
        start, camera = self.start, self.start.camera
        origins_m, _, arms_m = self._placed(x)
        return Geometry(
            camera.replace(
                focal_px=vector(camera.focal_px + x[FOCAL]),
                center_px=vector(camera.center_px + x[CENTER]),
                radial=vector(camera.radial + x[RADIAL]),
                tangential=vector(camera.tangential + x[TANGENTIAL]),
            ),
            start.pivot_in_camera_m + x[PIVOT],
            start.body_origin_from_pivot_m + x[BODY_ORIGIN] + origins_m[self.board_of_led] + arms_m,
        )

    def chain(self, x: Array) -> Array:
        """The derivative of the geometry's flat parameters by x."""
        _, rotations, arms_m = self._placed(x)
        turns = left_jacobians(x[self.boards[:, 3:]] @ self.plane.T) @ self.plane
        board = self.board_of_led
        by_led = np.zeros((len(board), self.count, 3))
        led = np.arange(len(board))[:, None]
        by_led[:, BODY_ORIGIN] = np.eye(3)
        by_led[led, self.boards[board, :3]] = self.plane.T
        by_led[led, self.boards[board, 3:]] = -(cross_matrices(arms_m) @ turns[board]).swapaxes(
            1, 2
        )
        by_led[led, self.leds] = rotations[board].swapaxes(1, 2)
        return np.vstack(
            [np.eye(PIVOT.stop, self.count), by_led.swapaxes(1, 2).reshape(-1, self.count)]
        )

    def rig(self, x: Array) -> Rig:
        geometry = self.geometry(x)
        origins_m, rotations, _ = self._placed(x)
        on_board_m = self._on_board_m + x[self.leds]
        boards = []
        for b, board in enumerate(self.start.boards):
            if x[self.boards[b]].any():
                wxyz = from_rotation(Rotation.from_matrix(rotations[b]))
                wxyz *= np.sign(wxyz @ board.rotation_wxyz)
                board = replace(board, origin_m=vector(origins_m[b]), rotation_wxyz=vector(wxyz))
            leds_m = tuple(map(vector, on_board_m[self.board_of_led == b]))
            boards.append(replace(board, leds_m=leds_m))
        return replace(
            self.start,
            camera=geometry.camera,
            pivot_in_camera_m=vector(geometry.pivot_m),
            body_origin_from_pivot_m=vector(self.start.body_origin_from_pivot_m + x[BODY_ORIGIN]),
            boards=tuple(boards),
            calibration=None,
            level=None,
        )

    def led_name(self, led: int) -> str:
        board = self.board_of_led[led]
        number = led - int(np.searchsorted(self.board_of_led, board)) + 1
        return f"LED {number} of board {self.start.boards[board].name!r}"

    def _placed(self, x: Array) -> tuple[Array, Array, Array]:
        """In B: each board's origin and rotation, and each LED from its board's origin."""
        rotations = turn_matrices(x[self.boards[:, 3:]] @ self.plane.T) @ self._rotations
        arms_m = rotations[self.board_of_led] @ (self._on_board_m + x[self.leds])[..., None]
        return self._origins_m + x[self.boards[:, :3]] @ self.plane.T, rotations, arms_m[..., 0]


def left_jacobians(turns_rad: Array) -> Array:
    """J with exp(turn + d) = exp(J d) exp(turn) for small d."""
    angle = np.maximum(np.linalg.norm(turns_rad, axis=1), 1e-4)[:, None, None]
    cross = cross_matrices(turns_rad)
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.asarray(np.eye(3) + first * cross + second * cross @ cross)
