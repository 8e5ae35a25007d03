"""Puts a device together from its options, and runs it until it is told to stop."""

import os
import re
import secrets
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import sensor_wire
from airtruth_models.rig import RigModel

from .cameras import Settings, make_camera
from .cameras.clock import SystemClock
from .cameras.stack import load_stack
from .core.loop import Device
from .core.samples import SampleReplay
from .deck import live_sweeps
from .ports import SerialPort, listen
from .storage import FolderStorage
from .switchboard import Switchboard
from .vision import KernelVision
from .watchdog import Watchdog

if TYPE_CHECKING:
    from .cameras.replay import Recording

# EX_TEMPFAIL of sysexits.h. The deploy knows it, and does not take it for a broken release.
RESTART_STATUS = 75
# Some faults last as long as the process: leaked descriptors, or a platform guessed too early.
_GIVE_UP_FAULTS, _GIVE_UP_S = 3, 10.0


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
    sweeps: str | None = None,
    read_recording: Callable[[str], "Recording"] = load_stack,
    truth: RigModel | None = None,
    replays: dict[str, SampleReplay] | None = None,
) -> None:
    """Returns on SIGTERM or Ctrl-C. A missing camera or port is waited for.

    Under systemd's watchdog, a camera that keeps failing ends the process with RESTART_STATUS.
    """
    clock, source = SystemClock(), None
    about: dict[str, object] = {"release": _release(), "runtime": sys.implementation.name}
    replays = (replays or {}) | ({"lighthouse": _deck_sweeps(sweeps)} if sweeps else {})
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

    with ExitStack() as stack:
        watchdog = stack.enter_context(closing(Watchdog()))
        watchdog.feed()
        if source:
            stack.callback(source.close)
        link, switchboard, port = _open_lines(stack, port, baud, state)
        worker = stack.enter_context(ThreadPoolExecutor(1))
        stopped: list[int] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            earlier = signal.signal(number, lambda number, _: stopped.append(number))
            stack.callback(signal.signal, number, earlier)
        parts = (source, KernelVision(), link, FolderStorage(state), clock, secrets.randbits(32))
        device = Device(*parts, replays, about, _log, switchboard, worker.submit)
        _log(f"serving {port}")
        working_at_s = time.monotonic()
        while not stopped:
            if recordings:
                about["cycle"] = len(recordings[0])  # it grows while a long one is being read
            device.step()
            watchdog.feed()
            # A restart would not hasten a recording, and would cut a host's samples short.
            if not device.faults_since_frame or recordings or device.is_sending_samples():
                working_at_s = time.monotonic()
            elif (
                watchdog.is_on
                and device.faults_since_frame >= _GIVE_UP_FAULTS
                and time.monotonic() - working_at_s > _GIVE_UP_S
            ):
                _log("the camera keeps failing, so this process ends for systemd to start afresh")
                sys.exit(RESTART_STATUS)


def _open_lines(
    stack: ExitStack, port: str, baud: int, state: str
) -> tuple[SerialPort | None, Switchboard, str]:
    """The serial port if there is one, the sockets, and what to call them."""
    is_listening = port.lower().startswith("listen:")
    has_serial = not is_listening and port.lower() != "none"
    link = stack.enter_context(closing(SerialPort(port, baud))) if has_serial else None
    switchboard = stack.enter_context(closing(Switchboard(link)))
    if is_listening:
        switchboard.servers.append(server := listen(port))
        port = "socket://{}:{}".format(*server.getsockname())
    elif not has_serial:
        port = "ssh:// alone"
    try:
        switchboard.open_to_ssh(state)
    except OSError as error:
        _log(f"ssh:// will not reach this device ({error}): is another one using {state}?")
    return link, switchboard, port


def _deck_sweeps(text: str) -> SampleReplay:
    scheme, _, port = text.partition(":")
    if scheme.lower() != "deck" or not port:
        raise AirtruthError(
            f"--sweeps is {text!r}: give deck:PORT or, to `airtruth device`, replay:LOG."
        )
    return SampleReplay(partial(live_sweeps, port), sensor_wire("lighthouse").SAMPLE_FORMAT, 0)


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
