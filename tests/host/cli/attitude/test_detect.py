"""What `detect` makes of raw frames, and says of the light that it rejects."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from airtruth import Tracker
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import platform_motion, project_leds
from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings
from support.command import run
from support.spots import expose, light, mosaic

FULL = replace(reference_rig(), camera=Camera(800, 800, (2000.0, 2000.0), (400.5, 400.5)))
HALF = replace(FULL, camera=Camera(400, 400, (1000.0, 1000.0), (200.0, 200.0)))
TRUTH = platform_motion(0.0, 32)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def leds(sigma_px, peak):
    return light((800, 800), project_leds(FULL.model(), TRUTH), sigma_px, peak)


def save(image):
    Image.fromarray(expose(image, np.random.default_rng(0))).save("frame.png", compress_level=0)


def rows(outcome):
    return list(csv.DictReader(outcome.out.splitlines()))


@pytest.mark.parametrize("rig", [FULL, HALF])
def test_a_raw_frame_suits_a_rig_of_its_own_size_or_of_its_cells(rig):
    save(mosaic(leds(2.0, 200), [[0.5, 1], [1, 0.5]]))
    save_rig(rig, "rig.toml")
    (row,) = rows(run("track", "rig.toml", "frame.png"))
    wxyz = [float(row["q" + axis]) for axis in "wxyz"]
    assert np.abs(attitude_error_arcsec(wxyz, TRUTH)).max() < 40
    assert len(rows(run("detect", "frame.png", "--rig", "rig.toml"))) == 21
    tracker, raw = Tracker(rig), np.asarray(Image.open("frame.png"))
    assert tracker.process(raw).quaternion == pytest.approx(wxyz, abs=1e-9)
    assert not tracker.process(raw).searched


def test_a_mono_frame_of_twice_the_size_is_the_wrong_size():
    save(leds(2.0, 200))
    save_rig(HALF, "rig.toml")
    assert "is 800 by 800 pixels, but" in run("track", "rig.toml", "frame.png").err


def test_sharp_leds_get_advice_on_focus_and_are_found_with_the_option():
    save(leds(0.22, 900))
    save_rig(FULL, "rig.toml")
    assert "defocus the lens" in run("detect", "frame.png").err
    assert "defocus the lens" in run("track", "rig.toml", "frame.png").err
    save_rig(replace(FULL, detector=DetectorSettings(sharp=True)), "rig.toml")
    assert rows(run("track", "rig.toml", "frame.png"))[0]["leds"] == "21"
    outcome = run("detect", "frame.png", "--sharp")
    assert len(rows(outcome)) == 21 and "rejected" not in outcome.err


def test_hot_pixels_beside_good_spots_get_no_advice():
    image = leds(1.2, 200)
    image[5, 5::20] = 100
    save(image)
    said = run("detect", "frame.png").err
    assert "40 hot pixels" in said and "defocus" not in said


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (lambda: light((300, 300), [150, 150], 40), (), "too wide"),
        (lambda: light((300, 300), [0, 150]), (), "edge"),
        (lambda: np.full((300, 300), 150.0), (), "no spot stands out"),
        (lambda: leds(1.2, 40), ("--threshold", 100), "threshold of 100"),
    ],
)
def test_a_frame_with_light_is_never_told_to_raise_the_exposure(image, options, words):
    save(image())
    said = run("detect", "frame.png", *options).err
    assert words in said and "raise the exposure" not in said


def test_a_dark_frame_is():
    save(np.zeros((100, 100)))
    assert "raise the exposure" in run("detect", "frame.png").err


def test_times_pass_into_the_table(tmp_path):
    save(leds(1.2, 200))
    (tmp_path / "in").mkdir()
    for number in (1, 2, 3, 4, 6, 7):
        (tmp_path / "in" / f"{number}.png").write_bytes((tmp_path / "frame.png").read_bytes())
    assert float(rows(run("detect", "in", "--rate", 10))[-1]["time_s"]) == pytest.approx(0.6)
    assert "time_s" not in rows(run("detect", "frame.png"))[0]
