"""Setting a device up from the page, in Chromium, and `airtruth exposure`."""

import csv
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import load_rig, save_rig
from airtruth.link import Link
from airtruth_device.simulation import platform_motion, spot_set
from airtruth_models.parameters import RIG, encode_rig
from support.browser import chromium, until, update, viewing
from support.command import run
from support.device import cpython_device

TRUE = reference_rig()
SIM = ("--camera", "sim", "--rate-hz", 10)

# Even with the key, which it has no way to learn: as a script, as a blind request and as a form.
_FROM_ELSEWHERE = """
const [url, key, done] = arguments;
const orders = {
  "camera/set": '{"exposure_us": 500}', "recording/start": "{}", "calibration/flash": "{}",
};
const tries = [fetch(`${url}update`).then((answer) => answer.text())];
for (const [name, body] of Object.entries(orders)) {
  const to = `${url}do/${name}`;
  tries.push(fetch(to, {method: "POST", body, headers: {"X-Airtruth-Key": key}}));
  tries.push(fetch(to, {method: "POST", body, mode: "no-cors"}));
  const frame = Object.assign(document.createElement("iframe"), {name});
  const form = Object.assign(document.createElement("form"), {action: to, method: "POST"});
  form.target = name;
  document.body.append(frame, form);
  tries.push(new Promise((loaded) => (frame.onload = () => loaded())));
  form.submit();
}
Promise.allSettled(tries).then((results) => done(results[0].status));
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def another_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(b"<body>")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Blank) as server:
        server.RequestHandlerClass.timeout = 1  # Chromium opens connections that it never uses
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def order_from_elsewhere(browser, view):
    ours = browser.current_window_handle
    browser.switch_to.new_window("tab")
    with another_site() as site:
        browser.get(site)
        key = update(view.url)["key"]
        assert browser.execute_async_script(_FROM_ELSEWHERE, view.url, key) == "rejected"
    browser.close()
    browser.switch_to.window(ours)
    return update(view.url)["controls"]


def text(browser, name):
    return browser.execute_script(f"return document.getElementById('{name}').innerText")


def press(browser, name):
    button = browser.find_element("id", name)
    until(
        lambda: (
            button.is_displayed() and button.is_enabled() and not button.get_attribute("aria-busy")
        )
    )
    button.click()


def camera_of(device):
    return json.loads(run("status", "--json", "--port", device.port).out)["camera"]


def test_the_exposure_command_sets_finds_and_keeps(tmp_path):
    with cpython_device(tmp_path, *SIM) as device:
        port = ("--port", device.port)
        assert run("exposure", *port, "--exposure-us", 400, "--gain-db", 3).out.startswith(
            "Exposure 400 us"
        )
        assert "longer than a frame" in run("exposure", *port, "--exposure-us", 2e5).err
        found = run("exposure", *port, "--auto")
        assert "21 spots" in found.err and "Warning" not in found.err
        device.kill()
        device.start()
        device.wait_until_ready()
        assert run("exposure", *port).out == found.out
        with Link(device.port) as link:
            assert 0.6 * 255 < link.snapshot(16).peak_counts < 0.9 * 255


def test_image_exposure_and_recording(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_rig(TRUE, "rig.toml")
    (tmp_path / "run.csv").write_text("yesterday")
    with cpython_device(tmp_path, *SIM) as device:
        run("flash", "rig.toml", "--port", device.port)
        with viewing("--port", device.port) as view:
            browser.get(view.url)
            until(lambda: "images/s" in text(browser, "picture-rate"))
            press(browser, "zoom-in")
            until(lambda: "4×" in text(browser, "picture-rate"))  # noqa: RUF001

            box = browser.find_element("id", "exposure")
            box.send_keys("\ue009a\ue000", "60\n")  # Ctrl-A first
            until(lambda: "Saturated" in text(browser, "image-advice"))
            press(browser, "auto-exposure")
            until(lambda: "brightest of 21 spots" in text(browser, "answer"))
            shown_us = until(lambda: (us := float(box.get_property("value"))) < 13 and us)
            assert order_from_elsewhere(browser, view)["recording"]["file"] is None

            name = browser.find_element("id", "record-name")
            name.send_keys("../run\n")
            until(lambda: "Name the recording" in text(browser, "answer"))
            name.clear()
            name.send_keys("run")
            press(browser, "record")
            until(lambda: "recording to run-2.csv" in text(browser, "recording"))
            until(lambda: (path := tmp_path / "run-2.csv").exists() and path.stat().st_size > 900)
            press(browser, "record")
            until(lambda: text(browser, "recording") == "not recording")
        assert camera_of(device)["exposure_us"] == pytest.approx(shown_us, abs=0.5)
    assert (tmp_path / "run.csv").read_text() == "yesterday"
    rows = list(csv.DictReader((tmp_path / "run-2.csv").read_text().splitlines()))
    assert set(np.diff([int(row["frame"]) for row in rows])) == {1}
    assert "ok" in {row["status"] for row in rows}


def test_calibration_from_waving_to_flash(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, attitudes = np.random.default_rng(0), platform_motion(np.arange(97) / 5, 32)
    frames = (spot_set(TRUE.model(), q, rng, noise_px=0.01).xy_px for q in attitudes)
    rows = (f"{k},{x:.4f},{y:.4f}\n" for k, xy_px in enumerate(frames) for x, y in xy_px)
    (tmp_path / "spots.csv").write_text("frame,x_px,y_px\n" + "".join(rows))
    save_rig(TRUE.__class__(**vars(TRUE) | {"pivot_in_camera_m": (0.004, 0, 1.29)}), "rough.toml")
    (tmp_path / "rough-calibrated.toml").write_text("yesterday")
    with cpython_device(tmp_path, "--camera", "replay:spots.csv") as device:
        with viewing("rough.toml", "--port", device.port) as view:
            browser.get(view.url)
            press(browser, "calibration-start")
            until(
                lambda: (
                    "of 350" in (views := text(browser, "views")) and int(views[:3].split()[0]) > 85
                )
            )
            press(browser, "calibration-finish")
            until(lambda: "Saved" in text(browser, "verdict-files"), 120)
            assert text(browser, "verdict-headline").startswith("Calibrated, and not yet")
            assert "arcsec" in text(browser, "verdict-text")
            assert order_from_elsewhere(browser, view)["calibration"]["stage"] == "passed"
            assert text(browser, "headline") == "NO RIG"
            press(browser, "calibration-flash")
            until(lambda: text(browser, "leds") == "21 of 21 found")
            assert text(browser, "rig") == "rig: rough-calibrated-2.toml"
            browser.get(view.url + "report")
            assert "Calibration" in browser.title
        with Link(device.port) as link:
            flashed = link.parameters(RIG)
    calibrated = load_rig("rough-calibrated-2.toml")
    assert flashed == encode_rig(calibrated.model())
    assert calibrated.pivot_in_camera_m[0] == pytest.approx(0, abs=1e-3)
    assert (tmp_path / "rough-calibrated.toml").read_text() == "yesterday"
