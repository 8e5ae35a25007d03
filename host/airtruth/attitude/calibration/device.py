"""Records a calibration's spots from a device."""

import time
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from functools import lru_cache

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.files.console import tell, warn
from airtruth.link import Link
from airtruth.link.spots import SpotsFrame
from airtruth_models.errors import AirtruthError

from .live import Collector, for_camera
from .recording import Recording, read_recording
from .verdict import MIN_FRAMES


def record_from_device(
    rig: Rig, port: str, baud: int | None, count: int, duration_s: float, *, varied: bool
) -> tuple[Rig, Recording]:
    """Records `count` frames; if `varied`, only ones that show a new attitude.

    The rig comes back with the camera's own readout time, if it gave none.
    """
    with Link(port, baud) as link:
        camera = link.connection.status().get("camera")
        fitted = for_camera(rig, camera, port)
        if simulated := bool(camera and camera.get("name") == "simulated camera"):
            link.expect_layout(rig.model())
        if not varied:
            return rig, _any_frames(rig, link, count, duration_s)
        return fitted, _varied_views(fitted, link, count, duration_s, simulated)


def _varied_views(
    rig: Rig, link: Link, views: int, duration_s: float, simulated: bool
) -> Recording:
    collector = Collector(rig, views)
    tell("Turn the platform right round and tilt it every way, slowly. Ctrl-C stops early.")

    def frames() -> Iterator[tuple[Array, float]]:
        for frame in link.spots(detector=rig.detector):
            if simulated and collector.is_unrecognised:
                return
            yield frame.xy_px, frame.time_s

    with _keeping(collector.views):
        collector.collect(frames(), lru_cache(1)(tell), duration_s)  # tells only of changes
    if simulated and collector.is_unrecognised:
        raise AirtruthError(
            "the simulated camera shows another rig. Start the device with --truth RIG."
        )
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
