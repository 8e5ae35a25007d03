import numpy as np
import pytest
from scipy.optimize import least_squares

from airtruth.least_squares import (
    Blocks,
    NormalEquations,
    cauchy,
    covariance,
    determined,
    minimise,
    robust_sigma,
)


def test_a_curved_valley_is_followed_to_scipys_minimum():
    def residuals(x):
        return np.array([1e3 * (x[1] - x[0] ** 2), 1 - x[0], 0.5 * x[1]])

    def linearise(x):
        jacobian = np.array([[-2e3 * x[0], 1e3], [-1, 0], [0, 0.5]])
        return NormalEquations.from_jacobian(jacobian, residuals(x))

    start = np.array([-1.2, 1.0])
    best = minimise(
        start,
        lambda x: np.sum(residuals(x) ** 2),
        linearise,
        lambda x, step: x + step.shared,
        max_iterations=500,
    )
    peer = least_squares(residuals, start, ftol=1e-14, max_nfev=10_000)
    assert best.converged
    assert best.state == pytest.approx(peer.x, abs=1e-4)


def test_elimination_equals_the_dense_solution():
    rng = np.random.default_rng(0)
    shared, local, r = (rng.normal(size=(5, 8, k)) for k in (4, 3, 1))
    shared *= [1e-3, 1, 1e3, 1]
    dense = np.zeros((5, 8, 19))
    for frame in range(5):
        dense[frame, :, :4], dense[frame, :, 4 + 3 * frame :][:, :3] = shared[frame], local[frame]
    dense = np.delete(dense.reshape(40, 19), 3, axis=1)
    top, turned = (
        NormalEquations.from_jacobian(shared.reshape(40, 4), r.ravel()),
        local.swapaxes(1, 2),
    )
    blocks = Blocks(turned @ local, turned @ shared, (turned @ r)[..., 0])
    equations = NormalEquations(top.information, top.gradient, blocks)
    free = np.array([True, True, True, False])

    step = equations.step(free=free)
    assert step.shared[3] == 0
    assert np.append(step.shared[:3], step.local) == pytest.approx(
        -np.linalg.pinv(dense) @ r.ravel()
    )
    expected = np.linalg.inv(dense.T @ dense)[:3, :3]
    assert covariance(equations.reduced()[0], free)[:3, :3] == pytest.approx(expected)


def test_one_of_two_twins_is_held_and_the_other_inherits_its_doubt():
    jacobian = np.array([[1.0, 1, 0], [0, 0, 1]]) * 1e3
    information = jacobian.T @ jacobian
    free = determined(information, np.array([1.0, 0.5, 1.0]))
    assert free.tolist() == [True, False, True]
    sigma = np.sqrt(np.diag(covariance(information, free, np.full(3, 0.2))))
    assert sigma == pytest.approx([0.2, 0.2, 1e-3], rel=1e-3)


def test_a_weight_is_the_slope_of_its_loss():
    squared = np.array([0.1, 3.0, 5.0, 400.0])
    slope = (cauchy(squared + 1e-6, 2.0)[0] - cauchy(squared - 1e-6, 2.0)[0]) / 2e-6
    assert cauchy(squared, 2.0)[1] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_robust_sigma_ignores_outliers(axes):
    residuals = np.random.default_rng(0).normal(0, 0.3, (20_000, axes))
    residuals[:100] = 1e6
    assert robust_sigma(np.sum(residuals**2, axis=1), axes) == pytest.approx(0.3, rel=0.03)
