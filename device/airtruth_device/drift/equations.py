"""Least squares for a shift of the pivot and for the rig's own errors, with each attitude free.

The unknowns are the pivot in C (3), the lens (7), and each LED's place in B (3 each).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from airtruth_models.camera import distortion, project, project_gradients
from airtruth_models.rig import RigModel
from airtruth_models.rotation import rotate

from ..simulation.motion import random_attitudes

Array = NDArray[Any]

C_FROM_N = np.array([1.0, -1.0, -1.0])
SHARED = 10
TYPICAL_VIEWS, TYPICAL_SWING_DEG = 160, 22.0


class Sums(NamedTuple):
    """Normal matrices, each with its right-hand side as a last column."""

    shared: Array  # if the frames share one shift
    loose: Array  # if each has its own, so that no movement of the camera can reach it
    turns: Array  # each frame's false turn per shift, in rad/m


class Equations:
    """Of frames with `attitudes` (frames, 4), near the best, and `spots_px` (frames, leds, 2).

    An LED without a spot is NaN. Without `spots_px`, every LED in view is where the rig puts it.
    """

    def __init__(self, rig: RigModel, attitudes: Array, spots_px: Array | None = None) -> None:
        camera = rig.camera
        leds_m: Array = np.array(rig.leds_from_pivot_m)
        n_from_b = np.stack(rotate(tuple(attitudes.T[..., None]), tuple(np.eye(3))), axis=1)
        arms_m = (n_from_b @ leds_m.T).transpose(1, 0, 2)
        points_m = [p + s * arm for p, s, arm in zip(rig.pivot_in_camera_m, C_FROM_N, arms_m)]
        points_m[2] = np.maximum(points_m[2], 1e-6)
        predicted_px = np.stack(project(camera, points_m), axis=-1)
        if spots_px is None:
            inside = (predicted_px >= 0) & (predicted_px < (camera.width_px, camera.height_px))
            spots_px = np.where(inside, predicted_px, np.nan)
        self.seen: Array = np.isfinite(spots_px[..., 0] + spots_px[..., 1])

        # By a turn about N's axes, the pivot and the lens; and last, the residual.
        rows = np.zeros((3 + SHARED + 1, *predicted_px.shape))
        x, y, z = arms_m
        normalised = (points_m[0] / points_m[2], points_m[1] / points_m[2])
        radius2 = normalised[0] ** 2 + normalised[1] ** 2
        gain = distortion(camera, radius2)[0]
        for axis, (gx, gy, gz) in enumerate(project_gradients(camera, points_m)):
            part = rows[..., axis]
            part[:6] = z * gy - y * gz, z * gx + x * gz, -x * gy - y * gx, gx, gy, gz
            part[6 + axis], part[8 + axis] = gain * normalised[axis], 1.0
            for k in range(10, 13):
                part[k] = (part[k - 1] if k > 10 else normalised[axis]) * radius2
        rows[-1] = spots_px - predicted_px
        rows[:, ~self.seen] = 0.0
        frames = len(attitudes)
        self._rows = rows.reshape(len(rows), frames, -1).transpose(1, 0, 2)
        self._c_from_b = n_from_b * C_FROM_N[:, None]
        self._by_led = self._c_from_b.transpose(0, 2, 1) @ self._rows[:, 3:6]
        turn = self._rows[:, :3]
        self._inverse = np.linalg.inv(turn @ turn.transpose(0, 2, 1) + 1e-6 * np.eye(3))

    def normal(self) -> Sums:
        frames, leds = self.seen.shape
        dense = self._rows[:, 3:]
        # An LED's place touches only its own spot, so the full Jacobian is never formed.
        own: Array = np.concatenate([dense, self._by_led], axis=1).reshape(frames, -1, leds, 2)
        own = own.transpose(2, 1, 0, 3).reshape(leds, -1, 2 * frames)
        by_led = own @ own.transpose(0, 2, 1)
        split = SHARED + 1
        sums = np.zeros((split + 3 * leds,) * 2)
        sums[:split, :split] = by_led[:, :split, :split].sum(axis=0)
        sums[split:, :split] = by_led[:, split:, :split].reshape(-1, split)
        sums[:split, split:] = sums[split:, :split].T
        places = split + np.arange(3 * leds).reshape(leds, 3)
        sums[places[:, :, None], places[:, None]] = by_led[:, split:, split:]

        pose = self._rows[:, :6]
        products = pose[:, :, None] * self._by_led[:, None]
        with_leds = (products[..., ::2] + products[..., 1::2]).transpose(0, 1, 3, 2)
        coupling = np.concatenate(
            [pose @ dense.transpose(0, 2, 1), with_leds.reshape(frames, 6, -1)], axis=2
        )
        turns = self._inverse @ coupling[:, :3]
        sums -= coupling[:, :3].reshape(3 * frames, -1).T @ turns.reshape(3 * frames, -1)
        by_shift = coupling[:, 3:] - coupling[:, :3, :3].transpose(0, 2, 1) @ turns
        shifts = shift_inverse(by_shift[..., :3]) @ by_shift
        loose = sums - by_shift.reshape(3 * frames, -1).T @ shifts.reshape(3 * frames, -1)
        order = np.r_[:SHARED, split : len(sums), SHARED]
        return Sums(sums[order[:-1]][:, order], loose[order[:-1]][:, order], turns[..., :3])

    def residuals_px(self, unknowns: Array) -> Array:
        """(frames, leds, 2): what these values of the unknowns leave. 0 where unseen."""
        turn = self._rows[:, :3]
        left = self._rows[:, -1] - unknowns[:SHARED] @ self._rows[:, 3:-1]
        left -= (self._by_led * np.repeat(unknowns[SHARED:].reshape(-1, 3).T, 2, axis=1)).sum(1)
        left -= ((self._inverse @ (turn @ left[..., None])) * turn).sum(axis=1)
        return np.asarray(left.reshape(*self.seen.shape, 2))


class Modes(NamedTuple):
    """The ways in which a calibrated rig can be wrong.

    A calibration leaves residuals that, over its views, no shift would reduce. So each mode is an
    error of the lens and the LEDs, together with the pivot that hides it best over typical views.
    """

    unknowns: Array  # (unknowns, 3 + modes): the shift, then modes of 1 px² in a typical frame
    harm: Array  # s' harm s is the square of the sideways shift that does as much harm as s

    @staticmethod
    def of(rig: RigModel) -> "Modes":
        swing_deg = min(rig.max_tilt_deg * 2 / 3, TYPICAL_SWING_DEG)
        views = random_attitudes(np.random.default_rng(0), TYPICAL_VIEWS, swing_deg)
        normal, _, turns = Equations(rig, views).normal()
        normal = normal[:, :-1] / TYPICAL_VIEWS
        hiding = np.linalg.pinv(normal[:3, :3]) @ normal[:3, 3:]
        scale = (np.abs(np.diag(normal)[3:]) + 1e-30) ** -0.5
        rest = (normal[3:, 3:] - normal[3:, :3] @ hiding) * np.outer(scale, scale)
        strengths, directions = np.linalg.eigh(rest)
        # The others, such as a turn of all the LEDs, change no residual.
        visible = strengths > 1e-9
        modes = scale[:, None] * directions[:, visible] / np.sqrt(strengths[visible])
        unknowns = np.block([[np.eye(3), -hiding @ modes], [np.zeros((len(modes), 3)), modes]])
        harm = (turns.transpose(0, 2, 1) @ turns).mean(axis=0)
        return Modes(unknowns, harm / max(np.linalg.eigvalsh(harm)[-1], 1e-30))


def shift_inverse(normal: Array) -> Array:
    """Of 3 by 3 matrices in px²/m². A shift that the spots cannot show gets a sigma of metres."""
    return np.linalg.inv(normal + 1e-2 * np.eye(3))
