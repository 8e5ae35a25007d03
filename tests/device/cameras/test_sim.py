import numpy as np

from airtruth_device.cameras.clock import SystemClock
from airtruth_device.cameras.sim import SimCamera
from airtruth_device.simulation.reference import FIXED_LEDS_M, reference_model, starter_model
from airtruth_kernels.detector import Detector
from airtruth_models.rig import FixedLeds

STARTER_M = np.array(starter_model().leds_from_pivot_m)


def test_only_a_known_layout_changes_what_is_shown_and_never_a_given_truth():
    camera, given = SimCamera(SystemClock()), SimCamera(SystemClock(), truth=reference_model())
    camera.expect(2 * STARTER_M)
    assert camera.truth == reference_model()
    for each in (camera, given):
        each.expect(STARTER_M + 0.003)
    assert (camera.truth, given.truth) == (starter_model(), reference_model())


def test_a_truths_fixed_leds_and_shutter_are_shown():
    truth = reference_model()
    rolling = truth.camera.replace(readout_s=0.01)
    camera = SimCamera(
        SystemClock(), truth=truth.replace(camera=rolling, fixed=FixedLeds(FIXED_LEDS_M))
    )
    assert camera.open().readout_s == 0.01
    assert len(Detector().detect(camera.render(0)).spots) == 27
