"""Calibration of ideal rigs: accuracy, honesty of the sigmas, and speed. All simulated.

Name parts to run only those: python bench/calibration.py paper rendered sigmas speed
"""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from _common import machine, print_table, use_fair_environment
from airtruth.attitude.calibration.batch import Batch, State
from airtruth.attitude.calibration.methods import fit_paper, solve
from airtruth.attitude.calibration.parameters import TANGENTIAL, Parameters, left_jacobians
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.pipeline import calibrate
from airtruth.attitude.calibration.projection import (
    BY_LED,
    BY_TURN,
    SHARED,
    as_complex,
    derivatives,
)
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import to_rotation, turn_matrices
from airtruth_device.simulation import Renderer, random_attitudes
from airtruth_kernels.detector import Detector

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.recordings import (
    errors_and_sigmas,
    errors_arcsec,
    labelled,
    record,
    sigma_ratios,
    worst_error_deg,
)

NOMINAL = reference_rig()
FRAMES, TEST_FRAMES = 350, 500


def pair(values):
    return "{:.1f} / {:.2f}".format(*values)


def paper():
    """The paper's method at the paper's operating point."""
    rows = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        true = draw_true_rig(NOMINAL, rng, 3e-5)
        wxyz, pixels = labelled(true, rng, FRAMES, 0.08)
        fit = solve(NOMINAL, pixels, wxyz, "paper")
        wxyz, pixels = labelled(true, rng, TEST_FRAMES, 0.08)
        rows.append([*errors_arcsec(fit.rig, pixels, wxyz).ravel(), fit.residual_px2])
    mean = np.mean(rows, axis=0)
    print_table(
        ["0.08 px, 0.03 mm, mean of 100 rigs", "Plain", "Aligned", "Residual, px²"],
        [["paper", pair(mean[:2]), pair(mean[2:4]), f"{mean[4]:.0f}"]],
    )


def rendered():
    errors = {"refined": [], "paper": [], "true rig": []}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        true = draw_true_rig(NOMINAL, rng, 5e-5)
        model, renderer = true.model(), Renderer(true.camera, seed=seed)
        wxyz, detector = random_attitudes(rng, FRAMES + TEST_FRAMES), Detector(NOMINAL.detector)
        image, frames = np.empty(renderer.shape, renderer.dtype), []
        for q in wxyz:
            spots = detector.detect(renderer.platform(model, q, out=image)).spots
            frames.append(np.column_stack([spots["x_px"], spots["y_px"]]))
        for name, found in errors.items():
            rig = true if name == "true rig" else calibrate(NOMINAL, frames[:FRAMES], name).rig
            found.append(errors_arcsec(rig, frames[FRAMES:], wxyz[FRAMES:]))
    print_table(
        ["Rendered, 0.05 mm, 12 rigs", "Plain", "Aligned", "Aligned, worst rig"],
        [
            [name, *map(pair, np.mean(found, axis=0)), pair(np.max(found, axis=0)[1])]
            for name, found in errors.items()
        ],
    )


def sigmas():
    """From unlabelled spots. The paper's sigmas assume exact LEDs, so it is tried on both kinds."""
    refined, passed, exact, inexact = [], 0, [], []
    for seed in range(200):
        true, _, frames = record(
            NOMINAL, seed, FRAMES, noise_px=0.08, led_sigma_m=3e-5, hidden=3, ghosts=3
        )
        result = calibrate(NOMINAL, frames)
        if result.passed and worst_error_deg(result.rig, true) < 0.5:
            passed += 1
            refined.append(errors_and_sigmas(result.rig, true))
        for led_sigma_m, trials in ((0.0, exact), (3e-5, inexact)):
            rng = np.random.default_rng(seed)
            true = draw_true_rig(NOMINAL, rng, led_sigma_m)
            wxyz, pixels = labelled(true, rng, FRAMES, 0.08)
            trials.append(errors_and_sigmas(solve(NOMINAL, pixels, wxyz, "paper").rig, true))
    print(f"{passed} of 200 rigs passed, with B as the file means it.\n")
    columns = [sigma_ratios(trials) for trials in (refined, exact, inexact)]
    print_table(
        ["Sigma over error", "refined, 0.03 mm", "paper, exact LEDs", "paper, 0.03 mm"],
        [
            [
                key,
                *(f"{c[key].min():.2f} to {c[key].max():.2f}" if key in c else "" for c in columns),
            ]
            for key in columns[0]
        ],
    )


def scipy_fit(parameters, spots_px, attitudes):
    """The paper's problem, with our derivatives as one sparse matrix. Returns the residual."""
    free = np.setdiff1d(
        np.flatnonzero(parameters.free(leds=False, coplanar=True)), np.r_[TANGENTIAL]
    )
    batch, (frames, leds) = Batch(parameters, spots_px), spots_px.shape
    own = len(free) + 3 * np.arange(frames)[:, None, None] + np.arange(3)
    columns = np.empty((2, frames, leds, len(free) + 3), np.int32)
    columns[..., :-3], columns[..., -3:] = np.arange(len(free)), own
    starts = np.arange(0, columns.size + 1, columns.shape[-1])

    def state(v):
        x = np.zeros(parameters.count)
        x[free] = v[: len(free)]
        return State(x, turn_matrices(v[len(free) :].reshape(-1, 3)) @ attitudes)

    def residuals(v):
        errors_px = batch.residuals_px(state(v))
        return np.ravel([errors_px.real, errors_px.imag])

    def jacobian(v):
        x, turned = state(v)
        rows = np.moveaxis(derivatives(parameters.geometry(x), turned), 0, -1)
        chain = parameters.chain(x)[:, free]
        by_leds = rows[..., BY_LED].swapaxes(1, 2) @ chain[SHARED.stop :].reshape(leds, 3, -1)
        shared = rows[..., SHARED] @ chain[SHARED] + by_leds.swapaxes(1, 2)
        turns = rows[..., BY_TURN] @ left_jacobians(v[len(free) :].reshape(-1, 3))
        values = np.concatenate([shared, turns], axis=-1)
        return sparse.csr_matrix((values.ravel(), columns.ravel(), starts))

    start = np.zeros(len(free) + 3 * frames)
    return 2 * least_squares(residuals, start, jacobian, x_scale="jac").cost


def cpu_s(function, *arguments):
    start_s = time.process_time()
    value = function(*arguments)
    return time.process_time() - start_s, value


def speed():
    parameters, rows = Parameters(NOMINAL), []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        wxyz, pixels = labelled(draw_true_rig(NOMINAL, rng, 3e-5), rng, FRAMES, 0.08)
        rough = Rotation.from_rotvec(rng.normal(0, 0.02, (FRAMES, 3))) * to_rotation(wxyz)
        start = State(np.zeros(parameters.count), rough.as_matrix())
        ours_s, fit = cpu_s(fit_paper, parameters, as_complex(pixels), start)
        peer_s, peer_px2 = cpu_s(scipy_fit, parameters, as_complex(pixels), start.attitudes)
        whole_s = cpu_s(calibrate, NOMINAL, list(rng.permutation(pixels, axis=1)))[0]
        rows.append([ours_s, whole_s, peer_s, peer_s / ours_s, peer_s / whole_s])
        rows[-1].append(peer_px2 / fit.residual_px2)
    names = ["The paper's fit, s", "Everything, s", "SciPy's fit, s"]
    names += ["SciPy over the fit", "SciPy over everything", "SciPy's residual over ours"]
    print_table(
        ["350 frames, 5 rigs", "Median", "Least", "Most"],
        [
            [name, *(f"{f(values):.3f}" for f in (np.median, np.min, np.max))]
            for name, values in zip(names, np.transpose(rows), strict=True)
        ],
    )

    rows = []
    for count in (FRAMES, 10 * FRAMES):
        frames = record(NOMINAL, 0, count, hidden=3, ghosts=3).frames
        time_s = np.median([cpu_s(calibrate, NOMINAL, frames)[0] for _ in range(3)])
        tracemalloc.start()
        assert calibrate(NOMINAL, frames).passed
        rows.append([count, f"{time_s:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}"])
        tracemalloc.stop()
    print_table(["Frames, with hidden LEDs and ghosts", "Time, s", "Peak memory, MB"], rows)


if __name__ == "__main__":
    use_fair_environment()
    print(f"{machine()}. Errors are arcsec, tilt / yaw; times are CPU time.\n")
    for part in (paper, rendered, sigmas, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
