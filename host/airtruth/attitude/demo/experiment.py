"""The demo's experiment: a rough rig is calibrated, and then tracks, all on rendered frames."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.pipeline import calibrate
from airtruth.attitude.calibration.result import Result
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Fix, Tracker
from airtruth.files.console import progress
from airtruth_device.simulation import Renderer, platform_motion
from airtruth_device.simulation.render import Frame
from airtruth_kernels.detector import Detector
from airtruth_models.rig import TrackerSettings

RATE_HZ = 55
DURATION_S = 12
# The waving that calibrates the rig: another stretch of the motion, sampled sparsely.
WAVING_S, WAVING_FRAMES = (100.0, 135.0), 350
LED_SIGMA_M = 5e-5
# For a while, LEDs drop out and reflections appear at random.
DISTURBED_S = (4.0, 9.0)
MOST_HIDDEN = 4
MOST_GHOSTS = 3
# Something passes in front of the camera.
COVERED_S = (7.0, 7.3)


@dataclass(frozen=True)
class Run:
    time_s: NDArray[np.float64]
    truth_wxyz: NDArray[np.float64]
    fixes: list[Fix]
    latency_us: NDArray[np.float64]
    last_frame: Frame


def rough_rig() -> Rig:
    """What the user knows from a data sheet and a ruler."""
    # With one particular LED hidden, this layout looks the same every quarter turn. The promise of
    # small steps lets the previous frame settle that.
    return replace(reference_rig(), tracker=TrackerSettings(max_step_deg=10.0))


def true_rig() -> Rig:
    """What was really built."""
    return draw_true_rig(rough_rig(), np.random.default_rng(0), LED_SIGMA_M)


def simulate_and_calibrate(rough: Rig, true: Rig) -> Result:
    model, rng = true.model(), np.random.default_rng(2)
    renderer, detector = Renderer(true.camera, seed=2), Detector(rough.detector)
    frame = np.empty(renderer.shape, renderer.dtype)
    frames = []
    for q in progress(platform_motion(np.linspace(*WAVING_S, WAVING_FRAMES), true.max_tilt_deg)):
        hidden, ghosts = rng.integers([MOST_HIDDEN + 1, MOST_GHOSTS + 1])
        renderer.platform(model, q, hidden=hidden, ghosts=ghosts, out=frame)
        spots = detector.detect(frame).spots
        frames.append(np.column_stack([spots["x_px"], spots["y_px"]]))
    return calibrate(rough, frames)


def simulate_and_track(rig: Rig, true: Rig) -> Run:
    model = true.model()
    time_s = np.arange(DURATION_S * RATE_HZ) / RATE_HZ
    truth_wxyz = platform_motion(time_s, rig.max_tilt_deg)
    rng = np.random.default_rng(1)
    disturbed, covered = (
        (start_s <= time_s) & (time_s < end_s) for start_s, end_s in (DISTURBED_S, COVERED_S)
    )
    hidden = disturbed * rng.integers(MOST_HIDDEN + 1, size=len(time_s))
    ghosts = disturbed * rng.integers(MOST_GHOSTS + 1, size=len(time_s))
    hidden[covered], ghosts[covered] = len(model.leds_from_pivot_m), 0

    renderer, tracker = Renderer(rig.camera), Tracker(rig)
    frame = np.empty(renderer.shape, renderer.dtype)
    fixes, latency_us = [], []
    for i in progress(range(len(time_s))):
        renderer.platform(model, truth_wxyz[i], hidden=hidden[i], ghosts=ghosts[i], out=frame)
        start_ns = time.perf_counter_ns()
        fix = tracker.process(frame)
        latency_us.append((time.perf_counter_ns() - start_ns) / 1e3)
        fixes.append(fix)
    return Run(time_s, truth_wxyz, fixes, np.array(latency_us), frame)
