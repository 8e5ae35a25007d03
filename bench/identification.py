"""Identification and accuracy on simulated spots."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import (
    Effects,
    Imaging,
    Renderer,
    Scene,
    knock,
    project_leds,
    random_attitudes,
    waving,
)
from airtruth_device.simulation.reference import FIXED_LEDS_M
from airtruth_kernels.tracker import KernelTracker

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.known import exactly_known
from support.layouts import asymmetric, awkward, bound_arcsec, trial

SETS_PER_LAYOUT = 10_000
NOISE_PX = 0.1


def rms(values: np.ndarray) -> str:
    return " ".join(f"{value:.2f}" for value in np.sqrt(np.mean(values**2, axis=0)))


def identification() -> None:
    print(f"Simulated spot sets, {SETS_PER_LAYOUT} a layout, {NOISE_PX} px of noise")
    for seed, (name, rig) in enumerate({**asymmetric(), **awkward()}.items()):
        counts = trial(rig, SETS_PER_LAYOUT, seed, NOISE_PX)
        print(f"  {name:24} wrong {counts.pop('wrong', 0)}  {dict(counts.most_common())}")


def built_trial(true, seed: int) -> Counter:
    """Stretches of waving between jumps, with a lens, a shutter, knocks and, for odd seeds, fixed
    LEDs. An `ok` is "wrong" if it is off by over a degree and 8 sigma."""
    rng, counts = np.random.default_rng(seed), Counter()
    knocks = tuple(knock(rng.uniform(-3, 3), at_s) for at_s in rng.uniform(0, 400, 10))
    effects = Effects(
        (0.005, -0.002), 0.1, readout_s=0.015, fixed_leds_m=FIXED_LEDS_M * (seed % 2), moves=knocks
    )
    scene, tracker = (
        Scene(true, effects, waving(32, 30, seed)),
        KernelTracker(exactly_known(true, effects)),
    )
    steps_s = np.where(rng.random(SETS_PER_LAYOUT) < 0.1, 0.25, 1 / 55)
    for times_s in np.split(np.cumsum(steps_s), SETS_PER_LAYOUT // 20):
        hidden, ghosts = rng.integers([len(true.leds_from_pivot_m) // 3 + 1, 11])
        frames = scene.spot_sets(times_s, rng, noise_px=NOISE_PX, hidden=hidden, ghosts=ghosts)
        for frame, time_s, q in zip(frames, times_s, scene.attitude(times_s), strict=True):
            fix = tracker.process_spots(frame.xy_px, time_s)
            error = np.abs(attitude_error_arcsec(fix.quaternion or q, q))
            wrong = fix.leds and (error > np.maximum(3600, 8 * np.array(fix.sigma_arcsec))).any()
            counts["wrong" if wrong else fix.status] += 1
    return counts


def built_identification() -> None:
    print("The same number with a lens, a rolling shutter and knocks")
    for seed, (name, rig) in enumerate({**asymmetric(), **awkward()}.items()):
        counts = built_trial(rig.model(), seed)
        print(
            f"  {name:24} wrong {counts.pop('wrong', 0)}  {dict(counts.most_common())}", flush=True
        )


def accuracy() -> None:
    rig, rng = reference_rig(), np.random.default_rng(0)
    model, tracker = rig.model(), Tracker(rig)
    attitudes = random_attitudes(rng, 10_000)
    spots_px = project_leds(model, attitudes)
    spots_px += rng.normal(0.0, NOISE_PX, spots_px.shape)
    found = [tracker.process_spots(frame_px).quaternion for frame_px in spots_px]
    attitudes = attitudes[[q is not None for q in found]]
    errors = attitude_error_arcsec([q for q in found if q is not None], attitudes)
    print("Reference rig, simulated, RMS about x, y and z")
    print("  spots, error over the bound:", rms(errors / NOISE_PX / bound_arcsec(model, attitudes)))

    attitudes = attitudes[:1000]
    for sigma_px, peak_counts in ((1.2, 200), (0.6, 200), (1.2, 40), (1.2, 600)):
        tracker.reset()
        renderer = Renderer(model.camera, Imaging(sigma_px, peak_counts))
        fixes = [tracker.process(renderer.platform(model, q)) for q in attitudes]
        ok = [fix for fix in fixes if fix.leds]
        truth = attitudes[[fix.leds > 0 for fix in fixes]]
        errors = attitude_error_arcsec([fix.quaternion for fix in ok], truth)
        print(
            f"  rendered, sigma {sigma_px} px, peak {peak_counts}: {len(ok)} of {len(fixes)} ok, "
            f"error {rms(errors)} arcsec, over sigma {rms(errors / [f.sigma_arcsec for f in ok])}"
        )


def main() -> None:
    identification()
    built_identification()
    accuracy()


if __name__ == "__main__":
    main()
