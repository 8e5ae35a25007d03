"""Rigs as they are really built, and simulated runs of them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import aligned_error_arcsec, attitude_error_arcsec
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.camera import LensField
from airtruth_models.rig import DetectorSettings, FixedLeds, TrackerSettings, Unmodelled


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
        self.error_arcsec, self.aligned_arcsec, self.sigma_arcsec = np.full((3, len(ok), 3), np.nan)
        if good := [fix for fix in self.fixes if fix.status == "ok"]:
            found = [fix.quaternion for fix in good]
            self.error_arcsec[ok] = attitude_error_arcsec(found, scene.attitude(self.time_s[ok]))
            self.aligned_arcsec[ok] = aligned_error_arcsec(found, scene.attitude(self.time_s[ok]))
            self.sigma_arcsec[ok] = [fix.sigma_arcsec for fix in good]

    def tilt_and_yaw_arcsec(self, from_s=0.0, aligned=False):
        error_arcsec = (self.aligned_arcsec if aligned else self.error_arcsec)[
            self.time_s >= from_s
        ]
        x, y, z = np.nanmean(error_arcsec**2, axis=0)
        return np.sqrt([(x + y) / 2, z])

    def error_over_sigma(self):
        return np.sqrt(np.nanmean((self.error_arcsec / self.sigma_arcsec) ** 2, axis=0))

    def worst_sigmas(self):
        return np.nanmax(np.abs(self.error_arcsec / self.sigma_arcsec))
