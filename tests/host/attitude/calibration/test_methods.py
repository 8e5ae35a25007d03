from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.attitude.calibration.batch import Batch, State
from airtruth.attitude.calibration.methods import solve
from airtruth.attitude.calibration.parameters import Parameters
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.projection import as_complex
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import from_rotation, to_rotation, turn_matrices
from airtruth_device.simulation import project_leds
from support.recordings import (
    errors_and_sigmas,
    errors_arcsec,
    labelled,
    sigma_ratios,
    with_board,
    with_board_moved,
)

NOMINAL = reference_rig()


def solved(method, seed=0, count=100, noise_px=0.08, led_sigma_m=3e-5, built=NOMINAL, **options):
    rng = np.random.default_rng(seed)
    true = draw_true_rig(built, rng, led_sigma_m)
    wxyz, pixels = labelled(true, rng, count, noise_px)
    return true, solve(NOMINAL, pixels, wxyz, method, **options)


def numerical_jacobian(parameters, state, columns):
    """Through the rig's file form and the simulator, by the chosen parameters and each attitude."""
    sizes = np.append(parameters.spread(1e-3)[columns], np.full(state.attitudes.size // 3, 0.01))

    def pixels(change):
        x = state.x.copy()
        x[columns] += change[: len(columns)]
        turned = turn_matrices(change[len(columns) :].reshape(-1, 3)) @ state.attitudes
        wxyz = from_rotation(Rotation.from_matrix(turned))
        return project_leds(parameters.rig(x).model(), wxyz).ravel()

    steps = np.diag(1e-3 * sizes)
    return np.transpose([(pixels(s) - pixels(-s)) / (2 * s.sum()) for s in steps])


def test_the_normal_equations_match_finite_differences():
    rng = np.random.default_rng(0)
    start = with_board(draw_true_rig(NOMINAL, rng, 1e-3), 0, rotation_wxyz=(0.9, 0.1, 0.3, 0.3))
    parameters = Parameters(start)
    x = 3 * parameters.spread(1e-3) * rng.normal(size=parameters.count)
    wxyz, exact = labelled(parameters.rig(x), rng, 3, 0.0)
    errors_px, state = rng.normal(size=exact.shape), State(x, to_rotation(wxyz).as_matrix())
    errors_px[1, 4] = np.nan
    seen = ~np.isnan(errors_px.ravel())
    jacobian = numerical_jacobian(parameters, state, np.arange(len(x)))[seen]
    norms = np.linalg.norm(jacobian, axis=0)
    shared, own = norms[: len(x)], norms[len(x) :]
    jacobian /= norms

    equations = Batch(parameters, as_complex(exact - errors_px)).linearise(state)
    rows = np.vstack([equations.information, equations.blocks.coupling.reshape(len(own), -1)])
    assert np.abs(rows / np.outer(norms, shared) - jacobian.T @ jacobian[:, : len(x)]).max() < 1e-6
    gradient = np.append(equations.gradient, equations.blocks.gradient) / norms
    assert gradient == pytest.approx(errors_px.ravel()[seen] @ jacobian, abs=1e-6)


@pytest.mark.parametrize(("coplanar", "count"), [(True, 13 + 3 * 3), (False, 13 + 6 * 3)])
def test_the_papers_estimate_and_covariance(coplanar, count):
    fit = solved("paper", count=12, coplanar=coplanar)[1]
    free = np.flatnonzero(fit.free)
    jacobian = numerical_jacobian(fit.parameters, fit.state, free)
    residuals_px = np.stack([fit.residuals_px.real, fit.residuals_px.imag], axis=-1).ravel()
    norms = np.linalg.norm(jacobian, axis=0)
    m, p = jacobian.shape
    inverse = np.linalg.pinv(jacobian / norms)[:count] / norms[:count, None]
    sigmas = np.sqrt(np.sum(inverse**2, axis=1) * np.sum(residuals_px**2) / (m - p - 1))

    assert len(free) == count
    assert np.abs(inverse @ residuals_px / sigmas).max() < 1e-3
    assert np.sqrt(np.diag(fit.covariance))[free] == pytest.approx(sigmas, rel=1e-4)
    assert [board.leds_m for board in fit.rig.boards] == [board.leds_m for board in NOMINAL.boards]


def test_refining_the_leds_reaches_the_true_rigs_accuracy():
    (true, refined), (_, paper) = (
        solved(method, noise_px=0.007, led_sigma_m=5e-5) for method in ("refined", "paper")
    )
    wxyz, pixels = labelled(true, np.random.default_rng(9), 200, 0.007)
    best, ours, theirs = (errors_arcsec(r, pixels, wxyz)[1] for r in (true, refined.rig, paper.rig))
    assert (ours < 1.15 * best).all()
    assert (theirs > [3, 1.3] * ours).all()
    assert refined.led_sigma_m == pytest.approx(5e-5, rel=0.3)


def test_sigmas_match_the_scatter():
    trials = [solved("refined", seed, 30) for seed in range(30)]
    ratios = sigma_ratios([errors_and_sigmas(fit.rig, true) for true, fit in trials])
    assert len(ratios) == 8
    assert np.median(np.concatenate(list(ratios.values()))) == pytest.approx(1, abs=0.12)
    # Thirty rigs tell one scatter to 13 %; the benchmark uses 200.
    for key, values in ratios.items():
        assert 0.6 < 1 / np.median(values) < 1.4, key


def test_a_weak_term_is_held_unless_the_data_insist():
    fit = solved("refined")[1]
    assert fit.rig.calibration.held == "k2 k3"
    assert fit.rig.camera.radial[1:] == (0, 0)
    odd = replace(NOMINAL, camera=NOMINAL.camera.replace(radial=(0.0, -4.0, 0.0)))
    assert solved("refined", built=odd)[1].rig.camera.radial[1] == pytest.approx(-4, abs=0.7)


def test_a_board_out_of_the_plane_is_let_go():
    assert solved("refined")[1].coplanar
    fit = solved("refined", built=with_board_moved(NOMINAL, 2, [0, 0, 0.002]))[1]
    assert not fit.coplanar
    assert fit.rig.boards[2].origin_m[2] == pytest.approx(0.002, abs=5e-4)


def test_exact_spots_give_the_exact_layout():
    _, fit = solved("refined", noise_px=0.0, led_sigma_m=2e-4)
    assert fit.converged
    assert fit.noise_px < 1e-4
    assert fit.led_sigma_m == pytest.approx(2e-4, rel=0.3)
