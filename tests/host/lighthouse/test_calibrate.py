import json

import numpy as np
import pytest

from airtruth.lighthouse.config import load_config
from airtruth.lighthouse.tracking.truth import rigidly_aligned
from support.command import run
from support.lighthouse import (
    OTHER_DECKS,
    knocked,
    real,
    resting,
    room,
    simulate,
    wander,
    write_config,
)
from support.needs import need_module

PAIR = room([3, 11])
SPOTS = [(0, 0, 0, 0), (1, 0, 0, 1), (0, 1, 0, 2), (-0.8, -0.5, 0.7, 3), (0.5, -0.9, 0.7, -1)]


def rests(system, count=5, **options):
    return [
        simulate(system, resting(*s), 1, seed=i, **options) for i, s in enumerate(SPOTS[:count])
    ]


def level(extent):
    return lambda time_s: (wander(time_s)[0] * extent, resting(0, 0, 0)(time_s)[1])


@pytest.fixture
def calibrate(tmp_path):
    """Gives the outcome, and the largest error of a station or of a point far in front of it."""

    def calibrated(flights, system=PAIR, *options, given=None):
        logs = [flight.write(tmp_path / f"log,{index}") for index, flight in enumerate(flights)]
        config = write_config(tmp_path / "old.yaml", given or system, poses=given is not None)
        (a, first), (b, second), *_ = system.stations.items()
        metres = np.linalg.norm(np.subtract(first.origin_m, second.origin_m))
        if not any("distance" in option for option in options):
            options += ("--station-distance", f"{a},{b},{metres}")
        output = tmp_path / "new.yaml"
        outcome = run("lighthouse", "calibrate", *logs, "--config", config, "-o", output, *options)
        if outcome.status:
            assert not output.exists()
            return outcome, None
        found, true = points(load_config(output).system()), points(system)
        return outcome, np.linalg.norm(rigidly_aligned(found, true) - true, axis=1).max()

    return calibrated


def points(system):
    stations = [system.stations[number] for number in sorted(system.stations)]
    return np.array(
        [s.origin_m + reach * np.array(s.rotation)[:, 0] for s in stations for reach in (0, 3)]
    )


@pytest.mark.parametrize("seed", range(6))
def test_one_flight_fixes_any_pair(calibrate, seed):
    system = room([seed, 15 - seed], 1 + seed % 2, seed)
    flight = simulate(system, seconds=15, imu=seed % 3 == 0, vehicle=seed < 4, seed=seed)
    assert calibrate([flight], system)[1] < 1.5e-3


def test_a_level_deck_in_one_plane_does_not_give_the_mirror_image(calibrate):
    assert calibrate([simulate(PAIR, level([1, 1, 0]), 15, imu=False)])[1] < 1.5e-3


def test_stations_are_chained_through_those_that_they_overlap(calibrate):
    system = room([0, 4, 5, 9])
    flight = simulate(system, seconds=30, vehicle=False).hide(15, 99, 0).hide(-1, 15, 9)
    assert calibrate([flight], system)[1] < 1e-3


def test_the_world_frame_is_the_first_resting_place_and_gravity(calibrate, tmp_path):
    flights = rests(PAIR)
    flights[4].hide(0.1, 9, 11)
    wrong = knocked(PAIR, 3, (50, 20, 90), (3, 1, -2))
    options = ("--rest-distance", "log,0,log,1,1.0", "--report", str(tmp_path / "r.html"))
    outcome, error_m = calibrate(flights, PAIR, *options, given=wrong)
    assert error_m < 3e-3 and "log,0, x is its heading" in outcome.out and "gravity" in outcome.out
    assert np.abs(points(load_config(tmp_path / "new.yaml").system()) - points(PAIR)).max() < 0.015
    assert b"<img" in (tmp_path / "r.html").read_bytes()


@pytest.mark.parametrize("sensors_m", OTHER_DECKS)
def test_another_deck_calibrates_and_its_sensors_are_kept(calibrate, tmp_path, sensors_m):
    system = PAIR.replace(sensors_m=sensors_m)
    assert calibrate([simulate(system, seconds=12, vehicle=False)], system)[1] < 2e-3
    assert load_config(tmp_path / "new.yaml").sensors_m == sensors_m


def test_a_dead_sensor_does_not_prevent_it(calibrate):
    flights = [simulate(PAIR, seconds=12), *rests(PAIR, 2)]
    for flight in flights:
        flight.raw[..., 1] = np.nan
    outcome, error_m = calibrate(flights, PAIR, "--rest-distance", "log,1,log,2,1.0")
    assert error_m < 2e-3 and "sensor 1" in outcome.err


def test_the_old_frame_can_be_kept(calibrate, tmp_path):
    calibrate(
        [simulate(PAIR, seconds=15)], PAIR, "--keep-frame", given=knocked(PAIR, 3, (0, 0, 0.02))
    )
    assert np.abs(points(load_config(tmp_path / "new.yaml").system()) - points(PAIR)).max() < 4e-3


def test_the_sigmas_cover_the_scatter_of_repeated_calibrations(calibrate):
    ratios = []
    for seed in range(4):
        outcome, error_m = calibrate(
            [simulate(PAIR, seconds=12, noise_rad=3e-4, vehicle=False, seed=seed)]
        )
        ratios.append(
            error_m * 1e3 / max(float(line.split()[4]) for line in outcome.out.splitlines()[1:3])
        )
    # The sigmas also allow for real optics, which these lack.
    assert np.mean(ratios) == pytest.approx(0.19, rel=0.3)


@pytest.mark.parametrize(
    ("flights", "options", "message"),
    [
        (lambda: rests(PAIR, 2), [], "only 2 of the 4 different places"),
        (lambda: [simulate(PAIR, level([1, 0, 0]))], [], "one line"),
        (lambda: [simulate(PAIR, seconds=3).hide(-1, 9, 3)], [], "no log sees two stations"),
        (
            lambda: [simulate(PAIR), *rests(knocked(PAIR, 3, (0, 1, 1)), 1)],
            [],
            "log,1: no one geometry",
        ),
        (
            lambda: rests(PAIR),
            ["--station-distance", "3,11,14"],
            "deck's own size makes it about 4.",
        ),
        (lambda: rests(PAIR), ["--station-distance", "3,4,4"], "names station 4"),
        (lambda: rests(PAIR, 1), ["--station-distance", "3,11,4,2"], "decimal point"),
        (lambda: rests(PAIR, 1), ["--rest-distance", "log,0,log,0,1"], "two different logs"),
        (
            lambda: [simulate(PAIR, seconds=2), *rests(PAIR, 1)],
            ["--rest-distance", "log,0,log,1,1"],
            "moves in it",
        ),
    ],
)
def test_data_that_cannot_fix_the_geometry_is_refused(calibrate, flights, options, message):
    outcome, _ = calibrate(flights(), PAIR, *options)
    assert outcome.status and message in outcome.err


@pytest.mark.parametrize(
    ("resting_logs", "flight", "distance"),
    [
        ("lh1_crossingBeam_jitter", "lh1_crossingBeam_flight", "log00,{}/log01,2.090"),
        ("lh2_crossingBeam_jitter", "lh2_kalman_flight", "{}/log01,log02,1.583"),
    ],
)
def test_real_rooms_come_within_two_and_a_half_millimetres(
    tmp_path, resting_logs, flight, distance
):
    folder, log, new = real(resting_logs), real(flight) / "log01", tmp_path / "new.yaml"
    outcome = run(
        *("lighthouse", "calibrate", *sorted(folder.glob("log*")), log, "-o", new),
        *("--config", folder / "system-config.yaml", "--rest-distance", distance.format(folder)),
    )
    assert (outcome.status, outcome.err) == (0, "")
    truth = real(flight) / "mocap01.npy"
    record = json.loads(
        run("lighthouse", "evaluate", log, "--config", new, "--truth", truth, "--json").out
    )
    assert record["passed"] and record["truth"]["smoother"]["mean_m"] < 2.5e-3
    geos = need_module("cflib.localization").LighthouseConfigFileManager.read(new)[0]
    assert geos[1].origin == load_config(new).poses[1].origin_m.tolist()
