"""How soon the drift watch flags a 20 µm shift, and whether it stays quiet without one.

python bench/drift.py [--rigs 3] [--minutes 60] [--only rendered|spots|quiet]
"""

import argparse
import itertools
import time

import numpy as np

from _common import machine, print_table, use_fair_environment
from airtruth.attitude.calibration import pipeline
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.rig.examples import reference_rig
from airtruth_device.drift import DriftWatch
from airtruth_device.simulation import Renderer, platform_motion, project_leds, random_attitudes
from airtruth_kernels.detector import Detector
from airtruth_kernels.tracker import KernelTracker

RATE_HZ, SHIFT_M, LED_SIGMA_M, TILT_DEG = 55, 20e-6, 5e-5, 32.0
STEP_S, PATIENCE_S = 8.0, 10.0
RIGS = ("true", "refined", "paper")


class Scene:
    """A rig as built, seen in rendered frames or, given `noise_px`, as spots."""

    def __init__(self, seed, noise_px=None):
        self.rng = np.random.default_rng(seed)
        self.true = draw_true_rig(reference_rig(), self.rng, LED_SIGMA_M).model()
        self.noise_px = noise_px
        self.renderer = None if noise_px else Renderer(self.true.camera, seed=seed)

    def views(self, model, wxyz):
        """With up to 2 LEDs hidden and 2 ghosts."""
        rng, count = self.rng, len(wxyz)
        hidden, ghosts = rng.integers(3, size=(2, count)).tolist()
        if self.renderer:
            for q, h, g in zip(wxyz, hidden, ghosts, strict=True):
                yield self.renderer.platform(model, q, hidden=h, ghosts=g)
            return
        leds_px = project_leds(model, wxyz)
        leds_px += rng.normal(0.0, self.noise_px, leds_px.shape)
        order = rng.random(leds_px.shape[:2]).argsort(axis=1)
        low_px, high_px = leds_px.min(axis=1, keepdims=True), leds_px.max(axis=1, keepdims=True)
        strays_px = rng.uniform(low_px, high_px, (count, 2, 2))
        spots_px = np.hstack([np.take_along_axis(leds_px, order[..., None], 1), strays_px])
        for row, h, g in zip(spots_px, hidden, ghosts, strict=True):
            yield row[h : len(row) - 2 + g]

    def rig(self, kind):
        if kind == "true":
            return self.true
        views = self.views(self.true, random_attitudes(self.rng, 350))
        if self.renderer:
            detect = Detector(self.true.detector).detect
            views = (
                np.column_stack([s["x_px"], s["y_px"]]) for s in (detect(v).spots for v in views)
            )
        return pipeline.calibrate(reference_rig(), views, kind).rig.model()

    def watched(self, rig, views):
        """The time and the watch after each frame."""
        tracker, watch = KernelTracker(rig), DriftWatch(rig)
        process = tracker.process if self.renderer else tracker.process_spots
        for index, view in enumerate(views):
            watch.add(index / RATE_HZ, tracker, process(view))
            watch.work()
            yield index / RATE_HZ, watch


def delay_s(scene, rig, moving, step_s):
    """From the shift to the warning; infinite if none comes, and negative for a false one."""
    rng, true = scene.rng, scene.true
    time_s = np.arange(round((step_s + PATIENCE_S) * RATE_HZ)) / RATE_HZ
    # A balanced platform rests nearly level, which is also the hardest case.
    rest = np.repeat(random_attitudes(rng, 1, 2.0), len(time_s), axis=0)
    wxyz = platform_motion(time_s + rng.uniform(0, 100), TILT_DEG) if moving else rest
    angle = rng.uniform(0, 2 * np.pi)
    pivot_m = true.pivot_in_camera_m + SHIFT_M * np.array([np.cos(angle), np.sin(angle), 0.0])
    moved, before = true.replace(pivot_in_camera_m=tuple(pivot_m)), time_s < step_s
    views = itertools.chain(scene.views(true, wxyz[before]), scene.views(moved, wxyz[~before]))
    return next((t - step_s for t, watch in scene.watched(rig, views) if watch.warning), np.inf)


def flagging(noise_px, rigs):
    scenes, rows = [Scene(seed, noise_px) for seed in range(rigs)], []
    for kind in RIGS:
        pairs, row = [(scene, scene.rig(kind)) for scene in scenes], [kind]
        for moving, step_s in itertools.product((True, False), (STEP_S, 0.0)):
            delays_s = np.array([delay_s(*pair, moving, step_s) for pair in pairs])
            found_s = delays_s[(delays_s >= 0) & np.isfinite(delays_s)]
            slowest = f", {found_s.max():.1f} s" if len(found_s) else ""
            row.append(f"{len(found_s)}/{rigs}{slowest}")
        rows.append(row)
    print(f"Flagged, and the longest delay: {f'{noise_px} px' if noise_px else 'rendered'}")
    header = ["Moving, during", "Moving, before", "At rest, during", "At rest, before"]
    print_table(["Rig", *header], rows)


def working_day(scene, minutes):
    """Views of a platform that rests for two minutes, trembling, and moves for one."""
    clock_s = scene.rng.uniform(0, 100)
    ticks_s = np.arange(60 * RATE_HZ) / RATE_HZ
    for minute in range(minutes):
        moving = minute % 3 == 2
        time_s = clock_s + (ticks_s if moving else 0.002 * np.sin(ticks_s))
        # Each rest is at another attitude.
        clock_s += 60 * moving
        yield from scene.views(scene.true, platform_motion(time_s, TILT_DEG))


def quiet(minutes, seed):
    rows = []
    for noise_px, kind in itertools.product((0.007, 0.1), RIGS[1:]):
        scene = Scene(seed + len(rows), noise_px)
        rig, start_s = scene.rig(kind), time.process_time()
        warned, sizes_m, latest = 0, [], None
        for _, watch in scene.watched(rig, working_day(scene, minutes)):
            warned += bool(watch.warning)
            if watch.drift is not latest:
                latest = watch.drift
                sizes_m.append((latest.size_m, latest.sigma_m))
        size_um, sigma_um = 1e6 * np.transpose(sizes_m)
        closest = np.minimum(size_um / 10, size_um / (5 * sigma_um)).max()
        cost_us = 1e6 * (time.process_time() - start_s) / (60 * RATE_HZ * minutes)
        rows.append([noise_px, kind, warned, f"{closest:.2f}", f"{cost_us:.0f}"])
    print(f"{minutes} minutes without a shift")
    header = ["Frames with a warning", "Shift from the rig over the limit, at most", "µs a frame"]
    print_table(["Noise, px", "Rig", *header], rows)


def main():
    use_fair_environment()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=3)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=100, help="of the quiet runs")
    parser.add_argument("--only", choices=["rendered", "spots", "quiet"])
    options = parser.parse_args()
    print(machine(), end="\n\n")
    if options.only in (None, "rendered"):
        flagging(None, options.rigs)
    if options.only in (None, "spots"):
        flagging(0.1, options.rigs)
    if options.only in (None, "quiet"):
        quiet(options.minutes, options.seed)


if __name__ == "__main__":
    main()
