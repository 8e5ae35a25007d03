import json
import re
from dataclasses import replace

import numpy as np
import pytest

from airtruth import Tracker, load_rig
from airtruth.attitude.rig.examples import reference_rig, starting_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import Renderer, random_attitudes
from airtruth_device.simulation.reference import starter_model
from support.command import run


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_design_names_the_led_and_the_turn():
    save_rig(reference_rig(), "rig.toml")
    outcome = run("design", "rig.toml")
    words = " ".join(outcome.out.split())
    assert outcome.status == 0 and words.startswith("Failed: ambiguity.")
    assert "Without LED 6 of 'a'" in words and "90, 180 or 270 degrees about" in words

    strict = run("design", "rig.toml", "--strict", "--json", "--noise-px", "0.01")
    assert strict.status == 1
    assert json.loads(strict.out)["accuracy"]["sigma_arcsec"][0] == pytest.approx(3.64, rel=0.01)


def test_design_refuses_a_camera_that_just_misses_the_platform():
    save_rig(replace(reference_rig(), pivot_in_camera_m=(0.6, 0.0, 1.27)), "rig.toml")
    outcome = run("design", "rig.toml")
    assert outcome.status == 1 and "rig.toml: no attitude" in outcome.err


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--width-px 1456 --height-px 1088 --focal-mm 6 --span-m 0.2 --led-height-m 0.05",
        "--width-px 640 --height-px 480 --focal-mm 4 --pixel-um 6 --max-tilt-deg 45 --span-m 1",
    ],
)
def test_init_writes_a_rig_that_passes_design(options):
    outcome = run("init", *options.split())
    assert outcome.status == 0 and "Warning" not in outcome.err
    record = json.loads(run("design", "rig.toml", "--json", "--strict").out)
    assert record["passed"] and record["ambiguity"]["identified_with_hidden"] == [True] * 3


def test_the_starting_rig_tracks_rendered_frames_with_two_leds_hidden():
    run("init", "-o", "new.toml")
    rig = load_rig("new.toml")
    tracker, renderer = Tracker(rig), Renderer(rig.camera, seed=0)
    for q in random_attitudes(np.random.default_rng(0), 8, 20):
        fix = tracker.process(renderer.platform(rig.model(), q, hidden=2))
        assert abs(attitude_error_arcsec(fix.quaternion, q)).max() < 6


def test_init_explains_every_key():
    lines = run("init", "-o", "-", "--focal-mm", "8", "--pixel-um", "2").out.splitlines()
    assert "focal_px = [4000.0, 4000.0]" in lines
    for key in ("focal_px", "pivot_in_camera_m", "max_tilt_deg", "origin_m", "leds_m"):
        first = next(n for n, line in enumerate(lines) if line.startswith(key))
        assert lines[first - 1].startswith("# ")


def test_init_replaces_a_file_only_when_forced(tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    refused = run("init", "mine.toml")
    assert refused.status == 1 and "--force" in refused.err
    assert (tmp_path / "mine.toml").read_text() == "precious"
    assert run("init", "mine.toml", "--force").status == 0
    assert len(load_rig("mine.toml").boards) == 4


def test_init_warns_when_the_camera_is_too_near():
    assert "fails on view" in run("init", "--distance-m", "0.7").err


@pytest.mark.parametrize(
    "options",
    ["--focal-mm nan", "--focal-mm 0.5", "--focal-mm 2000", "--distance-m 0.1", "a.toml -o b.toml"],
)
def test_init_writes_nothing_for_impossible_options(options, tmp_path):
    outcome = run("init", *options.split())
    assert outcome.status and "Error" in outcome.err and not list(tmp_path.iterdir())


def test_the_optional_keys_of_init_work_once_uncommented(tmp_path):
    run("init")
    assert load_rig("rig.toml") == starting_rig()
    assert np.allclose(starting_rig().model().leds_from_pivot_m, starter_model().leds_from_pivot_m)
    text = (tmp_path / "rig.toml").read_text()
    (tmp_path / "rig.toml").write_text(re.sub(r"(?m)^# (\w+ = |\[|\]|    )", r"\1", text))
    rig = load_rig("rig.toml")
    assert (rig.camera.readout_s, len(rig.fixed.leds_m), rig.detector.sharp) == (0.015, 6, True)
    assert "\ntangential = " in (tmp_path / "rig.toml").read_text()


def test_init_places_fixed_leds_and_takes_a_readout_time():
    assert "Warning" not in run("init", "--fixed-leds", 4, "--readout-ms", 12).err
    rig = load_rig("rig.toml")
    assert rig.camera.readout_s == 0.012
    assert sorted(np.sign(rig.fixed.leds_m)[:, :2].tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert "no room" in run("init", "near.toml", "--fixed-leds", 4, "--distance-m", 0.5).err
