import shutil
import sqlite3
import sys
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

import airtruth
from airtruth.lidar.sources.simulation import Box, Room
from airtruth_models.lidar.mount import Mount
from support.command import run
from support.lidar import save_mount
from support.lidar_bags import EPOCH_S, NUMBER, SLICE, BagWriter, nodding_bag
from support.needs import need_shared

FLAT = Mount("turning", [0.0], [0.0])
BETAS_RAD, BEAM_TIMES_S = np.linspace(-1.5, 1.5, 9), np.linspace(0, 0.08, 9)
STARTS_S = 0.1 * np.arange(1, 20)


def nod_rad(time_s):
    return 0.4 * time_s - 0.3


def directions(tilts_rad, betas_rad):
    ahead = np.cos(betas_rad)
    return np.array([-np.sin(betas_rad), ahead * np.cos(tilts_rad), ahead * np.sin(tilts_rad)])


def expected_m(tilt_rad=nod_rad, starts_s=STARTS_S):
    """Every range is 2 m."""
    times_s = (starts_s[:, None] + BEAM_TIMES_S).ravel()
    return 2 * directions(tilt_rad(times_s), np.tile(BETAS_RAD, len(starts_s)))


def bag_of(folder, tilts, kind="bag", times_s=None, scans=("/scan",)):
    """`tilts(bag, time_s)` gives messages by topic. Each scan is recorded well after its stamp."""
    with BagWriter(folder, kind) as bag:
        for time_s in np.arange(0, 2.2, 0.07) if times_s is None else times_s:
            for topic, message in tilts(bag, time_s).items():
                bag.write(topic, time_s, message)
        for time_s in STARTS_S:
            for topic in scans:
                bag.write(topic, time_s + 0.13, bag.scan(time_s, [2] * 9))
    return bag.path


def pan_tilt(bag, time_s):
    return {"/joint_states": bag.joints(time_s, pan_tilt_pan=0.0, pan_tilt_tilt=nod_rad(time_s))}


def points_m(path, mount=FLAT, **options):
    cloud = airtruth.lidar.cloud(path, mount, **options)
    return np.array([cloud[axis + "_m"] for axis in "xyz"])


@pytest.mark.parametrize("kind", ["bag", "bz2", "lz4", "db3", "mcap"])
def test_each_beam_gets_the_tilt_of_its_own_time(tmp_path, kind):
    path = bag_of(tmp_path, pan_tilt, kind)
    np.testing.assert_allclose(points_m(path), expected_m(), atol=1e-6)
    if path.is_dir():
        np.testing.assert_array_equal(points_m(path / "metadata.yaml"), points_m(path))
        (path / "metadata.yaml").unlink()
        np.testing.assert_array_equal(points_m(*path.iterdir()), points_m(path))
    else:
        np.testing.assert_array_equal(points_m(shutil.copy(path, tmp_path / "a")), points_m(path))


def test_a_bag_of_humble_has_no_definitions(tmp_path):
    path = bag_of(tmp_path, lambda b, t: pan_tilt(b, t) | {"/servo": b.servo(t, 0.0)}, "db3")
    with closing(sqlite3.connect(path / "db3.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
    np.testing.assert_allclose(points_m(path), expected_m(), atol=1e-6)
    with pytest.raises(airtruth.AirtruthError, match="no usable definition of dynamixel"):
        points_m(path, tilt="/servo.current_pos")


def test_a_servo_is_obvious_beside_its_commands_and_a_number_has_its_time_of_recording(tmp_path):
    def tilts(bag, time_s):
        return {
            "/motor/state": bag.servo(time_s, nod_rad(time_s)),
            "/tilt/command": bag.make(NUMBER, 1.0),
            "/encoder": bag.make(NUMBER, -np.degrees(nod_rad(time_s))),
        }

    path = bag_of(tmp_path, tilts)
    down = {"tilt": "encoder", "tilt_unit": "deg", "tilt_positive": "down"}
    for options in ({}, {"tilt": "/motor/state.current_pos"}, down):
        np.testing.assert_allclose(points_m(path, **options), expected_m(), atol=1e-6)
    with pytest.raises(airtruth.AirtruthError, match="--tilt-unit deg"):
        points_m(path, tilt="/encoder.data")


def test_several_choices_are_listed_and_each_listed_one_works(tmp_path):
    def tilts(bag, time_s):
        # Two nodes share the topic.
        angles = {"neck": nod_rad(time_s), "arm": 0.0} if round(time_s / 0.07) % 2 else {"leg": 1.0}
        return {"/joint_states": bag.joints(time_s, **angles)}

    path = bag_of(tmp_path, tilts, scans=("/front", "/rear"))
    command = ["lidar", "cloud", path, "--params", save_mount(tmp_path / "p.toml", FLAT)]
    assert "\n  --scan /front\n  --scan /rear" in run(*command).err
    for tilt in ([], ["--tilt", "/joint_states.position"], ["--tilt", "/joint_states.nek"]):
        outcome = run(*command, "--scan", "/rear", *tilt)
        assert outcome.status == 1 and "\n  --tilt /joint_states.neck\n" in outcome.err
    assert "/front (sensor_msgs/LaserScan)" in run(*command, "--scan", "/scan").err
    for name in ("neck", "position[neck]", "position.neck"):
        found_m = points_m(path, scan="front", tilt=f"/joint_states.{name}")
        np.testing.assert_allclose(found_m, expected_m(), atol=1e-6)


def test_a_unit_in_the_name_is_used_and_a_moving_pan_is_named(tmp_path):
    def tilts(bag, time_s):
        joints = bag.joints(time_s, ptu_pan=time_s, ptu_tilt=nod_rad(time_s))
        return {"/joints": joints, "/AngleDeg": bag.make(NUMBER, np.degrees(nod_rad(time_s)))}

    path = bag_of(tmp_path, tilts)
    np.testing.assert_allclose(points_m(path, tilt="/AngleDeg"), expected_m(), atol=1e-6)
    with pytest.warns(UserWarning, match="ptu_pan moves"):
        points_m(path)


def test_a_joint_by_its_place(tmp_path):
    found_m = points_m(bag_of(tmp_path, pan_tilt), tilt="/joint_states.position[1]")
    np.testing.assert_allclose(found_m, expected_m(), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*spindle")
@pytest.mark.parametrize(
    "wrap", [lambda a: a, lambda a: a % (2 * np.pi), lambda a: np.angle(1j ** (a * 2 / np.pi))]
)
def test_a_spindle_goes_round_and_round(tmp_path, wrap):
    path = bag_of(tmp_path, lambda bag, t: {"/joint_states": bag.joints(t, j=wrap(9 * t))})
    np.testing.assert_allclose(points_m(path), expected_m(lambda t: 9 * t), atol=1e-6)


@pytest.mark.parametrize(("period_s", "moves"), [(0.1, True), (2.0, False)])
def test_a_message_that_holds_its_own_angle(tmp_path, period_s, moves):
    with BagWriter(tmp_path) as bag:
        for step in range(3):
            scan = bag.scan(step * period_s, [2] * 9)
            bag.write("/slice", step * period_s, bag.make(SLICE, scan, step, 0.1 * step))
    tilts_rad = 0.1 * np.arange(3)[:, None] + np.outer([moves, moves, 0], BEAM_TIMES_S)
    wanted_m = 2 * directions(tilts_rad.ravel(), np.tile(BETAS_RAD, 3))
    np.testing.assert_allclose(points_m(bag.path), wanted_m, atol=1e-6)


def test_beams_with_no_tilt_near_their_time_are_left_out(tmp_path):
    times_s = np.concatenate([np.arange(0.29, 0.8, 0.02), np.arange(1.49, 1.8, 0.02)])
    times_s[[3, 5]] = times_s[[5, 3]]
    with pytest.warns(UserWarning, match="99 of 171 beams are left out"):
        found_m = points_m(bag_of(tmp_path, pan_tilt, times_s=times_s))
    wanted_m = expected_m(starts_s=STARTS_S[[2, 3, 4, 5, 6, 14, 15, 16]])
    np.testing.assert_allclose(found_m, wanted_m, atol=1e-6)
    with pytest.raises(airtruth.AirtruthError, match="no readings around their times"):
        points_m(bag_of(tmp_path, pan_tilt, "lz4", times_s + 10))


def test_a_tilt_stamped_from_power_up_is_tied_by_its_time_of_recording(tmp_path):
    path = bag_of(tmp_path, lambda b, t: {"/j": b.joints(t + 50 - EPOCH_S, tilt=nod_rad(t))})
    with pytest.warns(UserWarning, match="tied by those times"):
        np.testing.assert_allclose(
            points_m(path), expected_m(lambda t: nod_rad(t + 0.13)), atol=1e-6
        )


def test_no_return_is_counted_by_its_kind(tmp_path):
    with BagWriter(tmp_path) as bag:
        scan = bag.scan(0, [1, np.inf, 21, -np.inf, 0.05, np.nan, 0, 20, 0.1])
        bag.write("/slice", 0, bag.make(SLICE, scan, 0, 0.0))
    outcome = run("lidar", "cloud", bag.path, "--params", save_mount(tmp_path / "p.toml", FLAT))
    assert len(outcome.rows) == 3
    assert "6: 1 of range 0, 2 too far or with no echo (inf), 2 too near, 1 failed" in outcome.err


@pytest.mark.filterwarnings("ignore:.*(left out|cut short)")
def test_a_cut_or_damaged_bag_gives_its_first_scans_or_a_message(tmp_path):
    path = nodding_bag(tmp_path, "bag", 100)
    whole_m, data = points_m(path), path.read_bytes()
    path.write_bytes(data[: len(data) // 2])
    with pytest.warns(UserWarning, match="cut short"):
        first_m = points_m(path)
    assert first_m.shape[1] > 40 * 1081 and np.array_equal(first_m, whole_m[:, : first_m.shape[1]])
    for kind in ("bz2", "db3", "mcap"):
        path = bag_of(tmp_path, pan_tilt, kind)
        path = next(path.glob(f"*.{kind}")) if path.is_dir() else path
        data = path.read_bytes()
        for damaged in (data[:20], data[:4500], data[:4300] + b"\xff" * (len(data) - 4300)):
            path.write_bytes(damaged)
            with pytest.raises(airtruth.AirtruthError, match=path.name):
                points_m(path)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_memory_does_not_grow_with_a_bag(tmp_path):
    peaks = []
    for number, scans in enumerate((4, 20, 200)):  # the first loads the libraries
        (folder := tmp_path / str(number)).mkdir()
        path = nodding_bag(folder, "bag", scans, beams=20_000)
        tracemalloc.start()
        airtruth.lidar.save_cloud(path, FLAT, folder / "cloud.ply")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_bag_calibrates_its_delay(tmp_path):
    room, rng = Room(Box((0.5, 1.0, 0.5), (6.0, 7.0, 3.0)), [], []), np.random.default_rng(0)
    betas_rad, beam_times_s = np.linspace(-1.5, 1.5, 60), np.linspace(0, 0.08, 60)
    with BagWriter(tmp_path, "mcap") as bag:
        for time_s in np.arange(0, 8.2, 0.02):
            bag.write("/servo", time_s, bag.servo(time_s + 0.04, 0.7 * np.sin(1.6 * time_s)))
        for time_s in np.arange(0.1, 8, 0.1):
            beams = directions(0.7 * np.sin(1.6 * (time_s + beam_times_s)), betas_rad)
            ranges_m = room.ranges_m(0 * beams, beams) + rng.normal(0, 0.01, 60)
            bag.write("/scan", time_s, bag.scan(time_s, ranges_m))
    result = airtruth.lidar.calibrate(bag.path, FLAT)
    assert result.mount.tilt_delay_s == pytest.approx(0.04, abs=3e-4)
    assert (result.mount.tilt_gain, result.mount.tilt_lag_rad) == (1, 0)
    x_m, y_m, z_m = points_m(bag.path, result.mount)
    assert np.std(z_m[(z_m < -0.9) & (abs(x_m) < 2) & (y_m < 4)]) < 0.007


@pytest.mark.parametrize(
    ("name", "points", "sum_m"),
    [("room_240", 467_596, 484_564.82), ("first_scan", 516_997, 506_878.43)],
)
def test_the_real_bags(name, points, sum_m):
    path = need_shared(f"data/lidar/hokuyo_bags_BSD/{name}.bag")
    found_m = points_m(path, tilt_unit="deg", tilt_positive="down")
    assert found_m.shape[1] == points
    assert np.linalg.norm(found_m, axis=0).sum() == pytest.approx(sum_m, abs=0.01)
    assert found_m[2, found_m[1] > 0].max() <= 0


def test_a_missing_extra_and_options_for_no_bag_are_named(tmp_path, monkeypatch):
    path = bag_of(tmp_path, pan_tilt)
    with pytest.raises(airtruth.AirtruthError, match="one layer"):
        points_m(path, Mount("fixed", [0, 0.01], [0, 0]))
    with pytest.raises(airtruth.AirtruthError, match="no input is one"):
        points_m(save_mount(tmp_path / "a.csv", FLAT), tilt_unit="deg")
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(airtruth.AirtruthError, match=r"pip install .*\[bags\]"):
        points_m(path)
