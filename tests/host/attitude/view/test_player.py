"""Scrubbing gives the frames that playing gives."""

import threading
from contextlib import suppress

import numpy as np
import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.view.controls import Controls
from airtruth.attitude.view.feed import Feed
from airtruth.attitude.view.player import Player
from airtruth.attitude.view.replay import FramesReplay, TableReplay
from airtruth.attitude.view.survey import Survey
from airtruth_device.simulation import platform_motion, project_leds
from airtruth_models.errors import AirtruthError
from support.browser import until

RIG = reference_rig()
TIMES_S = np.arange(400) / 55
TRUTH = platform_motion(TIMES_S, RIG.max_tilt_deg)


def table(folder):
    rows = [f"{t},ok,{','.join(map(str, q))}\n" for t, q in zip(TIMES_S, TRUTH, strict=True)]
    rows[200] = ",dark,,,,\n"
    (folder / "a.csv").write_text("time_s,status,qw,qx,qy,qz\n" + "".join(rows))
    return TableReplay(str(folder / "a.csv"), None)


def spots(folder):
    frames = enumerate(project_leds(RIG.model(), TRUTH))
    rows = (f"{k},{x},{y}\n" for k, xy_px in frames for x, y in xy_px if k != 200)
    (folder / "s.csv").write_text("frame,x_px,y_px\n" + "".join(rows))
    return FramesReplay(RIG, "rig.toml", str(folder / "s.csv"), None)


@pytest.fixture(params=[table, spots])
def playing(request, tmp_path):
    replay = request.param(tmp_path)
    feed = Feed(replay.scene, Survey(None))
    player = Player(replay, feed, loop=False)

    def run():
        with suppress(ZeroDivisionError):
            player.run()

    controls, thread = Controls({"replay": player}), threading.Thread(target=run)
    controls.do("replay/pause", b"")
    feed.watched.set()
    thread.start()
    yield controls, feed
    controls.do("replay/pause", b"")
    player._wait = lambda _: 1 / 0  # as Ctrl-C would end it
    thread.join()


def test_a_paused_replay_shows_the_frame_sought_and_then_plays_on(playing):
    controls, feed = playing

    def seek(index, frame):
        controls.do("replay/seek", b'{"index": %d}' % index)
        until(lambda: feed.update("")["state"].get("frames", {}).get("frame") == frame)
        return feed.update("")

    for index in (350, 3):
        update = seek(index, index)
        assert abs(np.dot(update["state"]["fix"]["quaternion"], TRUTH[index])) > 1 - 1e-8
        assert update["rows"][-1][0] == pytest.approx(TIMES_S[index], abs=1e-3)
        assert len(update["rows"]) >= min(index, 275)
    dark = seek(200, 200)["state"]
    assert (dark["fix"], dark["frames"]["time_s"]) == (None, pytest.approx(TIMES_S[200]))
    assert seek(10**9, 399)["setup"]["track"]["times_s"][-1] == pytest.approx(TIMES_S[-1], abs=1e-3)
    controls.do("replay/play", b"")
    until(lambda: feed.update("")["state"]["condition"] == "ended")
    assert not controls.described()["replay"]["is_playing"]
    controls.do("replay/play", b"")
    until(lambda: 0 < feed.update("")["state"].get("frames", {}).get("frame", 0) < 399)


@pytest.mark.parametrize(
    "body", [b"[]", b"{", b"\xff", b"[" * 4000, b'{"index": NaN}', b'{"index": "1"}']
)
def test_a_bad_order_is_refused(tmp_path, body):
    replay = table(tmp_path)
    controls = Controls({"replay": Player(replay, Feed(replay.scene, Survey(None)), False)})
    with pytest.raises(AirtruthError):
        controls.do("replay/seek", body)
