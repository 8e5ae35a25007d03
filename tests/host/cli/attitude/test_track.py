"""`airtruth detect` and `airtruth track`, from the command line."""

import csv
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image

import airtruth
from airtruth.attitude.tables.statuses import ADVICE
from airtruth.attitude.tracking import overlay
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import Renderer, platform_motion, project_leds
from airtruth_kernels.status import STATUS_WORDS
from support.command import run
from support.needs import ROOT, need_shared

FIXTURES = ROOT / "tests/host/fixtures"
RIG = FIXTURES / "rig_v1.toml"
MODEL = airtruth.load_rig(RIG).model()
TRUTH = platform_motion(np.arange(12) / 55, 20.0)
HEADER = (
    "frame,time_s,status,qw,qx,qy,qz,sigma_x_arcsec,sigma_y_arcsec,sigma_z_arcsec,leds,rms_px\n"
)


def quaternion(row):
    return np.array([float(row[name]) for name in ("qw", "qx", "qy", "qz")])


def error_deg(row, q):
    return np.linalg.norm(attitude_error_arcsec(quaternion(row), q)) / 3600


@pytest.fixture(scope="module")
def frames():
    renderer = Renderer(MODEL.camera, seed=1)
    return np.array([renderer.platform(MODEL, q) for q in TRUTH])


@pytest.fixture
def folder(tmp_path, frames):
    path = tmp_path / "frames"
    path.mkdir()
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(path / f"f{index}.{('pgm', 'BMP', 'tif')[index % 3]}")
    for clutter in ("notes.txt", "._f1.png", "Thumbs.db"):
        (path / clutter).write_text("not a frame")
    return path


def test_every_kind_of_frames_gives_the_true_attitudes(tmp_path, frames, folder):
    np.save(tmp_path / "stack.npy", frames)
    tifffile.imwrite(tmp_path / "pages.tif", frames)
    assert run("detect", folder, "--rig", RIG, "-o", tmp_path / "spots.csv").status == 0
    for source in ("frames", "stack.npy", "pages.tif", "spots.csv"):
        outcome = run("track", RIG, tmp_path / source, "--rate", 20)
        assert outcome.err == "12 frames: 12 ok\n"
        for index, (row, q) in enumerate(zip(outcome.rows, TRUTH, strict=True)):
            assert (int(row["frame"]), float(row["time_s"])) == (index, index / 20)
            assert error_deg(row, q) < 0.03
            assert len(row["qw"].split(".")[1]) >= 10
    assert outcome.out.startswith(HEADER.rstrip() + ",")


def test_the_python_api_gives_the_same_answer(tmp_path, frames):
    Image.fromarray(frames[0]).save(tmp_path / "one.png")
    (row,) = run("track", RIG, tmp_path / "one.png").rows
    fix = airtruth.Tracker(airtruth.load_rig(RIG)).process(frames[0])
    assert isinstance(fix, airtruth.Fix)
    assert quaternion(row) == pytest.approx(fix.quaternion, abs=1e-11)


def test_a_bad_frame_costs_its_row_only_also_through_a_spots_table(tmp_path, frames, folder):
    (folder / "f0.pgm").write_bytes((folder / "f0.pgm").read_bytes()[:999])
    Image.fromarray(frames[4][:100]).save(folder / "f4.BMP")
    Image.fromarray(np.full_like(frames[0], 255)).save(folder / "f6.pgm")
    (folder / "f10.BMP").write_bytes(b"")
    Image.fromarray(0 * frames[0]).save(folder / "f11.tif")
    expected = ["ok"] * 12
    expected[0] = expected[4] = expected[10] = "unreadable"
    expected[6], expected[11] = "glare", "dark"

    direct = run("track", RIG, folder)
    assert all(name in direct.err for name in ("f0.pgm", "f4.BMP: is 640 by 100", "f10.BMP"))
    assert direct.rows[10]["file"] == "f10.BMP"
    run("detect", folder, "--rig", RIG, "-o", tmp_path / "spots.csv")
    for outcome in (direct, run("track", RIG, tmp_path / "spots.csv")):
        assert [row["status"] for row in outcome.rows] == expected
        assert all((row["qw"] == "") == (row["status"] != "ok") for row in outcome.rows)
        assert "12 frames: 7 ok, 3 unreadable" in outcome.err
        assert ADVICE["glare"] in outcome.err


def test_the_stored_spots_table_gives_the_stored_attitudes():
    with open(FIXTURES / "attitude_v1.csv") as stream:
        stored = list(csv.DictReader(stream))
    for row, old in zip(run("track", RIG, FIXTURES / "spots_v1.csv").rows, stored, strict=True):
        assert list(row)[: len(old)] == list(old)
        assert (row["status"], row["time_s"]) == (old["status"], old["time_s"])
        assert row["status"] != "ok" or error_deg(row, quaternion(old)) < 0.005


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["track", RIG, "missing"], "missing: no such file"),
        (["track", RIG, "bad/1.png"], "1.png: is not a PNG"),
        (["track", RIG, "bad"], "none of its 2 frames"),
        (["detect", "bad"], "none of its 2 frames"),
        (["track", RIG, "small.png"], "small.png: is 64 by 48 pixels, but the rig's camera is 640"),
        (["track", RIG, "empty"], "empty: holds no PNG"),
        (["track", "small.png", RIG], "small.png: is not a text file"),
        (["track", RIG, RIG], "no column"),
        (["detect", FIXTURES / "spots_v1.csv"], "goes straight to `airtruth track`"),
        (["detect", "small.png", "--overlay", "small.png"], "also an input"),
        (["detect", ".", "--overlay", "seen.png"], "read as frames"),
        (["detect", "small.png", "--overlay", "seen.pdf"], "ending in .png"),
    ],
)
@pytest.mark.parametrize("output", [[], ["-o", "out.csv"]])
def test_a_failure_is_one_message_and_no_file(tmp_path, monkeypatch, arguments, message, output):
    monkeypatch.chdir(tmp_path)
    for name in ("bad", "empty"):
        (tmp_path / name).mkdir()
    for name in ("1.png", "2.png"):
        (tmp_path / "bad" / name).write_text("text")
    Image.new("L", (64, 48)).save("small.png")
    outcome = run(*arguments, *output)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert message in outcome.err
    assert len(list(tmp_path.iterdir())) == 3


def test_the_output_never_replaces_a_frame(folder):
    assert "also an input" in run("track", RIG, folder, "-o", folder / "f3.pgm").err


@pytest.mark.parametrize("rate", ["0", "-5", "nan", "inf"])
def test_an_impossible_rate(rate):
    outcome = run("track", RIG, FIXTURES / "spots_v1.csv", "--rate", rate)
    assert outcome.status == 2 and "--rate" in outcome.err


def test_options_override_the_rigs_detector(tmp_path, frames):
    frame = frames[0].copy()
    x, y = project_leds(MODEL, TRUTH[0])[0].astype(int)
    frame[4:17, 9:22] = frame[y - 6 : y + 7, x - 6 : x + 7]  # a reflection, under the rig's mask
    Image.fromarray(frame).save(tmp_path / "a.png")

    def detect(*options):
        return run("detect", tmp_path / "a.png", *options).rows

    assert (len(detect()), len(detect("--rig", RIG))) == (9, 8)
    assert detect("--rig", RIG) == detect("--rig", RIG, "--centroid", "squared")
    assert detect("--rig", RIG) != detect("--rig", RIG, "--centroid", "windowed")
    assert [row["status"] for row in detect("--threshold", 250)] == ["dark"]


def test_overlays_ring_each_spot(tmp_path, folder):
    assert run("detect", folder, "--overlay", tmp_path / "first.png").status == 0
    assert run("detect", folder, "--overlay", tmp_path / "all").status == 0
    assert len(list((tmp_path / "all").iterdir())) == 12
    drawn = (np.array(Image.open(tmp_path / "first.png")) == overlay.SPOT).all(axis=2)
    for x, y in np.rint(project_leds(MODEL, TRUTH[0])).astype(int):
        assert not drawn[y, x]
        assert drawn[y, x - 12 : x].any() and drawn[y, x : x + 12].any()


def test_a_long_stack_needs_no_more_memory_than_a_short_one(tmp_path, frames):
    peaks = []
    for repeats in (1, 8):
        np.save(tmp_path / "stack.npy", np.repeat(frames, repeats, axis=0))
        tracemalloc.start()
        outcome = run("track", RIG, tmp_path / "stack.npy", "-o", tmp_path / "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert outcome.err == f"{12 * repeats} frames: {12 * repeats} ok\n"
    assert peaks[1] < peaks[0] + frames[0].nbytes


def test_every_status_has_advice():
    assert {word for code, word in STATUS_WORDS.items() if code > 0} <= set(ADVICE)


def test_real_frames_have_35_spots_each():
    files = [row["file"] for row in run("detect", need_shared("data/led-board")).rows]
    assert files == [f"i_{number}.bmp" for number in (1, 3, 11, 13, 17) for _ in range(35)]


def test_real_frames_agree_with_opencv():
    data = need_shared("data/led-board")
    with open(data / "expected.csv") as stream:
        expected = list(csv.DictReader(stream))
    assert len(expected) == 4
    for peer in expected:
        image = data / peer["image"]
        (row,) = run("track", image.with_suffix(".toml"), image).rows
        assert row["status"] == "ok"
        assert error_deg(row, quaternion(peer)) < 0.1
