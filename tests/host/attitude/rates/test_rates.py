import numpy as np
import pytest

from airtruth.attitude.rates import smoothed
from airtruth.attitude.rates.smoothed import smoothed_rates
from support.motions import MOTIONS, causal_rates, measured, motion

both = pytest.mark.parametrize("estimator", [causal_rates, smoothed_rates])


def in_sigmas(cells, truth):
    given = np.isfinite(cells[:, 0])
    return ((cells[:, :3] - truth) / cells[:, 3:])[given]


@pytest.mark.parametrize("name", MOTIONS)
def test_the_analytic_rates_are_the_derivative_of_the_attitudes(name):
    time_s = np.linspace(0.1, 9.9, 7)
    before, after = motion(name, time_s - 1e-6)[0], motion(name, time_s + 1e-6)[0]
    expected = (before.inv() * after).as_rotvec() / 2e-6
    np.testing.assert_allclose(motion(name, time_s)[1], expected, atol=1e-7)


@both
@pytest.mark.parametrize("name", ["drifting", "spinning", "shaken", "slewing"])
def test_sigmas_match_the_scatter(estimator, name):
    *table, truth = measured(name, np.random.default_rng(1), seconds=6)
    cells = estimator(*table)
    given, seen = np.isfinite(cells[:, 0]), np.isfinite(table[1][:, 0])
    assert not (given & ~seen).any()
    assert given.sum() >= seen.sum() - 12
    errors = in_sigmas(cells, truth)
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.3
    assert np.mean(abs(errors) > 3) < 0.02


def test_both_beat_differences_and_smoothing_beats_filtering():
    *table, truth = measured("swinging", np.random.default_rng(2), seconds=5, gaps=False)
    live, later = (np.std((f(*table)[:, :2] - truth[:, :2])[20:]) for f in both.args[1])
    difference = np.sqrt(2) * np.radians(30 / 3600) * 55
    assert later < live / 2 and live < difference / 4


def test_sigmas_that_are_too_small_are_found_out():
    *table, truth = measured("swinging", np.random.default_rng(3), seconds=7, noise=3)
    assert np.std(in_sigmas(smoothed_rates(*table), truth)) < 1.4


@both
def test_turns_hidden_in_a_gap_give_no_wrong_rate(estimator):
    time_s, wxyz, sigma, truth = measured("spinning", np.random.default_rng(4), 5, gaps=False)
    wxyz[50:220] = np.nan  # almost exactly one turn
    wxyz[230:] = np.nan
    wxyz[-2:] = wxyz[:2]  # too few to tell
    cells = estimator(time_s, wxyz, sigma)
    assert np.isfinite(cells[224:230]).all() and np.isnan(cells[-2:]).all()
    assert abs(in_sigmas(cells, truth)).max() < 5


@both
def test_a_wrong_attitude_and_a_clock_that_stalls_give_no_wrong_rate(estimator):
    time_s, wxyz, sigma, truth = measured("swinging", np.random.default_rng(5), 2, gaps=False)
    wxyz[40], time_s[80] = wxyz[0], time_s[79]
    cells = estimator(time_s, wxyz, sigma)
    assert np.isnan(cells[40]).all() and np.isfinite(cells[[30, 50, 100]]).all()
    assert abs(in_sigmas(cells, truth)).max() < 5


def test_a_knock_is_within_the_smoothed_sigmas():
    *table, truth = measured("knocked", np.random.default_rng(6), seconds=6, gaps=False)
    assert abs(in_sigmas(smoothed_rates(*table), truth)).max() < 5


def test_the_seams_of_a_long_recording_do_not_show(monkeypatch):
    *table, _ = measured("swinging", np.random.default_rng(7), seconds=6, gaps=False)
    whole = smoothed_rates(*table)
    for name, value in ("_TRACK_FRAMES", 64), ("RUN_UP_FRAMES", 100), ("_CHUNK_FRAMES", 256):
        monkeypatch.setattr(smoothed, name, value)
    assert abs(in_sigmas(smoothed_rates(*table), whole[:, :3])).max() < 1.5


@pytest.mark.parametrize("count", range(7))
def test_short_tables(count):
    *table, _ = measured("still", np.random.default_rng(8), count / 55 + 1e-9, gaps=False)
    assert np.isfinite(smoothed_rates(*table)).sum() == (6 * count if count >= 5 else 0)
