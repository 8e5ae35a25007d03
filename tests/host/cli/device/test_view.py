"""`airtruth view` as a user runs it, with the page in Chromium."""

import csv
import signal
import socket
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.spots import SpotsTable
from airtruth.attitude.view.replay import FramesReplay, TableReplay
from airtruth.link.outputs.udp import RECORD
from airtruth_device.simulation import Imaging, Renderer, platform_motion, project_leds
from airtruth_device.simulation.motion import from_yaw_pitch_roll
from support.browser import chromium, until, update, viewing
from support.command import run
from support.device import cpython_device

RIG = reference_rig()
MARKUP = "<img src=x onerror=alert(1)>"
POSE = from_yaw_pitch_roll(*np.radians([40.0, -5.0, 10.0]))

# In one call, so that everything is of the same moment.
_READ_PAGE = """
const named = [...document.querySelectorAll("[id]")];
const page = Object.fromEntries(named.map((element) => [element.id, element.innerText]));
return {...page, condition: document.body.dataset.condition, images: document.images.length};
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def rig_path(tmp_path):
    path = tmp_path / f"{MARKUP}.toml"
    save_rig(replace(RIG, boards=(replace(RIG.boards[0], name=MARKUP), *RIG.boards[1:])), path)
    return path


def write_spots(path, frames):
    rows = (f"{i},{x:.4f},{y:.4f}\n" for i, xy_px in enumerate(frames) for x, y in xy_px)
    path.write_text("frame,x_px,y_px\n" + "".join(rows))
    return path


def page_in(browser, *conditions, showing="headline"):
    def look():
        page = browser.execute_script(_READ_PAGE)
        return page["condition"] in conditions and has_digits(page, showing) and page

    return until(look)


def has_digits(page, name):
    return name == "headline" or any(map(str.isdigit, page[name]))


def shows_no_number(page):
    names = ("angles", "sigmas", "rates", "quaternion", "leds", "latency", "peak", "focus")
    return not any(has_digits(page, name) for name in names)


def banner_rgb(browser, path):
    browser.save_screenshot(path)
    with Image.open(path) as image:
        return image.convert("RGB").getpixel((22, 75))


def test_a_device_from_tracking_to_silence_to_a_dead_server(browser, rig_path, tmp_path):
    spots = write_spots(tmp_path / "spots.csv", [project_leds(RIG.model(), POSE)[1:]])
    table = tmp_path / "attitude.csv"
    with cpython_device(tmp_path, "--camera", f"replay:{spots}", "--rate-hz", 10) as device:
        assert run("flash", rig_path, "--port", device.port).status == 0
        with viewing(rig_path, "--port", device.port, "-o", table) as view:
            browser.get(view.url)
            page = page_in(browser, "tracking", "suspect", showing="rates")
            assert page["angles"].split()[-3:] == ["10.000", "-5.000", "40.000"]
            assert (page["leds"], page["missing"]) == ("20 of 21 found", f"Missing: {MARKUP} 1")
            assert (page["rig"], page["images"]) == (f"rig: {MARKUP}.toml", 0)
            assert has_digits(page, "latency")
            loaded = browser.execute_script("return performance.getEntriesByType('resource')")
            assert loaded and all(entry["name"].startswith(view.url) for entry in loaded)
            assert browser.get_log("browser") == []

            # Rows are recorded while the page is busy and asks for nothing.
            size = table.stat().st_size
            browser.execute_script("for (const end = Date.now() + 800; Date.now() < end; );")
            assert table.stat().st_size > size

            device.kill()
            assert shows_no_number(page_in(browser, "silent"))
            view.send_signal(signal.SIGSTOP)  # its sockets stay open, so only a timer can tell
            assert shows_no_number(page_in(browser, "disconnected"))
            view.send_signal(signal.SIGCONT)
            page_in(browser, "silent")
            view.send_signal(signal.SIGINT)
            assert view.wait(30) == 0
            assert page_in(browser, "disconnected")["headline"] == "DISCONNECTED"
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert np.diff([int(row["frame"]) for row in rows]).tolist() == [1] * (len(rows) - 1)
    assert abs(float(rows[0]["qw"])) == pytest.approx(POSE[0], abs=1e-6)


def test_loss_of_tracking_turns_the_page_red(browser, tmp_path):
    table = tmp_path / "attitude.csv"
    rows = "".join(f"{k / 5},{MARKUP},,,,\n" for k in range(1, 1000))
    table.write_text(f"time_s,status,qw,qx,qy,qz\n0,ok,1,0,0,0\n{rows}")
    with viewing(table) as view:
        browser.get(view.url)
        page = page_in(browser, "lost")
        assert shows_no_number(page) and browser.title.startswith("Tracking lost")
        assert page["detail"].startswith(MARKUP) and page["images"] == 0
        assert banner_rgb(browser, tmp_path / "lost.png") == (200, 30, 30)


def test_a_device_without_a_rig_records_spots(tmp_path):
    frames = project_leds(RIG.model(), platform_motion(np.arange(20) / 3, 32))
    spots, recorded = write_spots(tmp_path / "spots.csv", frames), tmp_path / "recorded.csv"
    with (
        cpython_device(tmp_path, "--camera", f"replay:{spots}") as device,
        viewing("--port", device.port, "--spots", recorded) as view,
    ):
        until(lambda: update(view.url)["coverage"]["views"] > 5)
        state = until(lambda: (s := update(view.url)["state"])["headline"] == "No rig" and s)
        assert (state["fix"], state["image"]["count"]) == (None, 21)
    for frame in SpotsTable(recorded, 55):
        assert np.abs(frames - frame.xy_px).max(axis=(1, 2)).min() < 1e-3


def test_the_level_frame_reaches_the_page_the_table_and_the_udp_peer(tmp_path):
    # The platform's z axis points straight up, which is 10 degrees off that of N.
    up = (np.sin(np.radians(10)), 0.0, np.cos(np.radians(10)))
    leds_px = project_leds(RIG.model(), from_yaw_pitch_roll(0.0, np.radians(10), 0.0))
    rig_path, table = tmp_path / "rig.toml", tmp_path / "attitude.csv"
    save_rig(replace(RIG, level=Level(tuple(map(float, up)), 5.0, "pose")), rig_path)
    spots = write_spots(tmp_path / "spots.csv", [leds_px])
    with (
        socket.socket(type=socket.SOCK_DGRAM) as peer,
        cpython_device(tmp_path, "--camera", f"replay:{spots}", "--rate-hz", 10) as device,
    ):
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(30)
        run("flash", rig_path, "--port", device.port)
        outputs = ("--level", "-o", table, "--udp", f"127.0.0.1:{peer.getsockname()[1]}")
        with viewing(rig_path, "--port", device.port, *outputs) as view:
            fix = until(lambda: update(view.url)["state"].get("fix"))
            record = until(lambda: (r := RECORD.unpack(peer.recv(1024)))[1] and r)
    row = next(csv.DictReader(table.read_text().splitlines()))
    assert fix["angles_deg"] == pytest.approx([0, 0, 0], abs=1e-3)
    assert np.array(fix["leds"])[:, :2] == pytest.approx(leds_px, abs=0.1)
    assert [abs(float(row["qw"])), abs(record[7])] == pytest.approx([1, 1])


def test_images_are_tracked_and_their_spots_measured(tmp_path):
    renderer = Renderer(RIG.camera, Imaging(peak_counts=600))
    np.save(tmp_path / "stack.npy", [renderer.platform(RIG.model(), POSE, hidden=2)])
    replay = FramesReplay(RIG, "rig.toml", str(tmp_path / "stack.npy"), 55)
    for _ in range(2):
        ((sample, spots, _),) = replay
        assert (sample.status, sample.leds, spots.spots["saturated"].sum()) == ("ok", 19, 19)
    assert replay.scene.full_scale_counts == 255


def test_a_moved_camera_is_noticed_in_a_recording(tmp_path):
    moved = replace(RIG, pivot_in_camera_m=(800e-6, 0.0, 1.27)).model()
    frames = project_leds(moved, platform_motion(np.arange(200) / 55, 32))
    frames += np.random.default_rng(0).normal(0, 0.01, frames.shape)
    *_, (_, _, warning) = FramesReplay(RIG, "", str(write_spots(tmp_path / "s.csv", frames)), 55)
    assert "the camera has moved" in warning


def test_a_table_gives_its_body_rates(tmp_path):
    time_s = np.arange(40) / 55
    rows = (f"{t},{np.cos(0.05 * t)},0,0,{np.sin(0.05 * t)},2,2,1\n" for t in time_s)
    header = "time_s,qw,qx,qy,qz,sigma_x_arcsec,sigma_y_arcsec,sigma_z_arcsec\n"
    (tmp_path / "a.csv").write_text(header + "".join(rows))
    *_, (sample, _, _) = TableReplay(str(tmp_path / "a.csv"), 55)
    assert sample.rate.rad_s == pytest.approx((0, 0, 0.1), abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give --port"),
        (["rig.toml"], "give FRAMES or --port"),
        (["a.csv", "-o", "b.csv"], "--output needs --port"),
        (["--port", "tty", "--loop"], "--loop is for recordings"),
        (["--port", "tty", "-o", "a.csv", "--spots", "./a.csv"], "two outputs"),
        (["rig.toml", "--port", "tty", "-o", "rig.toml"], "also an input"),
        (["a.csv", "--speed", "nan"], "--speed"),
        (["rig.toml", "absent.csv"], "absent.csv"),
    ],
)
def test_mistakes_are_refused_before_a_page_is_offered(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_rig(RIG, "rig.toml")
    outcome = run("view", *arguments)
    assert outcome.status in (1, 2) and message in outcome.err and "http:" not in outcome.err
