import json
import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from airtruth.lidar.calibration.adjustment import Fit, adjust
from airtruth.lidar.calibration.findings import cautions, findings_of
from airtruth.lidar.calibration.observability import choose_free, rank, sigmas_of
from airtruth.lidar.calibration.parameters import gradients, redundant
from airtruth.lidar.calibration.pipeline import calibrate
from airtruth.lidar.clouds.transform import to_points
from airtruth.lidar.mount_file import load_mount
from airtruth.lidar.sources.raw_file import read_returns
from airtruth.lidar.sources.returns import Returns, Sample
from airtruth.lidar.sources.simulation import Box, built_mount, drawn_mount, random_room, scan_room
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import ARMS, from_values, to_values
from support import lidar_ranks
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


def scene(seed, layers=4, arm="turning", points=8000, extra=(), **room):
    rng = np.random.default_rng(seed)
    drawn, room = drawn_mount(layers, arm), random_room(rng, **room)
    built, room = built_mount(rng, drawn), replace(room, furniture=[*room.furniture, *extra])
    return drawn, built, scan_room(rng, room, built, points)


def errors_in_sigmas(result, built):
    return (np.subtract(to_values(result.fit.mount), to_values(built)) / result.sigmas)[result.free]


@pytest.mark.parametrize("arm", ARMS)
def test_gradients_match_finite_differences(arm):
    rng = np.random.default_rng(0)
    mount, returns = random_mount(rng, arm, 1), random_returns(rng, 50, 1)
    normals = rng.normal(size=(3, 50))
    for step, row in zip(1e-6 * np.eye(13), gradients(mount, returns, normals), strict=True):
        ahead, behind = (
            matrix_chain(from_values(arm, to_values(mount) + sign * step), returns)
            for sign in (1, -1)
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
    assert rank(exact) == rank(noisy) == expected + 2
    assert choose_free(noisy, noisy.mount, np.ones(19, bool), 1.0).sum() == expected + 2


def test_heavy_range_noise_leaves_no_bias_and_sigmas_match_the_scatter():
    exact = lidar_ranks.exact_fit("turning", lidar_ranks.FOUR, "room", True)
    returns, labels = exact.returns[::5], exact.labels[::5]
    free, rng, errors = ~redundant(exact.mount), np.random.default_rng(0), []
    for _ in range(40):
        noisy = returns.at_range(returns.range_m + rng.normal(0, 0.05, len(returns)))
        fit = adjust(Fit.start(exact.mount, noisy, labels).with_floors(exact.floors), free, 6)[0]
        error = np.subtract(to_values(fit.mount), to_values(exact.mount))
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
    assert 0 < record["sigma"]["yaw_rad"] < 1e-3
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
    result = calibrate(drawn, returns.at_range(shares * returns.range_m), floor=True)
    assert rms_gap_m(to_points(result.fit.mount, returns), to_points(built, returns)) < 0.005
    assert abs(errors_in_sigmas(result, built)).max() < 4


def test_one_stop_holds_what_it_cannot_see():
    drawn, built, returns = scene(3, arm="fixed", stops=1)
    result = calibrate(drawn, returns[returns.layer != 2], floor=True)
    found = {finding.parameter.name: finding for finding in findings_of(result)}
    advice = {"lo_m[0]": "headings", "yaw_rad": "apart", "layer_angles_rad[2]": "no return"}
    for name, words in advice.items():
        assert words in found[name].held and found[name].value == found[name].given
    assert abs(errors_in_sigmas(result, built)).max() < 4


def test_wrong_poses_widen_the_sigmas():
    drawn, built, returns = scene(4, arm="fixed")
    stop = np.unique(returns.psi_rad, return_inverse=True)[1]
    slips = np.random.default_rng(0).normal(0, [[0.01], [0.003]], (2, 6))[:, stop]
    slipped = replace(
        returns, off_x_m=returns.off_x_m + slips[0], psi_rad=returns.psi_rad + slips[1]
    )
    result = calibrate(drawn, slipped, floor=True)
    assert "wrong poses" in cautions(result)[0]
    assert abs(errors_in_sigmas(result, built)).max() < 4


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
            calibrate(drawn, scans)
    with pytest.raises(AirtruthError, match="no level plane"):
        calibrate(drawn, returns[returns.tilt_rad > 0.05], floor=True)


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
