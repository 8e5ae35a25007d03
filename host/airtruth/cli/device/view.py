"""`airtruth view`: a page that shows a device or a recording as it runs."""

from typing import Any

import click
from click.core import ParameterSource

from airtruth.attitude.view import MAX_SPEED, MIN_SPEED
from airtruth.cli.attitude.output_options import output_options, udp_option
from airtruth.cli.options import (
    baud_option,
    output_option,
    port_option,
    rate_option,
    timeout_option,
)

_FOR_RECORDINGS = ("rate_hz", "speed", "loop")


@click.command()
@click.argument("files", nargs=-1, metavar="[RIG FRAMES | TABLE | RIG]")
@port_option("Show and set up this device.")
@output_option("CSV", "With --port: record the attitude table.")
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
@baud_option
@timeout_option
@rate_option("Frames a second of a recording without times. [default: 55]")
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
    rate_hz: float | None,
    speed: float,
    loop: bool,
    http_port: int | None,
    open_browser: bool,
    **device: Any,
) -> None:
    """Show a device or a recording on a page on this computer, until Ctrl-C.

    \b
      airtruth view --port PORT       a device: its image, exposure and recording
      airtruth view RIG --port PORT   the same, and calibration from a rough rig
      airtruth view RIG FRAMES        images, a video, a .npy stack or a spots table
      airtruth view TABLE             an attitude table

    With --port, it records and sends as `stream` does.
    """
    is_live = device["port"] is not None
    if len(files) not in ((0, 1) if is_live else (1, 2)):
        raise click.UsageError("Give --port (with RIG at most), RIG FRAMES, or an attitude table.")
    context = click.get_current_context()
    for option in context.command.params:
        name, unsuited = str(option.name), _FOR_RECORDINGS if is_live else device
        if name in unsuited and context.get_parameter_source(name) != ParameterSource.DEFAULT:
            need = "is for recordings, not for --port" if is_live else "needs --port"
            raise click.UsageError(f"{option.opts[-1]} {need}.")
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise click.BadParameter(f"give {MIN_SPEED:g} to {MAX_SPEED:g}.", param_hint="--speed")
    if device["level"] and not files:
        raise click.UsageError("--level needs RIG, which holds the level frame.")
    if not is_live and len(files) == 1 and files[0].lower().endswith(".toml"):
        raise click.UsageError("After RIG, give FRAMES or --port.")
    from airtruth.attitude.view.session import Page, show_device, show_recording

    page = Page(http_port, open_browser)
    if is_live:
        show_device(page, files[0] if files else None, **device)
    else:
        show_recording(page, files[0] if files[1:] else None, files[-1], rate_hz, speed, loop)
