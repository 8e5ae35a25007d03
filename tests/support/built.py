"""A rig that uses every optional part of the format."""

from dataclasses import replace

import numpy as np

from airtruth.attitude.rig.examples import reference_rig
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
