"""Calibration and then tracking, on simulated rigs as they are really built, and on real data."""

from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.calibration.pipeline import calibrate
from airtruth.attitude.calibration.report import report_html
from airtruth.attitude.rig.examples import reference_rig, starting_rig
from airtruth_device.simulation import Cover, Effects, Play, Slip, knock, warming
from airtruth_device.simulation.reference import FIXED_LEDS_M
from airtruth_models.rig import Unmodelled
from support.layouts import rig_of, scattered
from support.needs import need_shared
from support.probe import probe_errors
from support.recordings import Waved

TWELVE = rig_of(scattered(12, 0.03))
SHUTTER = Effects(readout_s=0.015)
LENS_AND_SHUTTER = replace(SHUTTER, tangential=(0.005, -0.003), field_px=0.1)


def waved(effects, rig=TWELVE, **options):
    """Once round, in few frames."""
    return Waved(rig, effects, **{"count": 150, "rate_hz": 5.0} | options)


def test_an_ideal_rig_gains_no_effect_and_loses_no_accuracy():
    ideal = waved(Effects())
    rig = ideal.calibrate().rig
    assert (rig.camera.tangential, rig.camera.readout_s, rig.camera.field) == ((0, 0), 0, None)
    assert rig.unmodelled.led_px == 0
    assert (ideal.track(rig).error_arcsec < 1.05 * ideal.track(ideal.true).error_arcsec).all()


def test_lens_and_shutter_are_found_unasked():
    built, ideal = (
        waved(effects, starting_rig(), count=200) for effects in (LENS_AND_SHUTTER, Effects())
    )
    result = built.calibrate()
    assert result.warnings == []
    assert result.rig.camera.readout_s == pytest.approx(0.015, rel=0.01)
    tracked = built.track(result.rig)
    assert (tracked.error_arcsec < 1.3 * ideal.track(ideal.true).error_arcsec).all()
    assert tracked.error_over_sigma == pytest.approx([1, 1], abs=0.25)
    assert b"lens&#x27;s field" in report_html(result, "")


def test_tangential_terms_are_opencvs():
    rig = waved(Effects(tangential=(0.004, -0.001)), count=60, rate_hz=2.0).calibrate().rig
    assert rig.camera.tangential == pytest.approx((0.004, -0.001), abs=3e-4)
    assert rig.camera.field is None


def test_the_part_of_the_image_that_was_missed_is_named():
    result = waved(Effects(field_px=0.1), count=100, rate_hz=20.0).calibrate()
    assert result.uncovered.share > 0.1
    assert any("lens was not measured" in warning for warning in result.warnings)


@pytest.mark.parametrize("true_s", [0.015, -0.015, 0.0])
def test_a_rough_readout_is_put_right(true_s):
    result = waved(Effects(readout_s=true_s)).calibrate(readout_s=0.01)
    assert result.rig.camera.readout_s == pytest.approx(true_s, abs=1e-4)
    assert ("no rolling shutter" in " ".join(result.warnings)) == (true_s == 0)


def test_a_readout_is_not_trusted_to_an_assumed_frame_rate():
    built = waved(SHUTTER)
    assert "--rate" in calibrate(built.rough, built.frames).warnings[0]
    rough = replace(built.rough, camera=built.rough.camera.replace(readout_s=0.014))
    result = calibrate(rough, built.frames)
    assert result.rig.camera.readout_s == 0.014 and "--rate" in result.warnings[0]


def test_unrelated_poses_calibrate_through_a_shutter_and_name_it():
    built = waved(SHUTTER)
    result = calibrate(built.rough, np.random.default_rng(0).permutation(built.frames))
    assert "rolling shutter" in result.warnings[0] and result.rig.camera.readout_s == 0
    assert result.fit.noise_px == pytest.approx(0.007, rel=0.1)
    assert built.track(result.rig).error_over_sigma.max() < 2


def test_the_papers_method_fits_none_of_it():
    built = waved(LENS_AND_SHUTTER)
    rig = calibrate(built.rough, built.frames, "paper").rig
    assert (rig.camera.tangential, rig.camera.readout_s, rig.camera.field) == ((0, 0), 0, None)
    assert rig.unmodelled == Unmodelled()


@pytest.mark.parametrize(
    "effects",
    [
        Effects(led_shift_m=3e-5, sag_m=1e-4),
        Effects(field_px=0.03, field_wavelengths_px=(100.0, 250.0)),
    ],
)
def test_errors_that_no_model_holds_are_in_the_sigmas_and_blame_nothing(effects):
    built = waved(effects, starting_rig())
    result = built.calibrate()
    tracked = built.track(result.rig)
    assert result.warnings == [] and tracked.drift_warning == ""
    assert tracked.error_arcsec[0] > 1.5 * result.full_range.noise[0]
    assert tracked.error_over_sigma == pytest.approx([1, 1], abs=0.6)


BOARD_B = (5, 6, 7, 8, 9)
TWO_BOARDS = replace(starting_rig(), boards=starting_rig().boards[:3:2])


@pytest.mark.parametrize("slip", [Slip(BOARD_B, (0, 3e-4, 0), 15.0), Play(BOARD_B, (3e-4, 0, 0))])
def test_a_loose_board_is_told_from_the_lens(slip):
    built = waved(replace(LENS_AND_SHUTTER, slips=(slip,)), starting_rig(), count=120, rate_hz=4.0)
    assert "loose board: 'b'" in built.calibrate().problem


def test_one_of_two_boards_that_slips_halfway_is_named():
    built = waved(Effects(slips=(Slip(BOARD_B, (3e-4, 0, 0), 4.5),)), TWO_BOARDS, rate_hz=20.0)
    assert "loose board" in built.calibrate().problem


def test_a_knock_is_taken_out():
    built = waved(Effects(moves=(knock(2.0, 20.1),)))
    result = built.calibrate()
    assert "in a jump at 20.2 s" in result.warnings[0]
    assert built.track(result.rig).error_arcsec == pytest.approx(result.full_range.noise, rel=0.2)


def test_fixed_leds_are_found_and_steady_the_recording():
    effects = Effects(
        fixed_leds_m=FIXED_LEDS_M,
        platform_radius_m=0.2,
        moves=(warming(1.0),),
        covers=(Cover((13,), 5.0, 12.0), Cover((17,))),
        slips=(Slip((12,), (0.002, 0, 0), 20.0),),
    )
    built = waved(effects, ghosts=2)
    result = built.calibrate()
    assert [warning.split(".")[0] for warning in result.warnings] == [
        "fixed LED 1 moved during the recording",
        "not found: fixed LED 6",
    ]
    assert result.fit.noise_px == pytest.approx(0.007, rel=0.1)
    *seen_px, unseen = result.rig.fixed.seen_px
    assert unseen == ()
    assert np.array(seen_px) == pytest.approx(
        built.scene(0).pixels(built.times_s[-1])[12:17], abs=0.02
    )


def test_a_layout_that_fits_in_part_is_neither_mirrored_nor_ambiguous():
    frames = waved(Effects(), reference_rig(), count=22, rate_hz=0.7).frames
    assert calibrate(starting_rig(), frames).problem.startswith("wrong layout")


@pytest.mark.filterwarnings("ignore:.*camera has moved")
@pytest.mark.parametrize("number", [1, 2])
def test_a_real_probe_follows_its_laser_tracker(number):
    _, ok, errors, sigmas = probe_errors(need_shared("data/led-probe"), number)
    assert ok > 0.9
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 300
    assert np.sqrt(np.mean((errors / sigmas) ** 2, axis=0)) == pytest.approx([1.25] * 3, abs=0.75)
