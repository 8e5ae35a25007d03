"""What a flawless calibration would find. It needs nothing of the host."""

from dataclasses import replace

import numpy as np

from airtruth_device.simulation import Effects, Scene, resting
from airtruth_models.camera import LensField, field_basis
from airtruth_models.rig import FixedLeds

LEVEL = (1.0, 0.0, 0.0, 0.0)


def exactly_known(true, effects, seed=0):
    """The model that a flawless calibration of a simulated rig would give."""
    model = true.replace(
        camera=true.camera.replace(tangential=effects.tangential, readout_s=effects.readout_s)
    )
    camera, lens = model.camera, Effects(effects.tangential, effects.field_px)
    if effects.field_px:
        # LEDs on a grid show the field as the difference of two lenses.
        reach = 0.55 * np.array([camera.width_px, camera.height_px]) / camera.focal_px
        x, y = np.mgrid[-1:1:60j, -1:1:45j].reshape(2, -1) * reach[:, None]
        grid = model.replace(
            pivot_in_camera_m=(0.0, 0.0, 1.0), leds_from_pivot_m=np.c_[x, y, 0 * x].tolist()
        )
        seen_px, ideal_px = (
            Scene(grid, e, resting(LEVEL), seed).pixels(0.0)
            for e in (lens, Effects(effects.tangential))
        )
        inside = (np.abs(seen_px / [camera.width_px, camera.height_px] - 0.5) < 0.5).all(axis=1)
        basis = np.zeros((inside.sum(), 16 * 13))
        for index, weight in field_basis(camera, 16, 13, seen_px[inside].T):
            basis[np.arange(len(basis)), index] = weight
        knots_px = np.linalg.lstsq(basis, (seen_px - ideal_px)[inside], rcond=1e-6)[0]
        field = LensField(16, 13, *map(tuple, knots_px.T.tolist()))
        model = model.replace(camera=camera.replace(field=field))
    if leds_m := effects.fixed_leds_m:
        still = replace(lens, fixed_leds_m=leds_m)
        seen_px = Scene(true, still, resting(LEVEL), seed).pixels(0.0)[-len(leds_m) :]
        by_ruler_m = np.random.default_rng(seed).uniform(-0.01, 0.01, (len(leds_m), 3)) + leds_m
        fixed = FixedLeds(*(tuple(map(tuple, a.tolist())) for a in (by_ruler_m, seen_px)))
        model = model.replace(fixed=fixed)
    return model
