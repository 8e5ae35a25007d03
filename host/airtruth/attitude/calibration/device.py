"""Records a calibration's spots from a device."""

import time
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

from airtruth.attitude.rig.description import Rig
from airtruth.files.console import tell, warn
from airtruth.link import Link
from airtruth.link.spots import SpotsFrame
from airtruth_models.errors import AirtruthError

from .live import Collector
from .recording import Recording, read_recording
from .verdict import MIN_FRAMES


def record_from_device(
    rig: Rig, port: str, baud: int | None, count: int, duration_s: float, *, varied: bool
) -> tuple[Rig, Recording]:
    """Records `count` frames; if `varied`, only ones that show a new attitude.

    The rig comes back with the camera's own readout time, if it gave none.
    """
    with Link(port, baud) as link:
        readout_s = _checked_readout_s(rig, link, port)
        if varied and readout_s and not rig.camera.readout_s:
            rig = replace(rig, camera=rig.camera.replace(readout_s=readout_s))
        return rig, (_varied_views if varied else _any_frames)(rig, link, count, duration_s)


def _checked_readout_s(rig: Rig, link: Link, port: str) -> float:
    seen = link.connection.status().get("camera")
    if seen is None:
        raise AirtruthError(f"{port}: the device has no camera. Start it with --camera.")
    size = (rig.camera.width_px, rig.camera.height_px)
    if seen.get("width_px") and (seen["width_px"], seen["height_px"]) != size:
        raise AirtruthError(
            f"wrong camera: the rig's is {size[0]} by {size[1]} pixels, but the device's is "
            f"{seen['width_px']} by {seen['height_px']}. Correct the rig's [camera] table."
        )
    return float(seen.get("readout_s") or 0.0)


def _varied_views(rig: Rig, link: Link, views: int, duration_s: float) -> Recording:
    collector = Collector(rig, views)
    tell("Turn the platform right round and tilt it every way, slowly. Ctrl-C stops early.")
    with _keeping(collector.views):
        frames = ((frame.xy_px, frame.time_s) for frame in link.spots(detector=rig.detector))
        collector.collect(frames, lru_cache(1)(tell), duration_s)  # tells only of changes
    return collector.recording


def _any_frames(rig: Rig, link: Link, count: int, duration_s: float) -> Recording:
    frames: list[SpotsFrame] = []
    tell(f"Recording {count} frames. Turning and tilting the platform gives a better pivot.")
    end_s = time.monotonic() + duration_s
    with _keeping(frames):
        for frame in link.spots(detector=rig.detector):
            frames.append(frame)
            if len(frames) == count or time.monotonic() > end_s:
                break
    return read_recording(rig, frames)


@contextmanager
def _keeping(views: Sized) -> Iterator[None]:
    """Lets a recording that is cut short be used, if it is long enough."""
    try:
        yield
    except (KeyboardInterrupt, AirtruthError) as error:
        if len(views) < MIN_FRAMES:
            raise
        if isinstance(error, AirtruthError):
            warn(f"the recording ended early. {error}")
        tell(f"Calibrating from the {len(views)} views so far. Ctrl-C abandons it.")
