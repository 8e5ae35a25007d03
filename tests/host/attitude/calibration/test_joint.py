from dataclasses import replace

import numpy as np
import pytest

from airtruth.attitude.calibration.frames import plain_joint
from airtruth.attitude.calibration.joint import Estimate, Layout, drift_shapes
from airtruth.attitude.calibration.parameters import Parameters
from airtruth.attitude.calibration.projection import pixels, stacked
from airtruth.attitude.calibration.scatter import Movements
from airtruth.attitude.calibration.shutter import neighbour_rates
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import to_rotation, turn_matrices
from airtruth_device.simulation import random_attitudes, waving


def test_the_derivatives_match_finite_differences():
    rng, parameters = np.random.default_rng(0), Parameters(reference_rig())
    attitudes = to_rotation(random_attitudes(rng, 4)).as_matrix()
    spots_px = pixels(parameters.nominal, attitudes)
    layout = Layout(parameters, spots_px)
    joint = replace(
        plain_joint(layout, spots_px),
        rates_rad_s=rng.normal(0, 0.5, (4, 3)),
        drift_shapes=drift_shapes(np.arange(4.0), 1.5),
    )
    sizes = np.full(layout.count, 0.01)
    sizes[layout.rig] = parameters.spread(1e-3)
    state = Estimate(sizes * rng.normal(size=layout.count), attitudes, np.zeros((4, 3)))
    ((_, shared, own),) = joint.rows(state, np.ones(layout.count, bool))

    def slope(ahead, behind, step):
        return stacked(joint.residuals_px(ahead) - joint.residuals_px(behind)) / (2 * step)

    for column, step in enumerate(np.diag(1e-2 * sizes)):
        found = slope(*(state._replace(x=state.x + s) for s in (step, -step)), step.sum())
        # The readout's own column is of first order in the sweep.
        share = 1e-2 if column == layout.readout else 1e-5
        assert shared[..., column] == pytest.approx(found, abs=share * np.abs(found).max())
    for axis, step in enumerate(1e-5 * np.eye(3)):
        turned = (state._replace(attitudes=turn_matrices(s) @ attitudes) for s in (step, -step))
        assert own[..., axis] == pytest.approx(slope(*turned, 1e-5), abs=0.01)


def test_rates_come_from_continuous_frames_only():
    rng, motion = np.random.default_rng(0), waving(30.0)
    times_s = rng.permutation(np.cumsum(rng.uniform(0.02, 0.15, 200)))
    attitudes = to_rotation(motion(times_s)).as_matrix()
    unrelated = times_s > np.median(times_s)
    attitudes[unrelated] = to_rotation(random_attitudes(rng, 100)).as_matrix()
    rates = neighbour_rates(attitudes, times_s, np.arange(200))
    assert not rates.known[unrelated].any() and rates.known.sum() >= 95
    turn = to_rotation(motion(times_s + 1e-5)) * to_rotation(motion(times_s - 1e-5)).inv()
    assert rates.rad_s[rates.known] == pytest.approx(turn.as_rotvec()[rates.known] / 2e-5, abs=1e-4)


@pytest.mark.parametrize("sigma", [0.0, 0.3, 10.0])
def test_scatter_is_sized_and_white_noise_has_none(sigma):
    rng = np.random.default_rng(0)
    by_turn, by_movement = rng.normal(size=(2, 300, 20, 3))
    errors = (by_movement @ rng.normal(0, sigma, (300, 3, 1)))[..., 0] + rng.normal(size=(300, 20))
    found = Movements.of(by_turn, by_movement, errors).scatter(np.ones(300))
    assert np.sqrt(found.variance) == pytest.approx(sigma, rel=0.15)
