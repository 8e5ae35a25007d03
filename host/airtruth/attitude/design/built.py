"""What the lens, the shutter, the LEDs and the room's temperature cost a built rig."""

from dataclasses import replace
from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.attitude.rig.description import Vector, vector
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import AS_BUILT, Effects, Scene, stated_effects, warming, waving
from airtruth_device.simulation.effects import SLIDE_PX_PER_KELVIN
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rig import FixedLeds, RigModel, TrackerSettings

from .accuracy import read_as_arcsec, rms

RATE_DEG_S = 30.0
# Waving passes through every yaw in this time.
WAVING_S = 36.0
RATE_HZ = 55.0
# The drift correction is judged once it has had this long, and for this long.
SETTLING_S, JUDGED_S = 4.0, 8.0
# A warmer room: drift well above the noise, which is then stated for one kelvin.
KELVINS = 3.0


def effects_record(model: RigModel) -> dict[str, Any]:
    """The error from each effect if nothing allowed for it. A size not given is typical."""
    sizes, camera = stated_effects(model, AS_BUILT), model.camera

    def cost(**effect: Any) -> dict[str, Any]:
        return {**effect, "arcsec": _uncorrected_arcsec(model, Effects(**effect))}

    return {
        "tangential": {**cost(tangential=sizes.tangential), "assumed": not any(camera.tangential)},
        "field": {**cost(field_px=sizes.field_px), "assumed": True},
        "shutter": {
            **cost(readout_s=sizes.readout_s),
            "rate_deg_s": RATE_DEG_S,
            "assumed": not camera.readout_s,
        },
        "led_centres": {**cost(led_shift_m=sizes.led_shift_m), "assumed": True},
    }


def kelvin_record(model: RigModel, fixed_m: list[Vector], noise_px: float) -> dict[str, Any]:
    """The error for each kelvin since calibration, as the real tracker leaves it; or None."""
    warmer = Effects(moves=(warming(SLIDE_PX_PER_KELVIN, start_s=-np.inf),))
    with_fixed = _corrected_arcsec(model, fixed_m, noise_px) if fixed_m else None
    return {
        "slide_px": SLIDE_PX_PER_KELVIN,
        "uncorrected_arcsec": _uncorrected_arcsec(model, warmer),
        "without_fixed_leds_arcsec": _corrected_arcsec(model, [], noise_px),
        "with_fixed_leds_arcsec": with_fixed,
    }


def _uncorrected_arcsec(model: RigModel, effects: Effects) -> list[float]:
    motion, times_s = waving(model.max_tilt_deg, RATE_DEG_S), np.linspace(0.0, WAVING_S, 200)
    ideal_px, real_px = (Scene(model, e, motion).pixels(times_s) for e in (Effects(), effects))
    return list(rms(read_as_arcsec(model, motion(times_s), real_px - ideal_px)))


def _corrected_arcsec(
    model: RigModel, fixed_m: list[Vector], noise_px: float
) -> list[float] | None:
    """Tracks the same noisy waving at two temperatures, so that the noise cancels."""
    motion = waving(model.max_tilt_deg, RATE_DEG_S)
    cool = replace(stated_effects(model), fixed_leds_m=tuple(fixed_m))
    warm = replace(cool, moves=(warming(KELVINS * SLIDE_PX_PER_KELVIN, start_s=-np.inf),))
    seen_px = Scene(model, cool, motion).pixels(0.0)[len(model.leds_from_pivot_m) :]
    calibrated = model.replace(
        fixed=FixedLeds(tuple(fixed_m), tuple(map(vector, seen_px))),
        tracker=TrackerSettings(model.tracker.max_residual_px, model.tracker.max_step_deg),
    )
    times_s = np.arange(0.0, SETTLING_S + JUDGED_S, 1 / RATE_HZ)
    before, after = (
        tracked(calibrated, Scene(model, effects, motion), times_s, noise_px, seed=0)
        for effects in (cool, warm)
    )
    judged = (times_s >= SETTLING_S) & ~np.isnan(before + after).any(axis=1)
    if not judged.any():
        return None
    return list(rms(attitude_error_arcsec(after[judged], before[judged]) / KELVINS))


def tracked(model: RigModel, scene: Scene, times_s: Floats, noise_px: float, seed: Any) -> Floats:
    """The tracker's quaternions for a scene's noisy spots; NaN where it has no answer."""
    tracker, none = KernelTracker(model), (np.nan,) * 4
    frames = scene.spot_sets(times_s, np.random.default_rng(seed), noise_px=noise_px)
    return np.array(
        [
            tracker.process_spots(frame.xy_px, time_s).quaternion or none
            for frame, time_s in zip(frames, times_s.tolist(), strict=True)
        ]
    )
