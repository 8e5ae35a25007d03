"""What a device says of drift."""

import numpy as np
import pytest

from airtruth_device.cameras.replay import ReplayCamera
from airtruth_device.simulation import platform_motion, project_leds
from airtruth_device.simulation.reference import reference_model
from airtruth_models.protocol import messages
from airtruth_models.protocol.telemetry import decode_attitude
from airtruth_models.rig import TrackerSettings
from support.core import Core, rig_set

MODEL = reference_model()
MOVED = MODEL.replace(pivot_in_camera_m=(20e-6, 0.0, 1.27))


def test_a_device_corrects_drift_or_else_warns_until_it_gets_the_right_rig():
    spots = project_leds(MOVED, platform_motion(np.arange(400) / 55, 32.0)).tolist()
    core = Core(lambda clock: ReplayCamera(spots, clock))
    core.flash(rig_set())
    packets = core.run(1.5)
    fix = decode_attitude([p for p in packets if p.type == messages.ATTITUDE][-1].payload)[1]
    status = core.status()
    assert status["warnings"] == {} and status["drift"]["corrected"]
    assert status["drift"]["shift_um"] == pytest.approx([20, 0, 0], abs=1)
    assert fix.drift_px == pytest.approx(0.055, abs=0.003)
    assert fix.correction_arcsec == pytest.approx(status["drift"]["tilt_arcsec"], abs=2)

    core.flash(rig_set(MODEL.replace(tracker=TrackerSettings(correct_drift=False))))
    core.run(1.5)
    assert "switched off" in core.status()["warnings"]["drift"]
    core.flash(rig_set(MOVED))
    core.run(1.5)
    assert core.status()["warnings"] == {} and core.status()["drift"]["size_um"] < 0.5
