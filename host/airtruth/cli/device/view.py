"""`airtruth view`: a page that shows a device or a recording as it runs."""

import os
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.spots import no_spots_line, spot_lines, spots_header
from airtruth.attitude.tables.statuses import DARK, OK
from airtruth.cli.attitude.output_options import output_options, udp_option
from airtruth.cli.attitude.track import MAX_RATE_HZ, MIN_RATE_HZ
from airtruth.cli.options import Seconds
from airtruth.files.console import tell
from airtruth.files.output import check_outputs
from airtruth.link import Link
from airtruth.link.connection import DEFAULT_TIMEOUT_S
from airtruth.link.link import DEFAULT_WAIT_S
from airtruth.link.outputs.live import LiveOutputs
from airtruth.link.outputs.table import live_table
from airtruth.link.spots import SpotsFrame
from airtruth_device.ports import DEFAULT_BAUD
from airtruth_models.errors import AirtruthError

if TYPE_CHECKING:
    from airtruth.attitude.view.feed import Feed
    from airtruth.attitude.view.replay import FramesReplay, TableReplay

MIN_SPEED, MAX_SPEED = 0.01, 100.0
# Python's default lets a busy thread keep the recording waiting for 5 ms at every system call.
_SWITCH_INTERVAL_S = 0.0005
_FOR_DEVICES = (
    *("output", "spots_path", "udp", "rates", "euler", "level"),
    *("frames", "every", "baud", "timeout_s"),
)
_FOR_RECORDINGS = ("rate_hz", "speed", "loop")


@click.command()
@click.argument("files", nargs=-1, metavar="[RIG FRAMES | TABLE | RIG]")
@click.option("--port", metavar="PORT", help="Show this device: a serial port, or a pyserial URL.")
@click.option("-o", "--output", metavar="CSV", help="With --port: record the attitude table.")
@click.option("--spots", "spots_path", metavar="CSV", help="With --port: record a spots table.")
@udp_option
@output_options
@click.option(
    "--frames",
    type=click.IntRange(1, 2**53),
    metavar="N",
    help="With --port: stop after N frames, lost ones included. [default: run until Ctrl-C]",
)
@click.option(
    "--every",
    type=click.IntRange(1, 65535),
    metavar="N",
    help="With --port: ask for every Nth frame's spots. "
    "[default: 5 a second, or without a flashed rig as many as the link carries]",
)
@click.option(
    "--baud",
    type=click.IntRange(50, 100_000_000),
    default=DEFAULT_BAUD,
    metavar="N",
    help=f"With --port: the serial rate. [default: {DEFAULT_BAUD}]",
)
@click.option(
    "--timeout",
    "timeout_s",
    type=Seconds(),
    default=DEFAULT_TIMEOUT_S,
    metavar="SECONDS",
    help=f"With --port: how long to wait for an answer. [default: {DEFAULT_TIMEOUT_S:g}]",
)
@click.option(
    "--rate",
    "rate_hz",
    default=DEFAULT_RATE_HZ,
    metavar="HZ",
    help=f"Frames a second of a recording without times. [default: {DEFAULT_RATE_HZ:g}]",
)
@click.option("--speed", default=1.0, metavar="TIMES", help="How fast a recording plays.")
@click.option("--loop", is_flag=True, help="Play a recording again and again.")
@click.option(
    "--http-port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="The page's port on 127.0.0.1; 0 is any. [default: 7448, or any if that is taken]",
)
@click.option("--open", "open_browser", is_flag=True, help="Open the page in a browser.")
def view(
    files: tuple[str, ...],
    port: str | None,
    output: str | None,
    spots_path: str | None,
    udp: str | None,
    rates: bool,
    euler: str | None,
    level: bool,
    frames: int | None,
    every: int | None,
    baud: int,
    timeout_s: float,
    rate_hz: float,
    speed: float,
    loop: bool,
    http_port: int | None,
    open_browser: bool,
) -> None:
    """Show a device or a recording on a page on this computer, until Ctrl-C.

    \b
      airtruth view --port PORT       a device
      airtruth view RIG --port PORT   the same, with a rough rig for calibration coverage
      airtruth view RIG FRAMES        images, a .npy stack or a spots table
      airtruth view TABLE             an attitude table

    With --port, it records and sends as `stream` does.
    """
    _check_usage(files, port, rate_hz, speed)
    if level and not files:
        raise click.UsageError("--level needs RIG, which holds the level frame.")
    # Late, because `airtruth --help` imports every command.
    from airtruth.attitude.view.device import DeviceSource, device_scene
    from airtruth.attitude.view.feed import Feed
    from airtruth.attitude.view.survey import Survey

    if port is None:
        replay = _replay(files, rate_hz)
        with Survey(replay.scene.rig) as survey:
            feed = Feed(replay.scene, survey, speed)
            with _page(feed, http_port, open_browser), suppress(KeyboardInterrupt):
                _play(replay, feed, speed, loop)
        return

    tables = tuple(path for path in (output, spots_path) if path is not None)
    check_outputs(tables, files)
    rig_path = files[0] if files else None
    rig = None if rig_path is None else load_rig(rig_path)
    outputs = LiveOutputs(output, udp, rates, euler, rig if level else None, rig_path)
    scene = device_scene(port, rig, tables, level)
    with ExitStack() as stack:
        feed = Feed(scene, stack.enter_context(Survey(rig)))
        source, spots_frames = DeviceSource(feed), 0
        link = stack.enter_context(Link(port, baud, timeout_s, source.notify))
        stack.enter_context(outputs.open(link))
        header = spots_header(["time_s", "device_frame"])
        append_spots = stack.enter_context(live_table(spots_path, header))
        pairs = source.frames(link, every, DEFAULT_WAIT_S if frames else None)
        stack.enter_context(_page(feed, http_port, open_browser))
        stack.callback(outputs.tell_summary, source.lost)
        # Ctrl-C is how a recording of open length ends.
        with suppress(*[] if frames else [KeyboardInterrupt]):
            for reading, spots in islice(pairs, frames):
                outputs.record(reading)
                if spots and spots_path is not None:
                    append_spots(_spots_rows(spots_frames, spots))
                    spots_frames += 1
                source.show(reading, spots)


def _check_usage(files: tuple[str, ...], port: str | None, rate_hz: float, speed: float) -> None:
    if len(files) not in ((1, 2) if port is None else (0, 1)):
        raise click.UsageError("Give --port (with RIG at most), RIG FRAMES, or an attitude table.")
    context = click.get_current_context()
    for option in context.command.params:
        unsuited = _FOR_DEVICES if port is None else _FOR_RECORDINGS
        name = str(option.name)
        if name in unsuited and context.get_parameter_source(name) != ParameterSource.DEFAULT:
            need = "needs --port" if port is None else "is for recordings, not for --port"
            raise click.UsageError(f"{option.opts[-1]} {need}.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise click.BadParameter("give frames a second, such as 55.", param_hint="--rate")
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise click.BadParameter(f"give {MIN_SPEED:g} to {MAX_SPEED:g}.", param_hint="--speed")


def _replay(files: tuple[str, ...], rate_hz: float) -> "FramesReplay | TableReplay":
    from airtruth.attitude.view.replay import FramesReplay, TableReplay

    if len(files) == 1:
        if files[0].lower().endswith(".toml"):
            raise click.UsageError("After RIG, give FRAMES or --port.")
        return TableReplay(files[0], rate_hz)
    rig = load_rig(files[0])
    try:
        return FramesReplay(rig, files[0], files[1], rate_hz)
    except AirtruthError:
        if os.path.isfile(files[1]):
            with suppress(AirtruthError):  # an attitude table needs no rig, but may be given one
                return TableReplay(files[1], rate_hz)
        raise


def _play(replay: "FramesReplay | TableReplay", feed: "Feed", speed: float, loop: bool) -> None:
    from airtruth.attitude.view.replay import play

    tell("The recording starts when the page is opened.")
    while not feed.watched.wait(0.2):  # in steps, or Windows would not see Ctrl-C
        pass
    play(replay, feed, speed)
    feed.is_surveying = False  # the same frames again are no new views
    while loop:
        time.sleep(1 / DEFAULT_RATE_HZ)  # a single frame would otherwise spin
        play(replay, feed, speed)
    feed.end()
    tell("The recording has ended. Ctrl-C closes the page.")
    while True:
        time.sleep(60)


@contextmanager
def _page(feed: "Feed", http_port: int | None, open_browser: bool) -> Iterator[None]:
    from airtruth.attitude.view.server import serving

    with serving(feed, http_port) as url:
        tell(f"The page is at {url}")
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        interval_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        try:
            yield
        finally:
            sys.setswitchinterval(interval_s)


def _spots_rows(index: int, frame: SpotsFrame) -> str:
    """Numbered afresh, since a gap in a spots table means a dark frame."""
    extra = (f"{frame.time_s:.6f}", str(frame.frame))
    if len(frame.spots):
        return spot_lines(index, frame.spots, extra)
    return no_spots_line(index, DARK if frame.status == OK else frame.status, extra)
