import json
import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import airtruth
from airtruth.lidar.calibration.adjustment import PlaneFit, adjust
from airtruth.lidar.calibration.findings import findings_of
from airtruth.lidar.calibration.observability import choose_free, rank, sigmas_of
from airtruth.lidar.calibration.parameters import gradients, mount_of, redundant, values_of
from airtruth.lidar.calibration.pipeline import solve
from airtruth.lidar.calibration.stops import Stops, with_stops
from airtruth.lidar.clouds.transform import to_points
from airtruth.lidar.mount_file import load_mount
from airtruth.lidar.sources.raw_file import read_returns
from airtruth.lidar.sources.returns import Returns, Sample
from airtruth.lidar.sources.simulation import Box, built_mount, drawn_mount, random_room, scan_room
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import ARMS
from support import lidar_faults, lidar_ranks
from support.command import run
from support.lidar import (
    flatness_m,
    matrix_chain,
    random_mount,
    random_returns,
    real_scan,
    rms_gap_m,
    save_mount,
    save_raw,
)
from support.needs import need_shared


def scene(seed, layers=4, arm="turning", points=8000, extra=(), **room):
    rng = np.random.default_rng(seed)
    drawn, room = drawn_mount(layers, arm), random_room(rng, **room)
    built, room = built_mount(rng, drawn), replace(room, furniture=[*room.furniture, *extra])
    return drawn, built, scan_room(rng, room, built, points)


def errors_in_sigmas(result, built):
    return ((values_of(result.fit.mount) - values_of(built)) / result.sigmas)[result.free]


@pytest.mark.parametrize("arm", ARMS)
def test_gradients_match_finite_differences(arm):
    rng = np.random.default_rng(0)
    mount, returns = random_mount(rng, arm, 1), random_returns(rng, 50, 1)
    mount = mount.replace(tilt_gain=1.1, tilt_lag_rad=0.02, tilt_delay_s=0.03)
    returns = replace(
        returns, tilt_direction=rng.choice([-1, 1], 50), tilt_rate_rad_s=rng.random(50)
    )
    normals = rng.normal(size=(3, 50))
    for step, row in zip(1e-6 * np.eye(16), gradients(mount, returns, normals), strict=True):
        ahead, behind = (
            matrix_chain(mount_of(arm, values_of(mount) + sign * step), returns) for sign in (1, -1)
        )
        np.testing.assert_allclose(row, ((ahead - behind) * normals).sum(0) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("name", lidar_ranks.SITUATIONS)
def test_ranks(name):
    *situation, expected = lidar_ranks.SITUATIONS[name]
    exact = lidar_ranks.exact_fit(*situation)
    assert lidar_ranks.paired_rank(exact) == expected
    if situation[0] == "fixed" and situation[2] == "room":
        assert lidar_ranks.paired_rank(exact, planes_known=True) == 12
    # An offset for each layer is two parameters more. Noise must not pass for information.
    noisy = lidar_ranks.exact_fit(*situation, noise_m=0.002)
    assert rank(exact) == rank(noisy) == expected + 3  # with the tilt's gain
    assert choose_free(noisy, noisy.mount, np.arange(22) < 19, 1.0).sum() == expected + 2


def test_heavy_range_noise_leaves_no_bias_and_sigmas_match_the_scatter():
    exact = lidar_ranks.exact_fit("turning", lidar_ranks.FOUR, "room", True)
    returns, labels = exact.returns[::5], exact.labels[::5]
    free, rng, errors = ~redundant(exact.mount, returns), np.random.default_rng(0), []
    for _ in range(40):
        noisy = returns.at_range(returns.range_m + rng.normal(0, 0.05, len(returns)))
        start = PlaneFit.start(exact.mount, exact.stops, noisy, labels)
        fit = adjust(start.with_floors(exact.floors), free, 6)[0]
        error = values_of(fit.mount) - values_of(exact.mount)
        errors.append((error / sigmas_of(fit, free, free, 1.0))[free])
    assert abs(np.mean(errors, axis=0)).max() < 3.5 / math.sqrt(40)
    assert 0.8 < np.std(errors) < 1.2


def test_the_demo_from_simulation_to_cloud(tmp_path):
    assert run("lidar", "simulate", "-o", tmp_path, "--points", 12000).status == 0
    raw, start, fitted = (tmp_path / name for name in ("room.raw.txt", "start.toml", "fit.toml"))
    outcome = run("lidar", "calibrate", raw, "--params", start, "--floor", "-o", fitted)
    assert outcome.status == 0 and "Warning" not in outcome.err
    returns = Returns.join(list(read_returns(raw, 4)))
    true_m, start_m, fitted_m = (
        to_points(load_mount(path), returns) for path in (tmp_path / "true.toml", start, fitted)
    )
    assert rms_gap_m(fitted_m, true_m) < 0.005 < 0.1 < rms_gap_m(start_m, true_m)
    record = tomllib.loads(fitted.read_text())["calibration"]
    assert record["held"] == ["tilt_offset_rad", "l1z_m", "l2_m[0]"]
    assert record["range_noise_m"] == pytest.approx(0.01, rel=0.05)
    assert record["sigma"]["yaw_rad"] == pytest.approx(6e-4, rel=0.4)
    assert (tmp_path / "fit.html").read_text().count("<img") == 2

    before = run("lidar", "evaluate", raw, "--params", start).rows
    after = json.loads(run("lidar", "evaluate", raw, "--params", fitted, "--json").out)
    assert float(before[0]["rms_m"]) > 0.02 and after[0]["rms_m"] < 0.01
    assert [row["value"] for row in after if row["by"] == "layer"] == [0, 1, 2, 3]
    tilts = [row for row in after if row["by"] == "tilt_deg"]
    assert sum(row["points"] for row in tilts) == after[0]["points"]
    assert max(abs(row["mean_m"]) for row in tilts) < 0.002


def test_one_file_a_stop_is_repeatable_and_holds_the_height_without_a_floor(tmp_path):
    drawn, built, returns = scene(1, layers=2, arm="fixed", size_m=(12.0, 5.0, 2.6), points=6000)
    stops = [returns[returns.psi_rad == psi] for psi in dict.fromkeys(returns.psi_rad)]
    paths = [save_raw(tmp_path / f"{i}.txt", stop) for i, stop in enumerate(stops)]
    options = ["--params", save_mount(tmp_path / "start.toml", drawn)]
    outcome = run("lidar", "calibrate", *paths, *options)
    whole = run("lidar", "calibrate", save_raw(tmp_path / "all.txt", returns), *options)
    assert outcome.out == whole.out
    assert "Held lo_m[2]: not determined by these scans. Scan the floor" in outcome.err
    (tmp_path / "fit.toml").write_text(outcome.out)
    fitted = load_mount(tmp_path / "fit.toml")
    assert fitted.lo_m[2] == drawn.lo_m[2]
    assert fitted.lo_m[:2] == pytest.approx(built.lo_m[:2], abs=0.003)


def test_a_door_a_rug_furniture_and_stray_returns_do_not_bend_the_fit():
    extra = [Box((4.0, 0.5, 1.0), (0.05, 1.0, 2.0)), Box((1.5, 1.0, 0.0), (2.0, 1.5, 0.03))]
    drawn, built, returns = scene(2, layers=8, points=20_000, furniture=12, extra=extra)
    rng = np.random.default_rng(0)
    shares = np.where(rng.random(len(returns)) < 0.1, rng.uniform(0.3, 1, len(returns)), 1)
    result = solve(drawn, returns.at_range(shares * returns.range_m), floor=True)
    assert rms_gap_m(to_points(result.fit.mount, returns), to_points(built, returns)) < 0.005
    assert abs(errors_in_sigmas(result, built)).max() < 4


def test_one_stop_holds_what_it_cannot_see():
    drawn, built, returns = scene(3, arm="fixed", stops=1)
    result = solve(drawn, returns[returns.layer != 2], floor=True)
    found = {finding.parameter.name: finding for finding in findings_of(result)}
    advice = {"lo_m[0]": "headings", "yaw_rad": "apart", "layer_angles_rad[2]": "no return"}
    for name, words in advice.items():
        assert words in found[name].held and found[name].value == found[name].given
    assert abs(errors_in_sigmas(result, built)).max() < 4


def test_gain_lag_and_odometry_together(tmp_path, script):
    drawn, true, columns, rms_m = lidar_faults.faulty_scans(0, **lidar_faults.FAULTS["together"])
    with pytest.warns(UserWarning, match="lie off their recorded poses"):
        result = airtruth.lidar.calibrate(columns, drawn, floor=True)
    errors = lidar_faults.errors_in_sigmas(result, true)
    assert len(errors) == 12 and max(map(abs, errors.values())) < 3
    assert 0.6 < np.sqrt(np.mean(np.square([*errors.values()]))) < 1.4
    assert result.record["rms_after_m"] < 1.05 * rms_m
    assert result.record["range_noise_m"] == pytest.approx(0.01, rel=0.05)
    # Six stops that are each 2 cm off place the scanner to 2 cm over the root of 6.
    assert 0.008 < result.sigma["lo_m"][0] < 0.016
    result.save(tmp_path / "lidar.toml")
    assert airtruth.lidar.load_mount(tmp_path / "lidar.toml") == result.mount


@pytest.mark.filterwarnings("ignore:The stops")
def test_faults_three_times_as_large_are_still_drawn_in():
    slip = np.multiply(lidar_faults.UNEVEN_FLOOR, 3)
    drawn, true, columns, _ = lidar_faults.faulty_scans(3, 1.08, -1.5, slip=slip, lines=20)
    result = airtruth.lidar.calibrate(columns, drawn, floor=True)
    assert result.record["points"] > 0.8 * len(columns["range_m"])
    assert result.mount.tilt_gain == pytest.approx(true.tilt_gain, abs=0.003)


def test_an_uneven_floor_and_a_jittering_tilt_stay_within_the_sigmas():
    faults = {"slip": lidar_faults.UNEVEN_FLOOR, "jitter_deg": 0.15, "gain": 0.97}
    drawn, true, columns, _ = lidar_faults.faulty_scans(1, **faults)
    with pytest.warns(UserWarning) as caught:
        result = airtruth.lidar.calibrate(columns, drawn, floor=True)
    assert "Sigmas are widened" in str(caught[0].message)
    assert max(map(abs, lidar_faults.errors_in_sigmas(result, true).values())) < 3
    assert result.mount.tilt_gain == pytest.approx(0.97, abs=0.005)
    assert result.record["pose_error_lean_rad"] == pytest.approx(math.radians(0.5), rel=0.4)


def test_a_fit_that_is_no_better_for_returns_left_out_is_not_written():
    _, true, columns, _ = lidar_faults.faulty_scans(2, lines=16)
    with pytest.warns(UserWarning, match="left out of the fit"):
        assert airtruth.lidar.calibrate(columns, true, floor=True).mount == true


def test_the_stops_errors_have_the_derivatives_of_their_effect():
    fit, rng = (
        lidar_ranks.exact_fit("turning", lidar_ranks.FOUR, "room", False),
        np.random.default_rng(0),
    )
    step = rng.normal(0, 1e-7, fit.stops.errors.size)
    change_m = replace(fit, stops=fit.stops.moved(step)).distances_m - fit.distances_m
    foreseen = fit.system.jacobian[:, 22 : 22 + len(step)] @ step
    np.testing.assert_allclose(foreseen / fit.weighing.weights, change_m, atol=1e-11)


def test_stops_are_told_apart_whatever_their_order_jitter_or_number():
    rng = np.random.default_rng(0)
    stop = rng.integers(3, size=3000)
    poses = np.array([[0, 0.2, 0], [0, 0, 0], [math.pi, 1, 1]])[:, stop] + rng.normal(
        0, 1e-3, (3, 3000)
    )
    poses[2] = np.angle(np.exp(1j * poses[2]))
    columns = dict(zip(("off_x_m", "off_y_m", "psi_rad"), poses, strict=True), range_m=poses[0])
    assert len(set(zip(with_stops(Returns.of(columns)).stop, stop, strict=True))) == 3
    driving = with_stops(Returns.of(columns | {"off_y_m": np.linspace(0, 50, 3000), "psi_rad": 0}))
    assert 10 < len(Stops.as_recorded(driving)) <= 31


def test_three_stops_in_a_real_corridor_keep_the_owners_parameters():
    raws = [need_shared(f"data/lidar/corridor_GPL3/corridor{n}.raw.txt.gz") for n in range(3)]
    poses = [(0, 0, 0), (-0.0310605, 1.56917, 0.014877), (-0.0799848, 3.37973, 0.008212)]
    owner = real_scan("corridor0")[1].replace(arm="turning")
    with pytest.warns(UserWarning):
        assert airtruth.lidar.calibrate(raws, owner, poses=poses, max_range_m=30).mount == owner


def test_the_hall_finds_its_arm_and_says_how_weakly(tmp_path):
    raw, owner, reference = real_scan("hall")
    start = save_mount(tmp_path / "start.toml", owner.replace(l2_m=(0.0, 0.0, 0.0)))
    outcome = run("lidar", "calibrate", raw, "--params", start)
    (tmp_path / "fit.toml").write_text(outcome.out)
    fitted = load_mount(tmp_path / "fit.toml")
    floor = Returns.join(list(read_returns(raw, 1)))[reference[:, 3] == 1]
    assert flatness_m(to_points(load_mount(start), floor)) > 0.012
    assert flatness_m(to_points(fitted, floor)) < 0.007
    assert fitted.l2_m == pytest.approx(owner.l2_m, abs=0.04)
    assert tomllib.loads(outcome.out)["calibration"]["sigma"]["l2_m"][2] > 0.03
    assert "weakly" in outcome.err


def test_scans_without_planes_or_a_floor_are_refused():
    drawn, _, returns = scene(5, points=3000, furniture=0)
    fog = returns.at_range(np.random.default_rng(0).uniform(1, 5, len(returns)))
    for scans in (fog, returns[:3]):
        with pytest.raises(AirtruthError, match="No plane"):
            solve(drawn, scans)
    with pytest.raises(AirtruthError, match="no level plane"):
        solve(drawn, returns[returns.tilt_rad > 0.05], floor=True)
    with pytest.raises(AirtruthError, match="needs a sweep"):
        airtruth.lidar.calibrate(vars(returns[returns.scan == 1]), drawn)


def test_hold_keeps_what_it_names(tmp_path):
    drawn, _, returns = scene(6, layers=1, points=3000)
    command = ["lidar", "calibrate", save_raw(tmp_path / "a.txt", returns), "--params"]
    command += [save_mount(tmp_path / "start.toml", drawn), "--hold"]
    fitted = tomllib.loads(run(*command, "l2_m,beta_offsets_rad[0]").out)
    assert (tuple(fitted["l2_m"]), fitted["beta_offsets_rad"]) == (drawn.l2_m, [0])
    assert fitted["roll_rad"] != 0
    assert "Did you mean yaw_rad" in run(*command, "yaw_rd").err


def test_a_sample_is_even_ordered_and_the_same_however_the_stream_is_cut():
    returns = random_returns(np.random.default_rng(0), 20_000, 1)
    whole = Sample(1000, [returns]).returns().scan
    cut = Sample(1000, (returns[i : i + 300] for i in range(0, 20_000, 300))).returns().scan
    assert np.array_equal(whole, cut) and len(whole) == 1000 and np.all(np.diff(whole) > 0)
    assert np.median(whole) == pytest.approx(10_000, abs=1000)
