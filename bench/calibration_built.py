"""Calibration and then tracking on rigs as they are really built. All but `real` is simulated.

Name parts to run only those: python bench/calibration_built.py real lens unmodelled slips drift
"""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from _common import machine, print_table, use_fair_environment
from airtruth.attitude.rig.examples import reference_rig, starting_rig
from airtruth_device.simulation import Effects, Slip, knock, warming
from airtruth_device.simulation.reference import FIXED_LEDS_M
from airtruth_models.camera import Camera

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.layouts import asymmetric, rig_of, scattered
from support.probe import probe_errors
from support.recordings import Waved

RIGS = {
    "reference": reference_rig(),
    "init": starting_rig(),
    "6 LEDs": rig_of(scattered(6, 0.05)),
    "wide lens": asymmetric()["wide lens off axis 14"],
    "12 Mpx": replace(
        starting_rig(), camera=Camera(4056, 3040, (6900.0, 6900.0), (2028.0, 1520.0))
    ),
}
ALL = Effects(tangential=(0.005, -0.005), field_px=0.1, readout_s=0.015)
MODELLED = {
    "p1, p2": Effects(tangential=ALL.tangential),
    "Field": Effects(field_px=ALL.field_px),
    "Shutter": Effects(readout_s=ALL.readout_s),
    "All three": ALL,
}
UNMODELLED = (
    Effects(led_shift_m=1e-5),
    Effects(sag_m=1e-4),
    Effects(field_px=0.03, field_wavelengths_px=(150.0, 400.0)),
    replace(ALL, led_shift_m=1e-5, sag_m=5e-5),
    Effects(led_shift_m=3e-5, sag_m=1e-4, field_px=0.05, field_wavelengths_px=(250.0, 600.0)),
)
SEEDS = 2


def span(values):
    return f"{np.min(values):.2f} to {np.max(values):.2f}"


def real():
    folder, rows = Path(__file__).absolute().parents[2] / "shared" / "data" / "led-probe", []
    if not folder.exists():
        print(f"{folder} is absent.\n")
        return
    for number in (1, 2):
        with warnings.catch_warnings(action="ignore"):
            _, ok, errors, sigmas = probe_errors(folder, number)
        cells = (
            " / ".join(f"{v:.0f}" for v in np.sqrt(np.mean(e**2, 0))) for e in (errors, sigmas)
        )
        rows.append([f"Set {number}", f"{ok:.1%}", *cells])
    print_table(["Real", "ok", "RMS error about x / y / z", "RMS sigma"], rows)


def lens():
    """Against the same rig and seed with none of the effects, and that against its true rig."""
    rows = []
    for name, rig in RIGS.items():
        ideal = [Waved(rig, Effects(), seed) for seed in range(SEEDS)]
        best, exact = [], []
        for waved in ideal:
            best.append(waved.track(waved.calibrate().rig).error_arcsec)
            exact.append(waved.track(waved.true).error_arcsec)
        errors = "{:.2f} / {:.2f}".format(*np.mean(best, axis=0))
        rows.append([name, f"None: {errors}", span(np.divide(best, exact)), "", ""])
        for effect, effects in MODELLED.items():
            runs, times_s = [], []
            for seed in range(SEEDS):
                waved, start_s = Waved(rig, effects, seed), time.process_time()
                result = waved.calibrate()
                times_s.append(time.process_time() - start_s)
                runs.append(waved.track(result.rig))
            growth = span([run.error_arcsec / base for run, base in zip(runs, best, strict=True)])
            ratios = span([run.error_over_sigma for run in runs])
            rows.append([name, effect, growth, ratios, f"{np.median(times_s):.1f}"])
    print_table(["Rig", "Effect", "Error over ideal", "Error over sigma", "CPU, s"], rows)


def unmodelled():
    rigs, passed, blamed, runs = list(RIGS.values()), 0, 0, []
    for seed in range(50):
        waved = Waved(rigs[seed % 5], UNMODELLED[seed // 5 % 5], seed, hidden=seed % 2, ghosts=2)
        result = waved.calibrate()
        said = " ".join([result.problem, *result.warnings])
        if result.passed:
            passed += 1
            runs.append(waved.track(result.rig))
            said += runs[-1].drift_warning and "moved"
        blamed += "loose" in said or "moved" in said
    ratios = [run.error_over_sigma for run in runs]
    row = [
        passed,
        blamed,
        f"{min(run.ok for run in runs):.1%}",
        span(ratios),
        f"{np.median(ratios):.2f}",
    ]
    print_table(
        ["Calibrated, of 50", "Told of movement", "Least ok", "Error over sigma", "Median"], [row]
    )


def slips():
    named = 0
    for seed in range(20):
        rig, rng = RIGS[("reference", "init")[seed % 2]], np.random.default_rng(seed)
        board, heading = seed // 2 % 4, rng.uniform(0, 2 * np.pi)
        ends = np.cumsum([0, *(len(each.leds_m) for each in rig.boards)])
        shift_m = (3e-4 * np.cos(heading), 3e-4 * np.sin(heading), 0.0)
        slip = Slip(tuple(range(*ends[board : board + 2])), shift_m, rng.uniform(5, 30))
        problem = Waved(rig, replace(UNMODELLED[3], slips=(slip,)), seed).calibrate().problem
        named += f"loose board: {rig.boards[board].name!r}" in problem
    print(f"A slip of 0.3 mm was named, with its board, in {named} of 20 rigs.\n")


def drift():
    """The camera moves during the recording itself."""
    rows = []
    for name, move in (("Warms by 0.5 px", warming(0.5)), ("Knocked by 2 px", knock(2.0, 22.0))):
        for fixed_m in ((), FIXED_LEDS_M):
            effects = replace(ALL, moves=(move,), fixed_leds_m=fixed_m, platform_radius_m=0.2)
            rigs = [Waved(RIGS["reference"], effects, seed) for seed in range(SEEDS)]
            runs = [waved.track(waved.calibrate().rig) for waved in rigs]
            errors = "{:.1f} / {:.1f}".format(*np.mean([run.error_arcsec for run in runs], axis=0))
            rows.append([name, len(fixed_m), errors, span([run.error_over_sigma for run in runs])])
    print_table(["The camera", "Fixed LEDs", "Error", "Error over sigma"], rows)


if __name__ == "__main__":
    use_fair_environment()
    print(f"{machine()}. Errors are aligned, in arcsec, tilt / yaw.\n")
    for part in (real, lens, unmodelled, slips, drift):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
