import gzip
import io
import struct
import tracemalloc

import numpy as np
import pytest
from PIL import Image

import airtruth
from airtruth.lidar.clouds.transform import to_points
from airtruth.lidar.mount_file import load_mount, mount_text
from airtruth_models.lidar.mount import ARMS, Mount
from support.command import run
from support.lidar import (
    matrix_chain,
    random_mount,
    random_returns,
    real_scan,
    save_mount,
    save_raw,
)
from support.needs import ROOT, need_module

MOUNT = random_mount(np.random.default_rng(0), "turning", 4).replace(tilt_offset_rad=0.01)
RETURNS = random_returns(np.random.default_rng(1), 60, 4, scan_length=7)
UNPOSED = RETURNS.of({k: v for k, v in vars(RETURNS).items() if k[:3] not in ("off", "psi")})


@pytest.fixture
def cloud(tmp_path):
    params = save_mount(tmp_path / "lidar.toml", MOUNT)
    return lambda *arguments: run("lidar", "cloud", "--params", params, *arguments)


@pytest.fixture
def raw(tmp_path):
    return save_raw(tmp_path / "scan.txt", RETURNS)


def xyz(outcome):
    assert outcome.status == 0, outcome.err
    return np.loadtxt(io.StringIO(outcome.out), delimiter=",", skiprows=1, ndmin=2)[:, :3].T


@pytest.mark.parametrize("scan_length", [1, 50, 20_000])
@pytest.mark.parametrize("arm", ARMS)
def test_the_transform_is_the_matrix_chain(arm, scan_length):
    rng = np.random.default_rng(scan_length)
    mount, returns = random_mount(rng, arm, 5), random_returns(rng, 9000, 5, scan_length)
    np.testing.assert_allclose(to_points(mount, returns), matrix_chain(mount, returns), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "limit_m"), [("vegetation", 1e-5), ("corridor1", 2e-4), ("hall", 1.1e-3)]
)
def test_real_scans_give_their_owners_points(tmp_path, name, limit_m):
    raw, mount, reference = real_scan(name)
    outcome = run("lidar", "cloud", raw, "--params", save_mount(tmp_path / "p.toml", mount))
    assert np.linalg.norm(xyz(outcome).T - reference[:, :3], axis=1).max() < limit_m
    assert "Warning" not in outcome.err


def read_csv(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name.removesuffix("_m"): table[name] for name in table.dtype.names}


def read_ply(path):
    return need_module("plyfile").PlyData.read(path)["vertex"]


def read_pcd(path):
    """By the format's description, since pypcd4 made the header; and then by pypcd4."""
    head, body = path.read_bytes().split(b"DATA binary\n")
    header = {key: rest for key, *rest in map(str.split, head.decode().splitlines())}
    kinds = [f"<{t.lower()}{size}" for t, size in zip(header["TYPE"], header["SIZE"], strict=True)]
    table = np.frombuffer(body, list(zip(header["FIELDS"], kinds, strict=True)))
    assert header["POINTS"] == header["WIDTH"] == [str(len(table))]
    assert need_module("pypcd4").PointCloud.from_path(path).pc_data.tolist() == table.tolist()
    return table


def read_las(path):
    """By the offsets of LAS 1.4, since laspy wrote it."""
    data = path.read_bytes()
    start, _, kind, size = struct.unpack_from("<IIBH", data, 96)
    scale, offset, bounds = np.split(np.frombuffer(data, "<f8", 12, 131), [3, 6])
    assert (data[:4], kind) == (b"LASF", 6)
    layout = {"xyz": ("3<i4", 0), "returns": ("u1", 14), "layer": ("u1", 30), "echo": ("u1", 31)}
    layout |= {"scan": ("<u4", 32), "flags": ("<u2", 36), "last": ("u1", size - 1)}
    table = np.frombuffer(data, np.dtype(layout), offset=start)
    assert struct.unpack_from("<Q", data, 247) == (len(table),)
    assert np.array_equal(table["returns"] & 15, table["echo"] + 1)
    assert np.all(table["returns"] >> 4 >= table["returns"] & 15)
    points_m = table["xyz"] * scale + offset
    np.testing.assert_allclose(bounds.reshape(3, 2).T, [points_m.max(0), points_m.min(0)])
    return {name: table[name] for name in layout} | dict(zip("xyz", points_m.T, strict=True))


@pytest.mark.parametrize("reader", [read_csv, read_ply, read_pcd, read_las])
def test_every_format_reads_back(tmp_path, cloud, reader):
    returns = random_returns(np.random.default_rng(2), 5000, 4, scan_length=90)
    path = tmp_path / f"cloud.{reader.__name__[-3:]}"
    assert cloud(save_raw(tmp_path / "scan.txt", returns), "-o", path).status == 0
    table = reader(path)
    np.testing.assert_allclose([table[a] for a in "xyz"], matrix_chain(MOUNT, returns), atol=1e-5)
    for name in ("layer", "echo", "scan", "flags"):
        assert np.array_equal(table[name], getattr(returns, name))


@pytest.mark.parametrize("kind", ["csv", "ply", "las"])
def test_memory_does_not_grow_with_the_input(tmp_path, cloud, kind):
    path = save_raw(tmp_path / "a.txt", random_returns(np.random.default_rng(3), 6000, 4, 100))
    peaks = []
    for copies in (1, 1, 5):  # the first loads the libraries
        tracemalloc.start()
        assert cloud(*[path] * copies, "-o", tmp_path / f"cloud.{kind}").status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_odometry_is_x_forward(tmp_path):
    path = tmp_path / "scan.txt"
    path.write_text("%\n0\t0\t0\t0\t2\t0\t0\t0\t0\t1\t10\t3\t0\t0.70710678\t0\t0\t0.70710678\n")
    flat = Mount("fixed", [0.0], [0.0])
    outcome = run("lidar", "cloud", path, "--params", save_mount(tmp_path / "p.toml", flat))
    np.testing.assert_allclose(xyz(outcome)[:, 0], [-5, 10, 0], atol=1e-6)


SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "stray space": lambda text: "".join(
        "\t ".join(line.rsplit("\t", 1)) for line in text.splitlines(True)
    ).encode(),
    "spaces": lambda text: text.replace("\t", "  ").encode(),
    "semicolons": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "other names": lambda text: text.replace("_deg", "").replace("range_m", "r").encode(),
    "no header": lambda text: text.split("\n", 2)[2].encode(),
    "joined": lambda text: text.replace("\n", "\n\n%again\n", 5).encode(),
}


@pytest.mark.parametrize("poses", [True, False])
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_raw_file_as_people_save_it(tmp_path, cloud, way, poses):
    path = save_raw(tmp_path / "scan.txt", RETURNS, poses)
    path.write_bytes(SAVED_AS[way](path.read_text()))
    expected_m = matrix_chain(MOUNT, RETURNS if poses else UNPOSED)
    np.testing.assert_allclose(xyz(cloud(path)), expected_m, atol=3e-6)


def test_named_columns_in_any_order_and_either_unit(tmp_path, cloud):
    names = ["range_m", "psi_rad", "off_y_m", "off_x_m", "layer", "tilt_rad"]
    table = [*(getattr(RETURNS, name) for name in names), np.degrees(RETURNS.beta_rad)]
    header = ",".join([*names, "Beta (deg)"])
    np.savetxt(tmp_path / "a.csv", np.transpose(table), delimiter=",", header=header)
    np.testing.assert_allclose(
        xyz(cloud(tmp_path / "a.csv")), matrix_chain(MOUNT, RETURNS), atol=1e-6
    )


def test_files_fuse_by_their_poses(tmp_path, cloud):
    parts = [RETURNS[:7], RETURNS[7:14]]
    paths = [save_raw(tmp_path / f"{i}.txt", part, poses=False) for i, part in enumerate(parts)]
    first, second = ([float(c[0]) for c in (p.off_x_m, p.off_y_m, p.psi_rad)] for p in parts)
    (tmp_path / "pose.json").write_text(
        '{{"off_x_m": {}, "off_y_m": {}, "psi_rad": {}}}'.format(*second)
    )
    outcome = cloud(*paths, "--pose", ",".join(map(str, first)), "--pose", tmp_path / "pose.json")
    np.testing.assert_allclose(xyz(outcome), matrix_chain(MOUNT, RETURNS[:14]), atol=2e-6)
    assert [row["file"] for row in outcome.rows] == ["0"] * 7 + ["1"] * 7
    assert "no rover pose" in cloud(*paths).err
    assert "one for each" in cloud(*paths, "--pose", "0,0,0").err
    assert "degrees" in cloud(paths[0], "--pose", "0,0,90").err


def test_filters_and_preview(tmp_path, cloud, raw):
    options = ["--min-range", 5, "--max-range", 25, "--drop-flags", "clutter,8"]
    outcome = cloud(raw, *options, "--preview", tmp_path / "p.png")
    kept = RETURNS[(abs(RETURNS.range_m - 15) <= 10) & (RETURNS.flags & 10 == 0)]
    np.testing.assert_allclose(xyz(outcome), matrix_chain(MOUNT, kept), atol=3e-6)
    assert Image.open(tmp_path / "p.png").width > 1000


@pytest.mark.parametrize("poses", [True, False])
def test_no_return_is_left_out_and_counted(tmp_path, cloud, poses):
    ranges_m = np.concatenate([[np.inf, np.nan, -np.inf, 0, -1], RETURNS.range_m[5:]])
    outcome = cloud(save_raw(tmp_path / "scan.txt", RETURNS.at_range(ranges_m), poses))
    expected_m = matrix_chain(MOUNT, (RETURNS if poses else UNPOSED)[5:])
    np.testing.assert_allclose(xyz(outcome), expected_m, atol=3e-6)
    assert "55 points from 60 returns. Left out 5: 1 of range 0" in outcome.err
    assert "No beam returned" in cloud(save_raw(tmp_path / "a.txt", RETURNS.at_range(np.inf))).err


def test_a_script_gets_the_columns_of_the_csv_file(tmp_path, cloud, raw, script):
    table = airtruth.lidar.cloud(
        [raw], tmp_path / "lidar.toml", poses=[(1, 2, 3)], drop_flags="dirt"
    )
    rows = cloud(raw, "--pose", "1,2,3", "--drop-flags", 8).rows
    assert list(table) == list(rows[0])
    for name, values in table.items():
        np.testing.assert_allclose(values, [float(row[name]) for row in rows], atol=1e-7)
    assert all(callable(getattr(airtruth.lidar, name)) for name in airtruth.lidar.__all__)


@pytest.mark.parametrize("line", [3, 40])
@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        (2, "35.0", "degrees"),
        (3, "4", "unknown layer"),
        (3, "1.5", "unknown layer"),
        (4, "4830", "metres"),
        (2, "nan", "no finite"),
        (0, "abc", "abc"),
        (13, "3", "quaternion"),
        (slice(6, None), [], ""),
        (slice(10, None), [], ""),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(tmp_path, cloud, raw, line, column, cell, words):
    rows = [text.split("\t") for text in raw.read_text().splitlines()]
    rows[line - 1][column] = cell
    raw.write_text("".join("\t".join(row) + "\n" for row in rows))
    outcome = cloud(raw, "-o", tmp_path / "cloud.ply")
    assert outcome.status == 1 and words in outcome.err
    # A first row of 10 is whole in itself, so it is the next that does not match.
    assert f"line {line + (line == 3 and column == slice(10, None))}" in outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lidar.toml", "scan.txt"]


@pytest.mark.parametrize("poses", [True, False])
def test_a_last_line_cut_anywhere_is_named(tmp_path, cloud, poses):
    path = save_raw(tmp_path / "scan.txt", RETURNS, poses)
    text = path.read_text()
    for lost in range(1, len(text.splitlines()[-1])):
        path.write_text(text[:-lost])
        assert "line 62" in cloud(path).err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no returns"),
        ("%rig\n%tilt\tpan\n", "no returns"),
        ("tilt_rad,beta_rad,layer,range_m\n", "no returns"),
        ("tilt,beta,layer,range_m\n0,0,0,1\n", "unit is known"),
        ("tilt_rad,beta_rad,range_m\n0,0,1\n", "no layer column"),
        ("tilt_rad,beta_rad,layer,range_m\n-30,0,0,1\n", "degrees"),
        ("tilt_rad,beta_rad,layer,range_m,psi_rad\n0,0,0,1,0\n", "whole pose"),
        ("a,b,c,d,e,f,g,h,i,j\n0,0,0,0,1,0,0,0,0,1\n", "range_m"),
    ],
)
def test_files_that_give_no_cloud_say_why(tmp_path, cloud, text, words):
    (tmp_path / "a.csv").write_text(text)
    outcome = cloud(tmp_path / "a.csv")
    assert (outcome.status, outcome.out) == (1, "") and words in outcome.err


def test_an_empty_result_and_doubtful_input_are_named(tmp_path, cloud, raw):
    outcome = cloud(raw, "--min-range", 100)
    assert (outcome.status, outcome.out) == (1, "") and "no points of 60" in outcome.err
    (tmp_path / "a.csv").write_text(
        "tilt_deg,beta_rad,layer,range_m,yaw\n-0.7,0,0,1,2\n0.5,0,0,1,2\n"
    )
    warnings = cloud(tmp_path / "a.csv").err
    assert "If these are radians" in warnings and "ignores the columns yaw" in warnings


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"layer_angles_rad": (-1.2, -0.4, 0.4, 1.2)}, 1, "degrees"),
        ({"yaw_rad": 90}, 1, "degrees"),
        ({"pitch_rad": 1.3}, 0, "degrees"),
        ({"lo_m": (0, 460, 760)}, 1, "metres"),
        ({"beta_offsets_rad": (0, 0)}, 1, "list of 4"),
        ({"arm": "loose"}, 1, "unknown"),
    ],
)
def test_doubtful_parameters_are_named_with_their_line(tmp_path, raw, change, status, words):
    params = save_mount(tmp_path / "p.toml", MOUNT.replace(**change))
    outcome = run("lidar", "cloud", raw, "--params", params)
    assert outcome.status == status
    assert all(word in outcome.err for word in (words, "line", *change))


def test_version_1_of_the_parameter_file_still_opens():
    mount = load_mount(ROOT / "tests/host/fixtures/lidar_v1.toml")
    assert mount.arm == "turning" and len(mount.layer_angles_rad) == 4
    assert mount.lo_m == pytest.approx((-0.05, 0.5, 0.75), abs=1e-3)
    assert mount.pitch_rad == pytest.approx(0.0264, abs=1e-4)
    assert (mount.tilt_gain, mount.tilt_lag_rad, mount.tilt_delay_s) == (1, 0, 0)
    assert "tilt_gain" not in mount_text(mount)


def test_a_parameter_file_with_the_drives_keys_opens():
    mount = load_mount(ROOT / "tests/host/fixtures/lidar_drive.toml")
    assert mount.tilt_gain == pytest.approx(1.03, abs=1e-3)
    assert mount.tilt_lag_rad == pytest.approx(0.0131, abs=1e-4)
