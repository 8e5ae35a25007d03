"""The demo's experiment: a rough rig is calibrated, and then tracks, all on rendered frames."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from airtruth.arrays import Floats
from airtruth.attitude.calibration.api import calibrate
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.result import Result
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Fix, Tracker
from airtruth.files.console import progress
from airtruth_device.simulation import AS_BUILT, Renderer, Scene, platform_motion, warming, waving
from airtruth_device.simulation.motion import Motion
from airtruth_device.simulation.reference import FIXED_LEDS_M
from airtruth_device.simulation.render import Frame
from airtruth_models.rig import FixedLeds, TrackerSettings

RATE_HZ = 55
DURATION_S = 12
# The waving that calibrates the rig, sampled sparsely. Tracking starts at 0 s.
WAVING_S, WAVING_FRAMES = (-160.0, -120.0), 440
LED_SIGMA_M = 5e-5
# From the end of the waving, the camera warms.
SLIDE_PX = 0.5
EFFECTS = replace(AS_BUILT, fixed_leds_m=FIXED_LEDS_M, moves=(warming(SLIDE_PX, WAVING_S[1]),))
# For a while, LEDs drop out and reflections appear at random.
DISTURBED_S = (4.0, 9.0)
MOST_HIDDEN = 4
MOST_GHOSTS = 3
# Something passes in front of the camera.
COVERED_S = (7.0, 7.3)


@dataclass(frozen=True)
class Run:
    time_s: Floats
    truth_wxyz: Floats
    fixes: list[Fix]
    latency_us: Floats
    last_frame: Frame


def rough_rig() -> Rig:
    """What the user knows from a data sheet and a ruler."""
    # With one particular LED hidden, this layout looks the same every quarter turn. The promise of
    # small steps lets the previous frame settle that.
    rig = replace(reference_rig(), tracker=TrackerSettings(max_step_deg=10.0))
    by_ruler_m = tuple((x + 0.004, y - 0.003, z + 0.005) for x, y, z in FIXED_LEDS_M)
    return replace(rig, camera=rig.camera.replace(readout_s=0.018), fixed=FixedLeds(by_ruler_m))


def true_rig() -> Rig:
    """What was really built, apart from EFFECTS."""
    return draw_true_rig(rough_rig(), np.random.default_rng(0), LED_SIGMA_M)


def simulate_and_calibrate(rough: Rig, true: Rig) -> Result:
    by_hand = waving(true.max_tilt_deg)
    scene = _scene(true, lambda time_s: by_hand(np.subtract(time_s, WAVING_S[0])))
    renderer, rng = Renderer(true.camera, seed=2), np.random.default_rng(2)
    frame = np.empty(renderer.shape, renderer.dtype)
    times_s = np.linspace(*WAVING_S, WAVING_FRAMES)
    faults = rng.integers([MOST_HIDDEN + 1, MOST_GHOSTS + 1], size=(WAVING_FRAMES, 2))
    frames = (
        renderer.scene(scene, time_s, hidden=hidden, ghosts=ghosts, out=frame)
        for time_s, (hidden, ghosts) in zip(progress(times_s), faults, strict=True)
    )
    return calibrate(rough, frames, times_s=times_s)


def simulate_and_track(rig: Rig, true: Rig) -> Run:
    scene = _scene(true, partial(platform_motion, max_tilt_deg=rig.max_tilt_deg))
    time_s = np.arange(DURATION_S * RATE_HZ) / RATE_HZ
    rng = np.random.default_rng(1)
    disturbed, covered = (
        (start_s <= time_s) & (time_s < end_s) for start_s, end_s in (DISTURBED_S, COVERED_S)
    )
    hidden = disturbed * rng.integers(MOST_HIDDEN + 1, size=len(time_s))
    ghosts = disturbed * rng.integers(MOST_GHOSTS + 1, size=len(time_s))
    hidden[covered], ghosts[covered] = len(scene.lit(0.0)), 0

    renderer, tracker = Renderer(rig.camera), Tracker(rig)
    frame = np.empty(renderer.shape, renderer.dtype)
    fixes, latency_us = [], []
    for i, now_s in enumerate(progress(time_s.tolist())):
        renderer.scene(scene, now_s, hidden=hidden[i], ghosts=ghosts[i], out=frame)
        start_ns = time.perf_counter_ns()
        fix = tracker.process(frame, now_s)
        latency_us.append((time.perf_counter_ns() - start_ns) / 1e3)
        fixes.append(fix)
    return Run(time_s, scene.attitude(time_s), fixes, np.array(latency_us), frame)


def _scene(true: Rig, motion: Motion) -> Scene:
    return Scene(true.model(), EFFECTS, motion)
