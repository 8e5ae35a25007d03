"""A built rig in motion, as its camera sees it.

The effects are written apart from the models that calibration and tracking fit, and in other forms,
so that a mistake or a gap in those models shows as an error.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.camera import measured_px
from airtruth_models.rig import RigModel

from .effects import Effects, Slip
from .motion import Motion
from .spots import SpotSet, observe

Floats = NDArray[np.float64]

FIELD_WAVES = 12
# Each pass shrinks the error in a spot's row by the spot's speed over the shutter's: under 1 %.
SHUTTER_PASSES = 3
# `led_shift_m` and `sag_m` are stated at 30 degrees.
SINE_30_DEG = 0.5
# How much one LED's shift differs from another's, as a share of the common part.
LED_SHIFT_SCATTER = 0.5
SAG_IMBALANCE = 0.5
N_TO_C = np.array([1.0, -1.0, -1.0])
_SKEWS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


class Scene:
    """`model` is the true geometry, with its radial distortion and any measured field; the
    rest comes from `effects`. `seed` draws the lens's field and the LEDs' own quirks, so scenes
    that share it show the same rig.

        scene = Scene(model, Effects(readout_s=0.015), waving(model.max_tilt_deg), seed=1)
        frames = scene.spot_sets(np.arange(550) / 55, rng, noise_px=0.007)

    LEDs are counted as in the model, and then the fixed ones.
    """

    def __init__(self, model: RigModel, effects: Effects, motion: Motion, seed: int = 0) -> None:
        self.model, self.effects, self._motion = model, effects, motion
        self._turning = len(model.leds_from_pivot_m)
        self._leds_m = np.array([*model.leds_from_pivot_m, *effects.fixed_leds_m], float)
        self._size_px = np.array([model.camera.width_px, model.camera.height_px])

        rng = np.random.default_rng([seed, 0x5CE7E])
        lengths_px = rng.uniform(*effects.field_wavelengths_px, FIELD_WAVES)
        heading, self._phases = rng.uniform(0.0, 2 * np.pi, (2, FIELD_WAVES))
        self._waves = 2 * np.pi / lengths_px * np.array([np.cos(heading), np.sin(heading)])
        self._heights_px = rng.standard_normal((FIELD_WAVES, 2))
        grid_px = np.moveaxis(np.mgrid[0:1:33j, 0:1:25j], 0, -1) * self._size_px
        self._heights_px *= effects.field_px / np.sqrt((self._field(grid_px) ** 2).mean((0, 1)))
        scatter = LED_SHIFT_SCATTER * rng.standard_normal((self._turning, 2, 2)) / np.sqrt(2.0)
        self._led_gains_m = (np.eye(2) + scatter) * effects.led_shift_m / SINE_30_DEG
        # The platform gives more towards its rim, and more on one side than on the other.
        x_m, y_m, _ = self._leds_m[: self._turning].T
        side = np.cos(np.arctan2(y_m, x_m) - rng.uniform(0.0, 2 * np.pi))
        give = (x_m**2 + y_m**2) * (1.0 + SAG_IMBALANCE * side)
        self._sags_m = give / give.max() * effects.sag_m / SINE_30_DEG

    def attitude(self, time_s: ArrayLike) -> Floats:
        """The true quaternion at a frame's time stamp, when its middle row is exposed."""
        return self._motion(np.asarray(time_s, float))

    def pixels(self, time_s: ArrayLike) -> Floats:
        """Every LED's pixel, in view or not: (leds, 2) for one time stamp, (n, leds, 2) for n."""
        stamp_s = np.asarray(time_s, float)[..., None] + np.zeros(len(self._leds_m))
        xy_px = self._instant(stamp_s)
        for _ in range(SHUTTER_PASSES if self.effects.readout_s else 0):
            down = np.clip(xy_px[..., 1] / (self._size_px[1] - 1), 0.0, 1.0)
            xy_px = self._instant(stamp_s + (down - 0.5) * self.effects.readout_s)
        return xy_px

    def lit(self, time_s: ArrayLike) -> NDArray[np.bool_]:
        """Which LEDs nothing covers: (leds,) or (n, leds)."""
        t = np.asarray(time_s, float)
        lit = np.ones((*t.shape, len(self._leds_m)), bool)
        for cover in self.effects.covers:
            lit[..., cover.leds] &= ((t < cover.start_s) | (t >= cover.end_s))[..., None]
        if self.effects.platform_radius_m:
            lit[..., self._turning :] &= ~self._behind_platform(t)
        return lit

    def spot_sets(
        self,
        times_s: ArrayLike,
        rng: np.random.Generator,
        *,
        noise_px: float = 0.0,
        hidden: int = 0,
        ghosts: int = 0,
    ) -> list[SpotSet]:
        """Each frame's spots, shuffled, less `hidden` random LEDs and with `ghosts` stray spots."""
        t = np.atleast_1d(np.asarray(times_s, float))
        return [
            observe(self.model.camera, xy_px, rng, noise_px, hidden, ghosts, lit)
            for xy_px, lit in zip(self.pixels(t), self.lit(t))
        ]

    def _instant(self, t: Floats) -> Floats:
        """The pixels, if each LED is seen at its own time: (..., leds) to (..., leds, 2)."""
        leds_m = self._leds_m + np.zeros((*t.shape, 1))
        for slip in self.effects.slips:
            when = t[..., slip.leds]
            moved = (
                when >= slip.start_s if isinstance(slip, Slip) else when / slip.period_s % 1 > 0.5
            )
            leds_m[..., slip.leds, :] += moved[..., None] * np.array(slip.shift_m)

        turn = _matrices(self._motion(t[..., : self._turning]))
        bent_m = self._bend(leds_m[..., : self._turning, :], turn)
        leds_m[..., : self._turning, :] = np.einsum("...ij,...j->...i", turn, bent_m)
        return self._image(self.model.pivot_in_camera_m + N_TO_C * leds_m, t)

    def _bend(self, leds_m: Floats, turn: Floats) -> Floats:
        """Where the platform's LEDs seem to be in B, given gravity and the line of sight."""
        if self.effects.sag_m:
            # The model holds the shape of the level platform, so only the change in gravity counts.
            leds_m += self._sags_m[:, None] * (np.array([0.0, 0.0, 1.0]) - turn[..., 2, :])
        if self.effects.led_shift_m:
            view = np.einsum("...ji,j->...i", turn, self._camera_in_n_m()) - leds_m
            aside = view[..., :2] / np.linalg.norm(view, axis=-1, keepdims=True)
            # The linear part alone would pass for an LED at another height.
            aside *= np.linalg.norm(aside, axis=-1, keepdims=True) / SINE_30_DEG
            leds_m[..., :2] += np.einsum("...ij,...j->...i", self._led_gains_m, aside)
        return leds_m

    def _image(self, point_c_m: Floats, t: Floats) -> Floats:
        camera = self.model.camera
        slide_px, zoom = np.zeros((*t.shape, 2)), np.ones((*t.shape, 1))
        for move in self.effects.moves:
            since_s = t[..., None] - move.start_s
            if move.time_constant_s:
                share = -np.expm1(-np.maximum(since_s, 0.0) / move.time_constant_s)
            else:
                share = (since_s >= 0.0) * 1.0
            pan_x, pan_y = np.divide(move.pan_px, camera.focal_px)
            swivel = _skew(np.array([-pan_y, pan_x, move.turn_rad])).T
            first = share * (point_c_m @ swivel)
            point_c_m = point_c_m + first + share * (first @ swivel / 2 + move.shift_m)
            slide_px += share * move.slide_px
            zoom += share * move.zoom

        # Brown's decentring, in complex numbers.
        z = (point_c_m[..., 0] + 1j * point_c_m[..., 1]) / point_c_m[..., 2]
        p1, p2 = self.effects.tangential
        decentring, r2 = p2 + 1j * p1, np.abs(z) ** 2
        z = z * np.polyval([*camera.radial[::-1], 1.0], r2) + (
            2 * decentring * r2 + decentring.conjugate() * z * z
        )
        xy_px = np.stack([z.real, z.imag], -1) * camera.focal_px * zoom + camera.center_px
        if self.effects.field_px:
            xy_px += self._field(xy_px)
        if camera.field:  # a calibrated rig is being shown
            xy_px = np.stack(measured_px(camera, (xy_px[..., 0], xy_px[..., 1])), -1)
        return np.asarray(xy_px + slide_px)

    def _field(self, xy_px: Floats) -> Floats:
        return np.asarray(np.sin(xy_px @ self._waves + self._phases) @ self._heights_px)

    def _camera_in_n_m(self) -> Floats:
        return np.asarray(-N_TO_C * self.model.pivot_in_camera_m)

    def _behind_platform(self, t: Floats) -> NDArray[np.bool_]:
        up = _matrices(self._motion(t))[..., None, :, 2]
        centre_m = up * self._leds_m[: self._turning, 2].min()
        fixed_m = self._leds_m[self._turning :]
        sight_m = self._camera_in_n_m() - fixed_m
        along = ((centre_m - fixed_m) * up).sum(-1) / (sight_m * up).sum(-1)
        miss_m = np.linalg.norm(fixed_m + along[..., None] * sight_m - centre_m, axis=-1)
        return np.asarray((along > 0.0) & (miss_m < self.effects.platform_radius_m))


def _skew(v: Floats) -> Floats:
    """The matrices that take the cross product with each vector."""
    return np.asarray((v @ _SKEWS).reshape(*v.shape, 3))


def _matrices(wxyz: Floats) -> Floats:
    w, skew = wxyz[..., 0, None, None], _skew(wxyz[..., 1:])
    return np.asarray(np.eye(3) + 2.0 * (w * skew + skew @ skew))
