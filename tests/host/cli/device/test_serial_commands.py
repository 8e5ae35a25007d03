"""The commands against real device processes, over ptys."""

import csv
import json
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from PIL import Image

import airtruth
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.attitude.tracking import replay as recording
from airtruth.link import Link
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.cameras import CameraError
from airtruth_device.simulation import Renderer, platform_motion, spot_set
from support.command import run, start
from support.device import Damage, cpython_device, micropython_device

COUNT = 6


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("files"), reference_rig().model()
    save_rig(reference_rig(), folder / "rig.toml")
    renderer = Renderer(model.camera, seed=1)
    frames = [renderer.platform(model, platform_motion(k / 5, 30.0)) for k in range(COUNT)]
    np.save(folder / "frames.npy", frames)
    assert run("detect", folder / "frames.npy", "-o", folder / "spots.csv").status == 0
    return folder


@pytest.fixture(scope="module")
def device(files):
    with cpython_device(files, "--camera", f"replay:{files / 'frames.npy'}") as device:
        assert "no rig" in run("stream", "--port", device.port).err
        assert run("flash", files / "rig.toml", "--port", device.port).status == 0
        yield device


def quaternion(row):
    return [float(row[key]) for key in ("qw", "qx", "qy", "qz")]


def check_against_track(rows, files):
    offline = run("track", files / "rig.toml", files / "frames.npy").rows
    assert set(np.diff([int(row["frame"]) for row in rows])) == {1}
    assert np.diff([float(row["time_s"]) for row in rows]).min() > 0
    good = [row for row in rows if row["status"] == "ok"]
    assert good and {row["status"] for row in rows} <= {"ok", "lost", "offline"}
    for row in good:
        same = offline[int(row["frame"]) % COUNT]
        assert np.abs(attitude_error_arcsec(quaternion(row), quaternion(same))).max() < 0.01
        for key in ("sigma_x_arcsec", "white_x_arcsec"):
            assert float(row[key]) == pytest.approx(float(same[key]), 0.01)


def table(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


@contextmanager
def streaming(device, path, max_bytes=1 << 30):
    """A `stream` process, which is killed at the end."""

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it as ignored
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))

    # The limit on file size would also cut Python's cached bytecode short.
    options = {"preexec_fn": prepare, "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}}
    with start("stream", "--port", device.port, "-o", path, **options) as host:
        try:
            yield host
        finally:
            host.kill()


def wait_for(condition):
    end_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.05)


def test_the_stream_matches_offline_tracking(device, files):
    rows = run("stream", "--port", device.port, "--frames", 30).rows
    assert len(rows) == 30 and abs(float(rows[-1]["unix_time_s"]) - time.time()) < 5
    check_against_track(rows, files)


def test_the_client_yields_the_same_stream(device, files):
    tracker = airtruth.Tracker(airtruth.load_rig(files / "rig.toml"))
    with airtruth.Client(device.port) as client:
        reading = next(r for r in client.readings() if r.status == "ok")
        assert client.status()["camera"]["width_px"] == 2048
    fix = tracker.process(np.load(files / "frames.npy", mmap_mode="r")[reading.frame % COUNT])
    assert np.abs(attitude_error_arcsec(reading.quaternion, fix.quaternion)).max() < 0.01
    assert reading.covariance_rad2 == pytest.approx(fix.covariance_rad2, rel=0.01, abs=1e-15)


def test_captured_spots_are_the_detectors_and_track_reads_them(device, files, tmp_path):
    spots = tmp_path / "spots.csv"
    assert run("capture", "--port", device.port, "--frames", 4, "-o", spots).status == 0
    rows, offline = table(spots), table(files / "spots.csv")
    replayed = str(int(rows[0]["device_frame"]) % COUNT)
    for key in ("x_px", "y_px", "sigma_px", "peak_counts"):
        expected = [float(row[key]) for row in offline if row["frame"] == replayed]
        assert [float(row[key]) for row in rows[:21]] == pytest.approx(expected, abs=2e-3)
    assert [row["status"] for row in run("track", files / "rig.toml", spots).rows] == ["ok"] * 4


@pytest.mark.parametrize(("region", "step"), [((0, 0, 2048, 1536), 16), ((700, 301, 601, 902), 8)])
def test_a_snapshot_holds_the_brightest_pixel_of_each_block(device, files, tmp_path, region, step):
    path, (left, top, width, height) = tmp_path / "view.png", region
    options = ["--side", 128, "--region", ",".join(map(str, region)), "-o", path]
    assert "21 spots" in run("snapshot", "--port", device.port, *options).err
    image, parts = np.asarray(Image.open(path)), np.load(files / "frames.npy")
    parts = parts[:, top : top + height, left : left + width]
    for axis, size in ((1, height), (2, width)):
        parts = np.maximum.reduceat(parts, range(0, size, step), axis)
    assert any(np.array_equal(image, part) for part in parts)
    assert "outside" in run("snapshot", "--port", device.port, "--region", "5000,0,9,9").err


def test_a_rig_of_another_size_warns_and_rolls_back_over_a_damaged_link(device, files, tmp_path):
    rig = reference_rig()
    save_rig(replace(rig, camera=rig.camera.replace(width_px=2000)), tmp_path / "other.toml")
    port, cable = ("--port", device.port), device.cable
    cable.to_host, cable.to_device = Damage(2000, seed=1), Damage(2000, seed=2)
    try:
        assert "2000 by 1536" in run("flash", tmp_path / "other.toml", *port).err
        streamed = run("stream", "--frames", 20, *port)
        assert {row["status"] for row in streamed.rows} - {"lost"} == {"mismatched"}
        assert "Warning:" in run("status", *port).out
        assert "rig from rig.toml" in run("flash", "--rollback", *port).err
        check_against_track(run("stream", "--frames", 40, *port).rows, files)
        record = json.loads(run("status", "--json", *port).out)
    finally:
        cable.to_host = cable.to_device = bytes
    assert record["warnings"] == {} and 0 < record["work_us"]["p50"] <= record["work_us"]["p99"]


def test_the_table_outlives_a_killed_device_a_pulled_cable_and_a_killed_host(files, tmp_path):
    path = tmp_path / "attitude.csv"

    def wait_for_more():
        enough = sum(row["status"] == "ok" for row in table(path)) + 20
        wait_for(lambda: sum(row["status"] == "ok" for row in table(path)) > enough)

    with cpython_device(tmp_path, "--camera", f"replay:{files / 'spots.csv'}") as device:
        assert run("flash", files / "rig.toml", "--port", device.port).status == 0
        with streaming(device, path):
            wait_for_more()
            device.kill()
            device.start()
            wait_for_more()
            device.cable.unplug()
            time.sleep(0.3)
            device.cable.plug()
            wait_for_more()
    rows = table(path)
    assert path.read_text().endswith("\n")
    assert {row["status"] for row in rows} == {"ok", "lost", "offline"}
    check_against_track(rows, files)
    spans_s = [float(rows[-1][key]) - float(rows[0][key]) for key in ("time_s", "unix_time_s")]
    assert spans_s[0] == pytest.approx(spans_s[1], abs=0.2)


def test_ctrl_c_ends_a_recording_well_and_a_full_disk_keeps_whole_rows(device, files, tmp_path):
    path = tmp_path / "attitude.csv"
    with streaming(device, path) as host:
        wait_for(lambda: len(table(path)) > 2)
        host.send_signal(signal.SIGINT)
        assert " ok" in host.communicate(timeout=30)[1] and host.returncode == 0

    with streaming(device, path, max_bytes=1000) as host:
        assert "rows so far are kept" in host.communicate(timeout=30)[1]
    assert path.read_text().endswith("\n")
    check_against_track(table(path), files)


@pytest.mark.parametrize("command", ["stream", "capture"])
def test_a_recording_is_moved_aside_and_not_destroyed(device, tmp_path, command):
    (path := tmp_path / "run.csv").write_text("precious")
    said = run(command, "--port", device.port, "--frames", 2, "-o", path).err
    [kept] = set(tmp_path.iterdir()) - {path}
    assert kept.read_text() == "precious" and str(kept) in said and table(path)


def test_talking_to_a_device_needs_no_kernel_and_nothing_heavy(device, files, tmp_path):
    code = """
import sys
sys.modules["airtruth_kernels._native"] = None
import airtruth
from airtruth.cli import airtruth as command

port, rig = sys.argv[1:]
for words in ["status"], ["flash", rig], ["stream", "--frames=2"], ["capture", "--frames=2"]:
    command([*words, "--port", port], standalone_mode=False)
assert not {"scipy", "matplotlib"} & set(sys.modules)
command(["snapshot", "--side=16", "--port", port], standalone_mode=False)
with airtruth.Client(port) as client:
    client.flash(rig)
    next(client.readings())
"""
    words = [sys.executable, "-c", code, device.port, files / "rig.toml"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_micropython_gives_the_kernels_attitudes_over_the_protocol(files, tmp_path):
    rng, rig = np.random.default_rng(5), reference_rig()
    frames = [
        spot_set(rig.model(), platform_motion(k, 30.0), rng, noise_px=0.05).xy_px for k in range(7)
    ]
    with micropython_device(tmp_path, [frame.tolist() for frame in frames], 10) as device:
        assert run("flash", files / "rig.toml", "--port", device.port).status == 0
        device.kill()
        device.start()
        with Link(device.port, timeout_s=30) as link:
            readings = list(islice((r for r in link.readings() if r.status != "lost"), 5))
            assert link.connection.status()["runtime"] == "micropython"
            with pytest.raises(airtruth.AirtruthError, match="cannot read pixels"):
                link.snapshot(64)
    for reading in readings:
        fix = airtruth.Tracker(rig).process_spots(frames[reading.frame % len(frames)])
        assert np.abs(attitude_error_arcsec(reading.quaternion, fix.quaternion)).max() < 0.01
        assert reading.sigma_arcsec == pytest.approx(fix.sigma_arcsec, rel=1e-3)


@pytest.mark.parametrize(
    ("port", "cause"), [("absent", "No such file"), ("loop://", "looped back")]
)
def test_a_dead_port_is_one_message_and_spares_the_old_table(tmp_path, port, cause):
    (path := tmp_path / "old.csv").write_text("precious")
    failed = run("stream", "--port", port, "--timeout", 0.2, "-o", path)
    assert failed.status == 1 and cause in failed.err and path.read_text() == "precious"


def test_a_folder_of_images_replays_and_says_while_it_is_being_read(tmp_path, monkeypatch):
    frames = np.random.default_rng(1).integers(0, 65536, (3, 35, 37), np.uint16)
    for number, frame in zip((1, 2, 10), frames, strict=True):
        Image.fromarray(frame).save(tmp_path / f"{number}.png")
    (tmp_path / "3.png").write_bytes(b"rubbish")
    monkeypatch.setattr(recording, "_PATIENCE_S", 60)
    played = recording.read_recording(str(tmp_path))
    assert len(played) == 4 and played[2] is None
    assert np.array_equal([played[0], played[1], played[3]], frames)
    monkeypatch.setattr(recording, "_PATIENCE_S", 0)
    with pytest.raises(CameraError, match="still reading"):
        recording.Spooled("slow", (time.sleep(1) for _ in range(1)))[0]
