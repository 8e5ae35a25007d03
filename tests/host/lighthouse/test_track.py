import json

import numpy as np
import pytest

import airtruth
from airtruth.arrays import rms
from support.command import run
from support.lighthouse import (
    OTHER_DECKS,
    START_S,
    Poses,
    knocked,
    real,
    resting,
    room,
    simulate,
    wander,
    write_config,
)

PAIR = room([2, 7])


@pytest.fixture
def track(tmp_path):
    def tracked(flight, system=PAIR, *options, csv=False):
        log = flight.write_csv(tmp_path / "log.csv") if csv else flight.write(tmp_path / "log")
        config = write_config(tmp_path / "config.yaml", system)
        return run("lighthouse", "track", log, "--config", config, *options)

    return tracked


def believable(outcome, flight, limit_m, status="ok"):
    """The rows of that status are accurate, and their sigmas neither too small nor idle."""
    assert outcome.status == 0, outcome.err
    poses = Poses.read(outcome.out)
    rows = poses.status == status
    errors_m, errors_rad = poses.errors(flight, rows)
    assert rms(np.linalg.norm(errors_m, axis=1)) < limit_m
    for ratios in (errors_m / poses.sigma_m[rows], errors_rad / poses.sigma_rad[rows]):
        assert 0.1 < rms(ratios) < 1.3 and np.abs(ratios).max() < 6
    return poses


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
@pytest.mark.parametrize("imu", [True, False])
@pytest.mark.parametrize(
    ("ids", "generation", "vehicle"),
    [([2, 7], 2, True), ([0, 1], 1, True), ([0, 1], 1, False), ([0, 9, 15], 2, False)],
)
def test_sigmas_cover_the_errors(track, ids, generation, vehicle, imu, smooth):
    system = room(ids, generation)
    flight = simulate(system, seconds=8, imu=imu, vehicle=vehicle)
    poses = believable(track(flight, system, *smooth), flight, 1e-3)
    assert poses.ok[20:].all()
    assert np.allclose(np.diff(poses.time_s), 0.01)
    assert (np.sum(poses.quaternion[21:] * poses.quaternion[20:-1], axis=1) > 0.99).all()


@pytest.mark.parametrize(("ids", "noise_rad"), [(range(16), 5e-5), ([0, 1], 1e-3)])
def test_many_stations_and_much_noise(track, ids, noise_rad):
    flight = simulate(room(ids), seconds=4, noise_rad=noise_rad, vehicle=False)
    assert believable(track(flight, room(ids)), flight, 3e-3).ok[20:].all()


@pytest.mark.parametrize(("imu", "expected"), [(True, [0.50, 0.69]), (False, [0.57, 0.80])])
def test_the_sigmas_are_neither_halved_nor_doubled(track, imu, expected):
    flight = simulate(PAIR, seconds=8, imu=imu, noise_rad=3e-4)
    poses = believable(track(flight, csv=True), flight, 1e-3)
    errors, sigmas = poses.errors(flight, poses.ok), (poses.sigma_m, poses.sigma_rad)
    ratios = [rms(error / sigma[poses.ok]) for error, sigma in zip(errors, sigmas, strict=True)]
    assert ratios == pytest.approx(expected, rel=0.25)


def test_a_table_of_sweeps_is_taken_at_its_own_times(track):
    flight = simulate(PAIR, seconds=3)
    believable(track(flight, csv=True), flight, 2e-4)


def test_a_resting_deck_without_noise_is_not_taken_for_repeats(track):
    outcome = track(simulate(PAIR, resting(0.2, 0, 0.1), 2, noise_rad=0))
    assert np.allclose(Poses.read(outcome.out).position_m[20:], [0.2, 0, 0.1], 0, 3e-4)


def test_the_smoother_halves_the_error_across_its_blocks(track):
    flight = simulate(PAIR, seconds=33, vehicle=False)
    plain, smooth = (Poses.read(track(flight, PAIR, *o).out) for o in ([], ["--smooth"]))
    assert np.array_equal(plain.time_s, smooth.time_s)
    for rows in (plain.ok, plain.between(24.5, 25.5)):
        assert rms(smooth.errors(flight, rows)[0]) < 0.7 * rms(plain.errors(flight, rows)[0])


@pytest.mark.parametrize("imu", [True, False])
def test_occlusion_is_marked_and_recovered_from(track, imu):
    flight = simulate(PAIR, seconds=18, imu=imu).hide(2, 2.5).hide(4, 8, 7).hide(9, 17)
    outcome = track(flight)
    poses = believable(outcome, flight, 3e-3)
    assert set(poses.status[poses.between(2.15, 2.45)]) == {"coasting"}
    assert set(poses.status[poses.between(6.2, 7.9)]) == {"one_station"}
    assert not poses.ok[poses.between(9.15, 17)].any()
    for start_s in (2.7, 8.2, 17.3):
        assert poses.ok[poses.between(start_s, start_s + 0.5)].all()
    believable(outcome, flight, 0.1, "one_station")


def test_one_station_gives_a_pose_but_not_an_ok_one(track):
    flight = simulate(room([5]), seconds=6, vehicle=False)
    outcome = track(flight, room([5]))
    assert not believable(outcome, flight, 0.05, "one_station").ok.any()
    assert "One station" in outcome.err


@pytest.mark.parametrize("sensors", [1, 4])
def test_reflections_are_gated(track, sensors):
    flight, random = simulate(PAIR, seconds=8), np.random.default_rng(1)
    shape = (len(flight.raw), 2, sensors)
    flight.raw += (random.random(shape) < 0.07) * random.uniform(0.005, 0.2, shape)
    flight.corrected[:] = np.nan
    assert believable(track(flight), flight, 1e-3).ok.mean() > 0.95


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_a_stale_lone_sweep_after_a_gap_is_not_believed(track, smooth):
    system = room([0, 1], 1)
    flight = simulate(system, seconds=6, vehicle=False)
    flight.imu[300:, 4:] += 0.05
    last = np.flatnonzero((flight.station == 0) & (flight.stamp_s < START_S + 4.6))[-1]
    stale = flight.raw[last - 9, 0].copy()
    flight.hide(3, 4.6).raw[last, 0] = stale
    poses = believable(track(flight, system, *smooth, csv=True), flight, 1e-3)
    assert poses.ok[poses.between(4.8, 6)].all()


@pytest.mark.parametrize("imu", [True, False])
@pytest.mark.parametrize(
    ("start_s", "gap_s", "beyond_m"), [(2, 0, 0.4), (2, 1, 0.03), (-1, 0, 0.3)]
)
@pytest.mark.parametrize("generation", [1, 2])
def test_a_lasting_reflection_gives_no_ok(track, generation, start_s, gap_s, beyond_m, imu):
    """The mirror is square to the stations' baseline, so that the two rays still meet."""
    system = room([0, 1], generation)
    flight = simulate(system, seconds=8, imu=imu, vehicle=False).hide(start_s - gap_s, start_s)
    normal = np.subtract(*(station.origin_m for station in system.stations.values()))
    point_m = wander([max(start_s, 0)])[0][0] + beyond_m * normal / np.linalg.norm(normal)
    outcome = track(flight.reflect(system, 0, start_s, 6, point_m, normal), system, "--smooth")
    poses = Poses.read(outcome.out)
    assert np.abs(poses.errors(flight, poses.ok)[0]).max() < 0.02
    assert poses.ok[poses.between(7.5, 8)].all()


@pytest.mark.parametrize(("fault_rad", "words"), [(np.nan, "dead or covered"), (0.02, "disagrees")])
def test_a_failed_sensor_costs_its_share_and_is_named(track, fault_rad, words):
    flight = simulate(PAIR, seconds=5, vehicle=False)
    flight.raw[flight.stamp_s > START_S + 0.3 * (fault_rad > 0), :, 2] += fault_rad
    flight.corrected[:] = np.nan
    outcome = track(flight)
    assert believable(outcome, flight, 5e-4).ok[20:].all()
    assert "sensor 2" in outcome.err and words in outcome.err


@pytest.mark.parametrize("sensors_m", OTHER_DECKS)
def test_another_decks_sensors_can_be_given(track, tmp_path, sensors_m):
    system = PAIR.replace(sensors_m=sensors_m)
    flight = simulate(system, seconds=4, vehicle=False)
    outcome = track(flight, system)
    assert believable(outcome, flight, 1e-3).ok[20:].all()
    np.savetxt(tmp_path / "deck.csv", sensors_m, delimiter=",", header="x_m,y_m,z_m", comments="")
    assert track(flight, PAIR, "--sensors", tmp_path / "deck.csv").out == outcome.out
    unaware = track(flight, PAIR)
    assert not Poses.read(unaware.out).ok.any() and "--sensors" in unaware.err


@pytest.mark.parametrize("generation", [1, 2])
def test_a_log_of_ordinary_firmware_is_tracked(tmp_path, generation):
    system = room([0, 1], generation)
    flight = simulate(system, seconds=12, imu_hz=1000, drift=-6e-4)
    (tmp_path / "log").write_bytes(flight.thinned(1 / generation).to_bytes(ordinary=True))
    config = write_config(tmp_path / "config.yaml", system)
    outcome = run("lighthouse", "track", tmp_path / "log", "--config", config, "--smooth")
    assert believable(outcome, flight, 1e-3).ok.mean() > 0.95 and "Warning" not in outcome.err
    write_config(config, system.replace(generation=3 - generation))
    assert (
        "wrong generation" in run("lighthouse", "track", tmp_path / "log", "--config", config).err
    )


def test_the_public_function_gives_the_commands_table(track, tmp_path):
    rows = track(simulate(PAIR, seconds=1)).rows
    table = airtruth.lighthouse.track(tmp_path / "log", str(tmp_path / "config.yaml"))
    assert list(table) == list(rows[0]) and list(table["status"]) == [r["status"] for r in rows]
    for name in table.keys() - {"status"}:
        cells = [float(row[name] or "nan") for row in rows]
        assert np.allclose(table[name], cells, 0, 1e-4, equal_nan=True)


def test_a_knocked_station_is_outvoted_by_two_but_not_by_one(track):
    three = room([0, 1, 2])
    flight = simulate(three, seconds=4)
    outcome = track(flight, knocked(three, 1, (0, 2, 2)))
    assert believable(outcome, flight, 1e-3).ok.mean() > 0.9
    assert "station 1" in outcome.err
    poses = Poses.read(track(simulate(PAIR, seconds=4), knocked(PAIR, 7, (0, 2, 2))).out)
    assert not poses.ok.any() and (poses.status == "inconsistent").mean() > 0.9


def test_a_slightly_wrong_geometry_widens_the_sigmas(track):
    flight = simulate(PAIR, seconds=8)
    outcome = track(flight, knocked(PAIR, 7, (0, 0.1, 0.1)))
    believable(outcome, flight, 0.01)
    assert "disagree" in outcome.err


def test_a_missing_station_is_named(track):
    flight = simulate(PAIR, seconds=1)
    outcome = track(flight, PAIR.replace(stations={2: PAIR.stations[2]}))
    assert outcome.status == 0 and "no pose (geos) for station 7" in outcome.err
    outcome = track(flight, room([0, 1]))
    assert outcome.status == 1 and "station 2, station 7" in outcome.err


@pytest.mark.parametrize("csv", [True, False])
@pytest.mark.parametrize("generation", [1, 2])
def test_the_wrong_generation_is_named(track, tmp_path, generation, csv):
    system = room([0, 1], generation)
    wrong = system.replace(generation=3 - generation)
    outcome = track(simulate(system, seconds=4), wrong, "-o", tmp_path / "pose.csv", csv=csv)
    assert outcome.status == 1 and "wrong generation" in outcome.err
    assert not (tmp_path / "pose.csv").exists()


def test_the_other_real_systems_configuration_is_named():
    folders = [real("lh1_crossingBeam_jitter"), real("lh2_crossingBeam_jitter")]
    for logs, other in (folders, folders[::-1]):
        outcome = run(
            "lighthouse", "track", logs / "log00", "--config", other / "system-config.yaml"
        )
        assert outcome.status == 1 and "wrong generation" in outcome.err


@pytest.mark.parametrize(
    ("folder", "number", "on_board_m"),
    [
        ("lh1_crossingBeam_flight", "01", 0.0227),
        ("lh2_kalman_flight", "01", 0.0136),
        ("lh2_crossingBeam_move", "00", 0.2484),
    ],
)
def test_real_logs_with_the_supplied_geometry(folder, number, on_board_m):
    log, config = real(folder) / f"log{number}", real(folder) / "system-config.yaml"
    truth = real(folder) / f"mocap{number}.npy"
    record = json.loads(
        run("lighthouse", "evaluate", log, "--config", config, "--truth", truth, "--json").out
    )
    means = {name: score["mean_m"] for name, score in record["truth"].items()}
    assert means["on_board"] == pytest.approx(
        on_board_m, abs=1e-4
    )  # as the data's authors score it
    assert means["smoother"] < means["filter"] < min(means["on_board"], 0.022)
    assert record["moved_stations"] == [] and not record["passed"]
