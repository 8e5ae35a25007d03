"""`export`, read back by libraries that share no code with the writers."""

import csv
from dataclasses import replace

import mat4py
import numpy as np
import pytest
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.attitude import attitude_header, attitude_line
from airtruth.attitude.tables.derived import SEQUENCES, Shown
from airtruth.rotations import to_rotation
from support.command import run
from support.motions import measured, numbers
from support.needs import ROOT

UP = np.array([0.36, -0.48, 0.8])
EPOCH_S = 1.8e9
TIME_S, WXYZ, SIGMA, RATE = measured("swinging", np.random.default_rng(1), 0.8, gaps=False)
WXYZ *= np.sign(WXYZ[:, :1])
OK = ~np.isin(np.arange(len(TIME_S)), [20, 21])
TIME_S = TIME_S + 1
ROS = get_typestore(Stores.ROS2_JAZZY)


@pytest.fixture
def table(tmp_path):
    lines = [attitude_header(["file", "unix_time_s", "Wheel (rpm)"])]
    for row, (time_s, wxyz, sigma) in enumerate(zip(TIME_S, WXYZ, SIGMA, strict=True)):
        shown = Shown("ok", wxyz, sigma, 21, 0.02) if OK[row] else Shown("sparse")
        extra = [f"={row}.png", f"{EPOCH_S + time_s:.6f}", f"{-row / 2}"]
        lines.append(attitude_line(row + 7, time_s, shown, extra))
    (tmp_path / "in.csv").write_text("".join(lines))
    save_rig(replace(reference_rig(), level=Level(tuple(UP), 5.0, "pose")), tmp_path / "rig.toml")
    return tmp_path / "in.csv"


def exported(table, name, *options):
    outcome = run("export", table, "-o", table.with_name(name), *options)
    assert outcome.status == 0, outcome.err
    return table.with_name(name)


def test_a_table_keeps_every_column_and_gains_rates(table):
    before = list(csv.DictReader(table.read_text().splitlines()))
    rows = run("export", table, "--rates").rows
    for old, new in zip(before, rows, strict=True):
        assert new["file"] == "'" + old["file"] and new["reference_frame"] == "N"
        for name in "frame", "time_s", "status", "leds", "rms_px", "unix_time_s", "Wheel (rpm)":
            assert new[name] == old[name]
    rate, sigma = (
        numbers(rows, *(f"{k}_{a}_rad_s" for a in "xyz")) for k in ("rate", "rate_sigma")
    )
    assert np.isnan(rate[~OK]).all() and (abs(rate - RATE) < 4 * sigma)[OK].all()
    assert sigma[OK].max() < 0.01


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_euler_angles_turn_about_the_moving_axes_in_order(table, sequence):
    rows = run("export", table, "--euler", sequence).rows
    angles = numbers(rows, *(f"euler_{sequence}_{place}_rad" for place in (1, 2, 3)))
    assert np.isnan(angles[~OK]).all()
    a, b, c = (
        Rotation.from_rotvec(np.outer(angle, np.eye(3)["XYZ".index(axis)]))
        for angle, axis in zip(angles[OK].T, sequence, strict=True)
    )
    assert (a * b * c * to_rotation(WXYZ[OK]).inv()).magnitude().max() < 1e-9


def test_the_level_frame_has_z_up_and_is_applied_once(table):
    level = ["--level", "--rig", table.with_name("rig.toml")]
    plain = exported(table, "plain.csv", "--euler", "ZYX", "--rates")
    once = exported(plain, "once.csv", *level)
    rows = list(csv.DictReader(once.read_text().splitlines()))
    attitudes = to_rotation(numbers(rows, "qw", "qx", "qy", "qz")[OK])
    up_in_body = to_rotation(WXYZ[OK]).inv().apply(UP)
    np.testing.assert_allclose(attitudes.inv().apply([0, 0, 1]), up_in_body, atol=1e-10)
    assert {row["reference_frame"] for row in rows} == {"L"}
    assert float(rows[0]["sigma_z_arcsec"]) == pytest.approx(np.linalg.norm(UP * SIGMA[0]), 1e-4)
    pitch = numbers(rows, "euler_ZYX_2_rad")[OK, 0]
    np.testing.assert_allclose(pitch, -np.arcsin(up_in_body[:, 0]), atol=1e-9)
    assert [r["rate_x_rad_s"] for r in rows] == [
        r["rate_x_rad_s"] for r in run("export", plain).rows
    ]

    twice = run("export", once, *level)
    assert "already" in twice.err
    np.testing.assert_allclose(numbers(twice.rows, "qx"), numbers(rows, "qx"), atol=1e-11)


def test_matlab(table):
    found = mat4py.loadmat(str(exported(table, "a.MAT", "--rates", "--euler", "ZYX")))
    column = {name: np.array(value).squeeze() for name, value in found.items()}
    np.testing.assert_allclose(column["quaternion_wxyz"][OK], WXYZ[OK], atol=1e-11)
    np.testing.assert_allclose(column["time_s"], TIME_S, atol=1e-9)
    np.testing.assert_allclose(column["rate_rad_s"][OK], RATE[OK], atol=0.01)
    for name in "quaternion_wxyz", "sigma_arcsec", "rate_rad_s", "rate_sigma_rad_s", "euler_rad":
        assert np.isnan(column[name][~OK]).all() and np.isfinite(column[name][OK]).all()
    assert list(column["ok"]) == list(OK) and column["frame"][0] == 7
    assert [word.strip() for word in found["status"][19:21]] == ["ok", "sparse"]
    assert (found["reference_frame"], found["euler_sequence"]) == ("N", "ZYX")
    assert np.ravel(found["other"]["Wheel_rpm"])[3] == -1.5
    assert np.ravel(found["other"]["file"])[3] == "=3.png"


def bag_messages(path):
    found = {}
    with Reader(path) as bag:
        for connection in bag.connections:
            # What the file says of each type is what ROS says.
            for name, fields in get_types_from_msg(
                connection.msgdef.data, connection.msgtype
            ).items():
                assert fields == ROS.fielddefs[name]
        for connection, time_ns, data in bag.messages():
            message = ROS.deserialize_cdr(data, connection.msgtype)
            assert bytes(ROS.serialize_cdr(message, connection.msgtype)) == bytes(data)
            found.setdefault(connection.topic, []).append((time_ns, message))
    return found


def parts(value, names="xyz"):
    return [getattr(value, name) for name in names]


def test_ros_bag(table):
    found = bag_messages(exported(table, "a.mcap", "--rates", "--euler", "ZYX"))
    assert [m.data for _, m in found["/airtruth/status"]] == ["ok" if ok else "sparse" for ok in OK]
    for time_ns, message in found["/airtruth/pose"]:
        assert message.header.stamp.sec * 10**9 + message.header.stamp.nanosec == time_ns
        assert message.header.frame_id == "airtruth_fixed"
    times_s = [time_ns / 1e9 - EPOCH_S for time_ns, _ in found["/airtruth/pose"]]
    np.testing.assert_allclose(times_s, TIME_S[OK], atol=2e-6)
    for orientations in (
        [m.pose.orientation for _, m in found["/airtruth/pose"]],
        [m.pose.pose.orientation for _, m in found["/airtruth/pose_with_covariance"]],
        [m.transforms[0].transform.rotation for _, m in found["/tf"]],
    ):
        np.testing.assert_allclose([parts(q, "wxyz") for q in orientations], WXYZ[OK], atol=1e-11)
    covariance = found["/airtruth/pose_with_covariance"][0][1].pose.covariance.reshape(6, 6)
    np.testing.assert_allclose(covariance, np.diag([0, 0, 0, *np.radians(SIGMA[0] / 3600) ** 2]))
    twists = [m for _, m in found["/airtruth/twist"]]
    assert twists[0].header.frame_id == found["/tf"][0][1].transforms[0].child_frame_id
    np.testing.assert_allclose([parts(m.twist.twist.angular) for m in twists], RATE[OK], atol=0.01)
    roll_pitch_yaw = [parts(m.vector) for _, m in found["/airtruth/euler_ZYX"]]
    np.testing.assert_allclose(roll_pitch_yaw, to_rotation(WXYZ[OK]).as_euler("xyz"), atol=1e-9)


def test_a_bag_names_the_level_frame(table):
    bag = exported(table, "a.mcap", "--level", "--rig", table.with_name("rig.toml"))
    assert bag_messages(bag)["/airtruth/pose"][0][1].header.frame_id == "airtruth_level"


def test_a_spreadsheets_copy_gives_the_same_table(table):
    saved = table.with_name("saved.csv")
    text = table.read_text().replace(",", ";").replace(".", ",").replace(",png", ".png")
    saved.write_text("Run 4\n" + text, "utf-16", newline="\r\n")
    assert run("export", saved).out == run("export", table).out


@pytest.mark.parametrize("name", ["a.csv", "a.mat", "a.mcap"])
def test_the_stored_table_and_one_without_an_attitude(table, name):
    table.write_bytes((ROOT / "tests/host/fixtures/attitude_v1.csv").read_bytes())
    assert exported(table, name, "--rates", "--euler", "ZYX").stat().st_size
    table.write_text(attitude_header() + attitude_line(0, 0.0, Shown("dark")))
    outcome = run("export", table, "-o", table.with_name(name), "--rates", "--euler", "ZYX")
    assert "0 with an attitude, 0 with rates" in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "out.bag"], "--format"),
        (["-o", "in.csv"], "also an input"),
        (["-o", "out.mat", "--level"], "--rig"),
        (["-o", "out.mat", "--level", "--rig", "bare.toml"], "airtruth level"),
        (["-o", "out.mat", "--euler", "xyz"], "capitals"),
        (["-o", "out.mcap", "--euler", "ZXZ"], "three different axes"),
    ],
)
def test_refusals_write_nothing(table, monkeypatch, options, cause):
    monkeypatch.chdir(table.parent)
    save_rig(reference_rig(), "bare.toml")
    before = {path: path.read_bytes() for path in table.parent.iterdir()}
    outcome = run("export", table, *options)
    assert outcome.status and cause in outcome.err
    assert {path: path.read_bytes() for path in table.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("-1,1,0,0,0,N\n", ["--format", "mcap"], "Shift the times"),
        ("0,1,0,0,0,N\n", ["--rates"], "rates need sigma"),
        ("0,1,0,0,0,N\n1,1,0,0,0,L\n", [], "in every row"),
    ],
)
def test_tables_that_cannot_be_exported(table, rows, options, cause):
    table.write_text("time_s,qw,qx,qy,qz,reference_frame\n" + rows)
    outcome = run("export", table, *options)
    assert (outcome.status, outcome.out) == (1, "") and cause in outcome.err


def test_own_numbers_stay_numbers(table):
    table.write_text("time_s,qw,qx,qy,qz,a,b\n0,1,0,0,0,-1.5,-1.5\n1,1,0,0,0,n/a,=oops\n")
    assert [(r["a"], r["b"]) for r in run("export", table).rows] == [
        ("-1.5", "-1.5"),
        ("", "'=oops"),
    ]
    found = mat4py.loadmat(str(exported(table, "a.mat")))
    np.testing.assert_equal(np.ravel(found["other"]["a"]), [-1.5, np.nan])


@pytest.mark.parametrize(("note", "encoding"), [("пуск", "cp1251"), ("開始表", "cp932")])
def test_text_in_a_code_page_is_kept_or_warned_of(table, note, encoding):
    table.write_text(f"time_s,qw,qx,qy,qz,note\n0,1,0,0,0,{note}\n", encoding)
    assert "--encoding" in run("export", table).err
    assert run("export", table, "--encoding", encoding).rows[0]["note"] == note


def test_rates_from_rounded_quaternions_have_sigmas_that_cover_them(table):
    time_s, rate = np.arange(150) / 55, np.array([0.004, 0, 0.1])
    wxyz = np.roll(Rotation.from_rotvec(np.outer(time_s, rate)).as_quat(), 1, axis=1)
    header = "time_s,qw,qx,qy,qz,sigma_x_arcsec,sigma_y_arcsec,sigma_z_arcsec"
    np.savetxt(
        table, np.c_[time_s, wxyz.round(2), np.full((150, 3), 10)], "%.9f", ",", header=header
    )
    assert "rounded to 2 decimals" in run("export", table).err
    for source in table, exported(table, "again.csv"):
        rows = run("export", source, "--rates").rows
        found, sigma = (
            numbers(rows, *(f"{k}_{a}_rad_s" for a in "xyz")) for k in ("rate", "rate_sigma")
        )
        assert (abs(found - rate) < 2 * sigma).all() and np.median(sigma) < 0.05


def test_another_systems_table_gains_rates_and_keeps_its_columns(table):
    cells = np.c_[TIME_S * 1e3, np.roll(WXYZ, -1, axis=1), TIME_S]
    np.savetxt(table, cells, "%.9f", ",", header="Time (ms),qx,qy,qz,qw,height", comments="")
    rows = run("export", table, "--rates").rows
    np.testing.assert_allclose(numbers(rows, "time_s", "height"), np.c_[TIME_S, TIME_S], atol=1e-9)
    np.testing.assert_allclose(numbers(rows, *(f"rate_{a}_rad_s" for a in "xyz")), RATE, atol=0.01)


def test_rates_rest_on_the_white_part_of_the_sigmas_which_turns_with_them(table):
    names = [f"{kind}_{axis}_arcsec" for kind in ("sigma", "white") for axis in "xyz"]
    header = ",".join(["time_s,qw,qx,qy,qz", *names])
    sigmas = []
    for total in SIGMA, 100 * SIGMA:
        np.savetxt(table, np.c_[TIME_S, WXYZ, total, SIGMA], "%.12f", ",", header=header)
        rows = run("export", table, "--rates", "--level", "--rig", table.with_name("rig.toml")).rows
        sigmas.append(numbers(rows, "rate_sigma_x_rad_s", "white_z_arcsec"))
    np.testing.assert_equal(*sigmas)
    assert sigmas[0][0, 1] == pytest.approx(np.linalg.norm(UP * SIGMA[0]), 1e-4)
