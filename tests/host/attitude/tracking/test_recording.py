import sys
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import airtruth
from airtruth.attitude.tracking.frames import Images
from airtruth.rotations import attitude_error_arcsec, from_rotation
from airtruth_device.simulation import Imaging, Renderer
from support.command import run
from support.needs import need_module

RATE_RAD_S = 0.5
KEPT = [n for n in range(24) if n % 4 != 3]
TRUTH = from_rotation(Rotation.from_rotvec(np.outer(KEPT, [0, 0, RATE_RAD_S / 55])))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    path = tmp_path_factory.mktemp("rig") / "rig.toml"
    run("init", "-o", path, "--width-px", 640, "--height-px", 480, "--focal-mm", 4)
    return path


@pytest.fixture(scope="module")
def frames(rig):
    model = airtruth.load_rig(rig).model()
    renderer = Renderer(model.camera, Imaging(), seed=1)
    return [renderer.platform(model, tuple(wxyz)).copy() for wxyz in TRUTH]


def write_video(path, frames, codec, pixels, numbers=KEPT):
    av = need_module("av")
    with av.open(str(path), "w") as video:
        stream = video.add_stream(codec, rate=55)
        stream.height, stream.width = frames[0].shape
        stream.pix_fmt = pixels
        for number, array in zip(numbers, frames, strict=True):
            frame = av.VideoFrame.from_ndarray(array, "gray16le" if array.itemsize > 1 else "gray")
            frame.pts, frame.time_base = number, Fraction(1, 55)
            video.mux(stream.encode(frame))
        video.mux(stream.encode())
    return path


def test_a_script_gets_the_commands_table_and_prints_nothing(rig, frames, tmp_path, script):
    np.save(tmp_path / "stack.npy", [*frames, 0 * frames[0]])
    rows = run("track", rig, tmp_path / "stack.npy", "--euler", "ZYX").rows
    table = airtruth.track(airtruth.load_rig(rig), iter([*frames, 0 * frames[0]]), euler="ZYX")
    assert list(table) == list(rows[0]) and script.readouterr() == ("", "")
    assert table["status"].tolist() == ["ok"] * len(frames) + ["dark"]
    assert table["qz"][:-1].tolist() == [float(row["qz"]) for row in rows[:-1]]
    assert np.isnan(table["qz"][-1]) and table["frame"].dtype.kind == "i"
    with pytest.raises(airtruth.AirtruthError, match="shape"):
        airtruth.track(rig, frames[0])


@pytest.mark.parametrize("name", [lambda n: f"frame_{n:04d}", lambda n: 1700000000 + n / 55])
def test_dropped_frames_leave_the_rate_right(name, rig, frames, tmp_path):
    for number, frame in zip(KEPT, frames, strict=True):
        Image.fromarray(frame).save(tmp_path / f"{name(number)}.png", compress_level=1)
    rows = run("track", rig, tmp_path, "--rates").rows
    assert float(rows[-1]["time_s"]) - float(rows[0]["time_s"]) == pytest.approx(22 / 55, abs=1e-6)
    assert float(rows[9]["rate_z_rad_s"]) == pytest.approx(RATE_RAD_S, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "lossy"),
    [
        ("a.mkv", "ffv1", "gray", False),
        ("a.avi", "ffv1", "bgr0", False),
        ("a.mp4", "libx264", "yuv420p", True),
    ],
)
def test_a_video_brings_its_own_times(name, codec, pixels, lossy, rig, frames, tmp_path):
    outcome = run("track", rig, write_video(tmp_path / name, frames, codec, pixels))
    assert ("lossy" in outcome.err) == lossy and "cut short" not in outcome.err
    assert [float(row["time_s"]) * 55 for row in outcome.rows] == pytest.approx(KEPT, abs=1e-6)
    found = [[float(row[f"q{part}"]) for part in "wxyz"] for row in outcome.rows]
    assert np.abs(attitude_error_arcsec(found, TRUTH)).max() < (1000 if lossy else 100)


def test_a_lossless_video_keeps_16_bit_counts(frames, tmp_path):
    deep = [frame.astype(np.uint16) * 13 for frame in frames[:3]]
    path = write_video(tmp_path / "deep.mkv", deep, "ffv1", "gray16le", range(3))
    assert np.array_equal([frame.pixels for frame in Images(path)], deep)


def test_a_cut_video_gives_what_it_holds_or_the_cause(rig, frames, tmp_path):
    data = write_video(tmp_path / "a.mkv", frames, "ffv1", "gray").read_bytes()
    (tmp_path / "a.mkv").write_bytes(data[: len(data) // 2])
    outcome = run("track", rig, tmp_path / "a.mkv")
    assert 5 < len(outcome.rows) < 10 and "cut short" in outcome.err
    for junk in (data[:100], b"", b"ffconcat version 1.0\nfile a.mkv\n"):
        (tmp_path / "b.mp4").write_bytes(junk)
        outcome = run("track", rig, tmp_path / "b.mp4")
        assert outcome.status == 1 and "b.mp4: the video is corrupt" in outcome.err


def test_without_pyav_the_message_gives_the_command(rig, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    (tmp_path / "a.mp4").write_bytes(b"\0\0\0\x18ftypmp42")
    assert "pip install" in run("track", rig, tmp_path / "a.mp4").err


def test_decoding_ahead_holds_few_frames(frames, tmp_path, monkeypatch):
    monkeypatch.setattr("airtruth.attitude.tracking.frames.MAX_DECODERS", 2)
    Image.fromarray(frames[0]).save(tmp_path / "0.bmp")
    for number in range(1, 80):
        (tmp_path / f"{number}.bmp").hardlink_to(tmp_path / "0.bmp")
    tracemalloc.start()
    names = [frame.name for frame in Images(tmp_path)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert names == [f"{number}.bmp" for number in range(80)]
    assert peak < 20 * frames[0].nbytes


def test_frames_can_start_anywhere(frames, tmp_path):
    (tmp_path / "folder").mkdir()
    for number, frame in zip(KEPT[:6], frames, strict=False):
        Image.fromarray(frame).save(tmp_path / f"folder/{number}.bmp")
    np.save(tmp_path / "stack.npy", frames[:6])
    write_video(tmp_path / "a.mkv", frames[:6], "ffv1", "gray", KEPT[:6])
    for name in ("folder", "stack.npy", "a.mkv"):
        images = Images(tmp_path / name)
        whole, later = list(images)[4:], list(images.frames(4))
        assert [(f.index, f.time_s) for f in later] == [(f.index, f.time_s) for f in whole]
        assert np.array_equal([f.pixels for f in later], frames[4:6])
