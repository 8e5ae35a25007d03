"""A camera's image as the page gets it: a length, that much JSON, then a byte a pixel."""

import json
import re
import struct
from typing import Any

import numpy as np

from airtruth.link.snapshots import Region, Snapshot
from airtruth_models.errors import AirtruthError

from .image import MAX_SPOTS_SHOWN
from .scene import Scene

MIN_SIDE_PX, MAX_SIDE_PX = 96, 1024


def parse_wish(query: str) -> tuple[int, Region]:
    """From "SIDE,LEFT,TOP,WIDTH,HEIGHT", where a width and height of 0 ask for the whole frame."""
    if re.fullmatch("[0-9]{1,5}(,[0-9]{1,5}){4}", query):
        side, left, top, width, height = values = [int(part) for part in query.split(",")]
        if max(values) < 2**16:
            return min(max(side, MIN_SIDE_PX), MAX_SIDE_PX), (left, top, width, height)
    raise AirtruthError("ask for a picture as ?SIDE,LEFT,TOP,WIDTH,HEIGHT, in pixels.")


def encoded_picture(shot: Snapshot, scene: Scene, wxyz: Any, led_mask: int) -> bytes:
    """The marks are those of the very frame, since the platform moves while an image travels."""
    rows, columns = shot.pixels.shape
    top_counts = max(shot.peak_counts, 255)
    head = {
        "left_px": shot.left_px,
        "top_px": shot.top_px,
        "step": shot.step,
        "columns": columns,
        "rows": rows,
        # Pixels are scaled to their own peak. Shown like that, no exposure would look darker.
        "white_share": top_counts / max(scene.full_scale_counts, top_counts),
        "spots": [
            (*np.nan_to_num([x, y, sigma]).round(2).tolist(), bool(saturated))
            for x, y, _, _, sigma, saturated, _ in shot.spots[:MAX_SPOTS_SHOWN]
        ],
        "leds": None if wxyz is None else scene.leds(wxyz, led_mask),
    }
    text = json.dumps(head, separators=(",", ":"), allow_nan=False).encode()
    return struct.pack("<I", len(text)) + text + shot.pixels.tobytes()
