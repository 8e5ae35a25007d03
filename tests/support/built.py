"""Rigs as they are really built, and simulated runs of them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import Effects, Scene, resting
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.camera import LensField, field_basis
from airtruth_models.rig import DetectorSettings, FixedLeds, TrackerSettings, Unmodelled

LEVEL = (1.0, 0.0, 0.0, 0.0)


def rig_with_everything():
    rig = reference_rig()
    knots_px = np.random.default_rng(1).normal(0, 0.1, (2, 30)).round(4).tolist()
    field = LensField(6, 5, *map(tuple, knots_px))
    return replace(
        rig,
        camera=rig.camera.replace(tangential=(0.002, -0.001), readout_s=0.015, field=field),
        detector=DetectorSettings(masks_px=((0, 0, 9, 9),), sharp=True),
        tracker=TrackerSettings(correct_drift=False),
        unmodelled=Unmodelled(0.02, (1.0, 2.0, 0.5), (1e-6, 2e-6, 3e-5)),
        fixed=FixedLeds(
            ((0.3, 0.21, 0.0), (-0.31, 0.19, 0.02), (-0.29, -0.22, -0.01)),
            ((1845.5, 193.25), (), (236.0, 1365.75)),
        ),
    )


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


class Run:
    """A scene tracked from spots. Rows that are not ok hold NaN."""

    def __init__(self, model, scene, seconds, noise_px=0.007, rate_hz=55, timed=True, **spots):
        self.time_s = np.arange(round(seconds * rate_hz)) / rate_hz
        self.tracker = KernelTracker(model)
        frames = scene.spot_sets(self.time_s, np.random.default_rng(5), noise_px=noise_px, **spots)
        self.fixes = [
            self.tracker.process_spots(frame.xy_px, t if timed else None)
            for frame, t in zip(frames, self.time_s, strict=True)
        ]
        self.statuses = Counter(fix.status for fix in self.fixes)
        self.ok = ok = np.array([fix.status == "ok" for fix in self.fixes])
        self.error_arcsec, self.sigma_arcsec = np.full((2, len(ok), 3), np.nan)
        if good := [fix for fix in self.fixes if fix.status == "ok"]:
            found = [fix.quaternion for fix in good]
            self.error_arcsec[ok] = attitude_error_arcsec(found, scene.attitude(self.time_s[ok]))
            self.sigma_arcsec[ok] = [fix.sigma_arcsec for fix in good]

    def tilt_and_yaw_arcsec(self, from_s=0.0, aligned=False):
        error_arcsec = self.error_arcsec[self.time_s >= from_s]
        if aligned:
            error_arcsec = error_arcsec - np.nanmean(error_arcsec, axis=0)
        x, y, z = np.nanmean(error_arcsec**2, axis=0)
        return np.sqrt([(x + y) / 2, z])

    def error_over_sigma(self):
        return np.sqrt(np.nanmean((self.error_arcsec / self.sigma_arcsec) ** 2, axis=0))

    def worst_sigmas(self):
        return np.nanmax(np.abs(self.error_arcsec / self.sigma_arcsec))
