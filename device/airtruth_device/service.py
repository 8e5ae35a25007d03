"""Puts a device together from its options, and runs it until it is told to stop."""

import os
import re
import secrets
import signal
import sys
from collections.abc import Callable
from importlib import metadata
from typing import TYPE_CHECKING

from airtruth_models.errors import AirtruthError
from airtruth_models.rig import RigModel

from .cameras import Settings, make_camera
from .cameras.clock import SystemClock
from .cameras.stack import load_stack
from .core.loop import Device
from .core.samples import SampleReplay
from .ports import ListeningPort, open_port
from .storage import FolderStorage
from .vision import KernelVision

if TYPE_CHECKING:
    from .cameras.replay import Recording


def serve(
    port: str,
    state: str,
    camera: str | None,
    baud: int,
    exposure_us: float | None,
    gain_db: float | None,
    rate_hz: float | None,
    size: str | None,
    bits: int | None,
    read_recording: Callable[[str], "Recording"] = load_stack,
    truth: RigModel | None = None,
    replays: dict[str, SampleReplay] | None = None,
) -> None:
    """Returns on SIGTERM or Ctrl-C. A missing camera or port is waited for."""
    clock, source = SystemClock(), None
    about: dict[str, object] = {"release": _release(), "runtime": sys.implementation.name}
    recordings: list[Recording] = []
    if camera is not None:
        wanted = Settings(exposure_us, gain_db, rate_hz, *_size_px(size), bits)

        def read_and_keep(path: str) -> "Recording":
            recordings.append(read_recording(path))
            return recordings[0]

        source = make_camera(camera, clock, wanted, read_and_keep, truth)
    try:
        os.makedirs(state, exist_ok=True)
    except OSError as error:
        raise AirtruthError(
            f"--state {state}: {error.strerror}. Give a folder that the device may write."
        ) from error

    link = open_port(port, baud)
    stopped: list[int] = []
    earlier = {
        number: signal.signal(number, lambda number, _: stopped.append(number))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        storage, boot = FolderStorage(state), secrets.randbits(32)
        device = Device(source, KernelVision(), link, storage, clock, boot, replays, about, _log)
        if isinstance(link, ListeningPort):
            port = "socket://{}:{}".format(*link.address)
        _log(f"serving {port}")
        while not stopped:
            if recordings:
                about["cycle"] = len(recordings[0])  # it grows while a long one is being read
            device.step()
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        link.close()
        if source:
            source.close()


def _size_px(size: str | None) -> tuple[int | None, int | None]:
    if size is None:
        return None, None
    if not (match := re.fullmatch(r"([0-9]{1,6})[xX]([0-9]{1,6})", size)):
        raise AirtruthError(f"--size is {size!r}: give the width and height, as in 2048x1536.")
    return int(match[1]), int(match[2])


def _release() -> str:
    for distribution in ("airtruth", "airtruth-device"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "unknown"


def _log(text: str) -> None:
    try:
        print(f"airtruth device: {text}", file=sys.stderr, flush=True)
    except OSError:
        pass  # a closed terminal or a full disk must not stop the tracking
