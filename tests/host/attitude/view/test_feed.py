"""What the page is told, on a clock that the test moves."""

import json
import threading

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.view.feed import RING_FRAMES, Feed
from airtruth.attitude.view.image import described_image
from airtruth.attitude.view.sample import Sample
from airtruth.attitude.view.scene import Scene
from airtruth.attitude.view.survey import Survey
from airtruth.link.spots import spots_frame
from airtruth.rotations import from_rotation
from airtruth_device.simulation import platform_motion, project_leds, spot_set
from support.browser import until

RIG = reference_rig()
MODEL = RIG.model()
LEVEL = (1.0, 0.0, 0.0, 0.0)


class Stage:
    def __init__(self):
        self.now_s, self.frame = 100.0, 0
        scene = Scene("port", True, MODEL, RIG, "rig.toml", (2048, 1536), 255)
        self.feed = Feed(scene, Survey(None), clock=lambda: self.now_s)

    def play(self, *statuses, spots=None, period_s=1 / 55, **fields):
        for status in statuses:
            self.now_s, self.frame = self.now_s + period_s, self.frame + 1
            fix = {"quaternion": LEVEL, "sigma_arcsec": (2, 2, 1)} if status == "ok" else {}
            self.feed.add(Sample(self.frame, self.frame * period_s, status, **fix | fields), spots)
        return self.state

    @property
    def state(self):
        return json.loads(json.dumps(self.feed.update(""), allow_nan=False))["state"]


@pytest.fixture
def stage():
    return Stage()


def spots(peak=200, sigma_px=1.2, saturated=0, led=0):
    return spots_frame(0, 0.0, "ok", [(10.0, 20.0, 900.0, peak, sigma_px, saturated, led)])


def test_angles_agree_with_scipy():
    for rotation in Rotation.random(50, np.random.default_rng(1)):
        row = Sample(0, 0.0, "ok", from_rotation(rotation)).row(0.0)
        assert row[2:5] == pytest.approx(rotation.as_euler("ZYX", degrees=True)[::-1], abs=1e-5)


def test_a_missing_led_is_marked_where_it_should_be(stage):
    leds = np.array(stage.play("ok", led_mask=(2**21 - 1) & ~(1 << 7))["fix"]["leds"])
    assert leds[:, :2] == pytest.approx(project_leds(MODEL, LEVEL), abs=0.06)
    assert np.flatnonzero(leds[:, 2] == 0).tolist() == [7]
    assert stage.feed.update("")["setup"]["led_names"][7] == "b 2"


def test_a_rig_in_another_order_lends_no_names():
    other = type(RIG)(**vars(RIG) | {"boards": RIG.boards[::-1]})
    assert Scene("port", True, MODEL, other).described()["led_names"][0] == "LED 1"


def test_a_loss_withdraws_the_attitude_and_is_remembered(stage):
    assert "image" in stage.play("ok", spots=spots())
    lost = stage.play("dark", "dark")
    assert (lost["condition"], lost["fix"]) == ("lost", None)
    assert "no spot was found" in lost["detail"] and "image" not in lost
    assert stage.play("ok")["last_loss"].startswith("2 frames without an attitude (dark)")
    later = stage.play(*["ok"] * 600)
    assert "last_loss" not in later and "image" not in later


def test_flickering_gives_one_steady_banner_until_it_is_a_plain_loss(stage):
    stage.play(*["ok", "sparse"] * 3)
    assert {stage.play(status)["headline"] for status in ["ok", "sparse"] * 5} == {"Intermittent"}
    assert stage.play(*["sparse"] * 30)["condition"] == "lost"


def test_old_numbers_are_withheld(stage):
    assert stage.state["condition"] == "waiting"
    assert stage.play("ok", "ok", age_s=0.01)["frames"]["latency_ms"] == [10, 10]
    stage.now_s += 0.6
    stage.feed.explain_silence("check the cable")
    silent, late = stage.state, stage.play("ok", age_s=3.0)
    stage.feed.end()
    states = (silent, late, stage.state)
    assert [state["condition"] for state in states] == ["silent", "late", "ended"]
    assert silent["detail"] == "check the cable"
    assert not any(key in state for state in states for key in ("fix", "frames", "image"))


def test_a_slow_camera_is_not_silent_between_frames(stage):
    stage.play("ok", "ok", period_s=1.0)
    stage.now_s += 1.5
    assert stage.state["condition"] == "tracking"


def test_drift_takes_the_green_away(stage):
    stage.feed.set_warnings({"drift": "the camera has moved"})
    state = stage.play("ok")
    assert (state["headline"], state["warnings"]) == ("Drifted", ["The camera has moved."])


def test_a_page_gets_each_row_once_and_a_stalled_one_only_the_newest(stage):
    stage.play("ok", "lost", "ok")
    first = stage.feed.update("")
    stage.play("ok", "ok")
    second = stage.feed.update(first["token"])
    assert [len(first["rows"]), len(second["rows"])] == [3, 2]
    assert "setup" in first and "setup" not in second
    assert second["state"]["frames"]["lost"] == 1
    stage.play(*["ok"] * (2 * RING_FRAMES))
    rows = stage.feed.update(second["token"])["rows"]
    assert (len(rows), rows[-1][0]) == (RING_FRAMES, round(stage.frame / 55, 4))
    assert Stage().feed.update(second["token"])["is_first"]


def test_frames_go_on_while_a_page_is_stuck_in_its_update(stage, monkeypatch):
    stuck, release = threading.Event(), threading.Event()
    monkeypatch.setattr(Scene, "described", lambda _: (stuck.set(), release.wait(30)))
    page = threading.Thread(target=stage.feed.update, args=[""])
    page.start()
    stuck.wait(30)
    stage.feed.add(Sample(0, 0.0, "dark"))
    assert page.is_alive()
    release.set()


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (spots(), ""),
        (spots(255, saturated=1), "Saturated: shorten the exposure."),
        (spots(40), "Dim: lengthen the exposure."),
        (spots(sigma_px=0.5), "Too sharp: defocus a little."),
        (spots(sigma_px=3), "Blurred: focus the lens."),
        (spots(0, 0), None),  # bare positions
    ],
)
def test_exposure_and_focus(frame, advice):
    assert described_image(frame, 255).get("advice") == advice


@pytest.mark.parametrize("rough", [None, RIG], ids=["no rig", "rough rig"])
def test_coverage_from_unlabelled_spots(rough):
    rng = np.random.default_rng(0)
    frames = [spot_set(MODEL, q, rng).xy_px for q in platform_motion(np.arange(45) / 3.5, 32)]
    with Survey(rough) as survey:
        for xy_px in [frames[0], frames[0], np.empty((0, 2)), *frames[1:]]:
            survey.offer(xy_px, None, (2048, 1536))
        until(lambda: survey.described["views"] == len(frames))
    seen = survey.described
    assert sum(seen["yaw_sectors"]) == (12 if rough else 0)
    assert set(seen["cells"]) == {tuple(c) for c in np.concatenate(frames) // (2048 / 24)}
