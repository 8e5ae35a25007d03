"""What `design` says of the lens, the shutter, fixed LEDs and temperature."""

from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.design import built, fixed
from airtruth.attitude.design.review import review
from airtruth.attitude.design.text import review_text
from airtruth.attitude.rig.examples import reference_rig, starting_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import Effects, Scene, waving
from airtruth_models.attitude import solve
from airtruth_models.rig import FixedLeds
from support.layouts import asymmetric

RIG = starting_rig()


def test_the_shutters_cost_is_that_of_a_fit_that_ignores_it():
    model = RIG.model()
    scene = Scene(model, Effects(readout_s=0.01), waving(30))
    times_s = np.linspace(0, 36, 60)
    truth = scene.attitude(times_s)
    found = [
        solve(model, q, list(enumerate(xy_px.tolist())), 3)[0]
        for q, xy_px in zip(truth.tolist(), scene.pixels(times_s), strict=True)
    ]
    rolling = model.replace(camera=model.camera.replace(readout_s=0.01))
    shutter = built.effects_record(rolling)["shutter"]
    real_arcsec = np.sqrt(np.mean(attitude_error_arcsec(found, truth) ** 2, axis=0))
    assert not shutter["assumed"] and shutter["arcsec"] == pytest.approx(real_arcsec, rel=0.1)


@pytest.mark.parametrize("rig", [RIG, reference_rig(), asymmetric()["wide lens off axis 14"]])
def test_suggested_places_are_in_view_and_no_platform_led_comes_near(rig):
    model = rig.model()
    places_m = fixed.suggested_places_m(model, 6)
    scene = Scene(model, Effects(fixed_leds_m=tuple(places_m)), waving(model.max_tilt_deg))
    turning_px, fixed_px = np.split(scene.pixels(np.arange(0, 300, 0.3)), [-6], axis=1)
    size_px = np.array([model.camera.width_px, model.camera.height_px])
    assert len(places_m) == 6 and ((fixed_px > 20) & (fixed_px < size_px - 20)).all()
    assert np.linalg.norm(turning_px[:, :, None] - fixed_px[0], axis=-1).min() > 20
    # The wide lens's polynomial turns back before the corners, so only the height is always used.
    assert np.ptp(fixed_px[0], axis=0).min() > 0.75 * size_px.min()


def test_only_fixed_leds_take_the_cameras_turn_out_of_a_kelvin():
    kelvin = built.kelvin_record(RIG.model(), fixed.suggested_places_m(RIG.model(), 6), 0.02)
    # 0.14 px over 3050 px/m of LED travel, on a lever of 0.1 m, less what the LEDs' spread takes.
    assert 60 < np.hypot(*kelvin["uncorrected_arcsec"][:2]) < 95
    assert kelvin["without_fixed_leds_arcsec"][2] == pytest.approx(0.07e-3 * 206265, rel=0.1)
    assert max(kelvin["without_fixed_leds_arcsec"][:2]) < 4
    assert max(kelvin["with_fixed_leds_arcsec"]) < 1.5


def test_badly_placed_fixed_leds_are_named():
    leds_m = ((0.3, 0.2, 0.0), (0.5, 0.0, 0.0), (0.1, 0.1, 0.0), (-0.3, -0.2, 0.0))
    record = review(replace(RIG, fixed=FixedLeds(leds_m)))
    assert (record["fixed"]["out_of_view"], record["fixed"]["crossed"]) == ([2], [3])
    assert review_text(record).startswith("Failed: fixed.")
