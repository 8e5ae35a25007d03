"""What drift costs, on simulated spots of calibrated rigs with a real lens and shutter."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from _common import print_table, use_fair_environment
from airtruth.attitude.rig.examples import reference_rig
from airtruth_device.simulation import Effects, Scene, knock, resting, warming, waving
from airtruth_device.simulation.reference import FIXED_LEDS_M

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.built import Run
from support.layouts import asymmetric
from support.recordings import Waved

SECONDS, KNOCK_S = 90.0, 45.003
BUILT = Effects(tangential=(0.003, -0.002), field_px=0.1, readout_s=0.015)
MOVES = {
    "None": (),
    "0.5 px while running": (warming(0.5),),
    "0.5 px before the run": (warming(0.5, start_s=-1e4),),
    "A knock of 2 px": (knock(2.0, KNOCK_S),),
}
AT_REST = (0.9, 0.1, 0.05, 0.1775**0.5)
COLUMNS = {
    "`ok`, %": np.min,
    "Tilt, arcsec": np.max,
    "Tilt over that with no drift and no correction": np.max,
    "Yaw, arcsec": np.max,
    "Error over sigma": np.max,
    "Worst row, sigmas": np.max,
    "N moved, arcsec": np.max,
}


def figures(run, still):
    """`still` is the same motion and noise, without drift. It fixes N and B for the sigmas."""
    errors_arcsec = still.aligned_arcsec + run.error_arcsec - still.error_arcsec
    sigmas = errors_arcsec / run.sigma_arcsec
    tilt_arcsec, yaw_arcsec = run.tilt_and_yaw_arcsec(aligned=True)
    late_arcsec = (errors_arcsec - still.aligned_arcsec)[run.time_s > 2]
    return [
        100 * run.ok.mean(),
        tilt_arcsec,
        tilt_arcsec / still.tilt_and_yaw_arcsec(aligned=True)[0],
        yaw_arcsec,
        np.sqrt(np.nanmean(sigmas**2, axis=0)).max(),
        np.nanmax(np.abs(sigmas)),
        np.linalg.norm(np.nanmean(late_arcsec, axis=0)),
    ]


def measure(nominal, effects, seed):
    """Figures by the camera's move, for a waved platform and for a resting one."""
    waved = Waved(nominal, effects, seed)
    model, true = waved.calibrate(readout_s=0.012).rig.model(), waved.true.model()
    uncorrected = model.replace(tracker=model.tracker.replace(correct_drift=False))
    for motion in (waving(true.max_tilt_deg, 30.0, seed + 100), resting(AT_REST)):
        still = Run(uncorrected, Scene(true, effects, motion, seed), SECONDS)
        scenes = (Scene(true, replace(effects, moves=m), motion, seed) for m in MOVES.values())
        yield [figures(Run(model, scene, SECONDS), still) for scene in scenes]


def main():
    use_fair_environment()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=6)
    nominals = [reference_rig(), asymmetric()["stepped 20"], asymmetric()["planar 12"]]
    seeds = range(parser.parse_args().rigs)
    print(f"Simulated. The worst of {len(seeds)} rigs, each waved and at rest for {SECONDS:g} s.\n")
    for title, fixed_m in (("Six fixed LEDs", FIXED_LEDS_M), ("No fixed LEDs", ())):
        effects = replace(BUILT, fixed_leds_m=fixed_m)
        runs = np.array([run for s in seeds for run in measure(nominals[s % 3], effects, s)])
        print_table(
            [title, *COLUMNS],
            [
                [move, *(f"{worst(runs[:, m, c]):.4g}" for c, worst in enumerate(COLUMNS.values()))]
                for m, move in enumerate(MOVES)
            ],
        )


if __name__ == "__main__":
    main()
