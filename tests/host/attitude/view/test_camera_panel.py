"""When images come unasked, and how large."""

from types import SimpleNamespace

import numpy as np
import pytest

from airtruth.attitude.view import camera_panel
from airtruth.attitude.view.camera_panel import CameraPanel
from airtruth.attitude.view.scene import Scene
from airtruth.link.snapshots import WHOLE_FRAME, Snapshot

FEED = SimpleNamespace(scene=Scene("port", True))


@pytest.mark.parametrize(
    ("link", "has_udp", "cost"),
    [
        ({"load": 0.0}, True, ""),  # ssh
        ({"load": 0.4}, False, ""),
        ({"load": 0.05}, True, "--udp"),
        ({"load": 0.9}, False, "baud rate"),
        ({}, False, "deploy"),
    ],
)
def test_images_wait_to_be_asked_for_where_they_would_harm_attitudes(link, has_udp, cost):
    status = {"link": link}
    panel = CameraPanel(SimpleNamespace(status=lambda: status), FEED, status, len, has_udp)
    said = panel.described()["images_cost"]
    assert cost in said and bool(said) == bool(cost)


@pytest.mark.parametrize(
    ("pixels_a_second", "least_px", "most_px"),
    [(1e8, 640, 640), (1e6, 300, 400), (2e5, 250, 260), (1e3, 96, 96)],
)
def test_images_settle_at_the_size_that_the_link_carries(
    monkeypatch, pixels_a_second, least_px, most_px
):
    clock, sides_px = SimpleNamespace(now_s=0.0), []

    def snapshot(side_px, region_px):
        sides_px.append(side_px)
        clock.now_s += side_px**2 / pixels_a_second
        return Snapshot(np.zeros((1, 1), np.uint8), 0, 0, 1, 0, "dark", [])

    monkeypatch.setattr(camera_panel, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    panel = CameraPanel(SimpleNamespace(snapshot=snapshot), FEED, {}, len, False)
    for _ in range(15):
        panel.picture(640, WHOLE_FRAME)
    assert least_px <= sides_px[-1] <= most_px
