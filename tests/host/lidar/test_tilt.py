import numpy as np
import pytest

import airtruth
from airtruth.lidar.sources.returns import Returns
from airtruth.lidar.sources.tilt_motion import with_motion
from airtruth_models.lidar.mount import Mount

FLAT = Mount("turning", [0.0], [0.0])


def motion(tilts_deg, chunk=1000, **columns):
    tilts_rad = np.radians(tilts_deg)
    returns = Returns.of({"tilt_rad": tilts_rad, "range_m": 1 + 0 * tilts_rad, **columns})
    chunks = (returns[i : i + chunk] for i in range(0, len(returns), chunk))
    return Returns.join(list(with_motion(chunks)))


@pytest.mark.parametrize(
    ("tilts_deg", "directions"),
    [
        ([0, 0, 5, 10, 10, 5, 0, 5], "+++++--+"),
        ([9, 6, 6.2, 3, 0, 0.5, 3], "-----++"),
        ([0, 5, 10, 15, 20, 25, 0, 5, 10], "+++++++++"),
        ([340, 350, 0, 10], "++++"),
        ([5, 5.2, 5], "000"),
        ([5], "0"),
    ],
)
def test_the_direction_is_that_of_the_sweep(tilts_deg, directions):
    assert motion(tilts_deg).tilt_direction.tolist() == ["-0+".index(d) - 1 for d in directions]


def test_a_new_stop_begins_a_new_sweep():
    found = motion([9, 6, 3, 0, 3, 6], psi_rad=np.repeat([0, 1], 3))
    assert found.tilt_direction.tolist() == [-1, -1, -1, 1, 1, 1]


def test_a_long_noisy_sweep_has_its_true_motion_across_blocks():
    times_s = np.arange(200_000) / 10_000
    counts_deg = np.round(40 * np.sin(times_s) / 0.088 + np.sin(900 * times_s)) * 0.088
    found, moving = motion(counts_deg, time_s=times_s), abs(np.cos(times_s)) > 0.1
    assert np.array_equal(found.tilt_direction[moving], np.sign(np.cos(times_s))[moving])
    assert abs(np.degrees(found.tilt_rate_rad_s) - 40 * np.cos(times_s))[500:-500].max() < 3


def test_a_very_slow_sweep_turns_within_a_degree():
    tilts_deg = 3 - abs(np.linspace(-3, 3, 800_000))
    directions = motion(tilts_deg, 50_000).tilt_direction
    assert set(directions[150_000:400_000]) == {1} and set(directions[550_000:]) == {-1}


def test_gain_lag_and_delay_reach_the_cloud(tmp_path):
    text = "range_m;beta_rad;tilt_rad;time_s\n1;0;0,5;0,5\n1;0;0,4;n/a\n1;0;0,3;2,5\n"
    (tmp_path / "a.csv").write_text(text)
    mount = FLAT.replace(tilt_gain=2.0, tilt_lag_rad=0.01, tilt_delay_s=0.5)
    tilts_rad = np.arcsin(airtruth.lidar.cloud(tmp_path / "a.csv", mount)["z_m"])
    assert tilts_rad == pytest.approx(np.array([1.0, 0.8, 0.6]) - 0.01 - 0.05)
    with pytest.warns(UserWarning, match="no times"):
        airtruth.lidar.cloud({"range_m": 1, "beta_rad": 0, "tilt_rad": [0.5, 0.4]}, mount)


def test_a_spindle_is_told_from_degrees_given_for_radians():
    def heights_m(**tilt):
        return airtruth.lidar.cloud({"range_m": 1, "beta_rad": 0, **tilt}, FLAT)["z_m"]

    assert heights_m(tilt_deg=[200, 9000 + 90]) == pytest.approx([-0.342, 1], abs=1e-3)
    turns_rad = np.tile(np.arange(0, 30, 0.1), 3)
    with pytest.warns(UserWarning, match="spindle"):
        assert heights_m(tilt_rad=turns_rad) == pytest.approx(np.sin(turns_rad))
    for degrees in (np.arange(-45, 30), 30 - abs(np.arange(-30, 30)), [25]):
        with pytest.raises(airtruth.AirtruthError, match="name it tilt_deg"):
            heights_m(tilt_rad=degrees)
