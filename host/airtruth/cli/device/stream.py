"""`airtruth stream`: a device's attitudes, as a table."""

from contextlib import suppress
from itertools import islice

import click

from airtruth.cli.attitude.output_options import (
    level_rig_option,
    output_options,
    rig_for_level,
    udp_option,
)
from airtruth.cli.options import SECONDS, link_options, printed_output_option
from airtruth.files.console import progress
from airtruth.link import Link
from airtruth.link.link import DEFAULT_WAIT_S
from airtruth.link.outputs.live import LiveOutputs


@click.command()
@link_options
@printed_output_option("CSV", "The attitude table.")
@click.option(
    "--frames",
    type=click.IntRange(1, 2**53),
    metavar="N",
    help="Stop after N rows, lost frames included. [default: run until Ctrl-C]",
)
@click.option(
    "--wait",
    "wait_s",
    type=SECONDS,
    metavar="SECONDS",
    help=f"Give up after this long without data. [default: {DEFAULT_WAIT_S:g} with --frames, "
    "otherwise never]",
)
@udp_option
@output_options
@level_rig_option
def stream(
    port: str,
    baud: int | None,
    timeout_s: float,
    output: str | None,
    frames: int | None,
    wait_s: float | None,
    udp: str | None,
    rates: bool,
    euler: str | None,
    level: bool,
    rig_path: str | None,
) -> None:
    """Record a device's attitudes, one row for every frame.

    The table is valid after every row. If the device goes away, the table resumes when it returns.
    """
    rig = rig_for_level(level, rig_path)
    outputs = LiveOutputs("-" if output is None else output, udp, rates, euler, rig, rig_path)
    with Link(port, baud, timeout_s) as link, outputs.open(link):
        readings = link.readings(wait_s or (DEFAULT_WAIT_S if frames else None))
        try:
            # Ctrl-C is how a recording of open length ends.
            with suppress(*[] if frames else [KeyboardInterrupt]):
                for reading in progress(islice(readings, frames), frames):
                    outputs.record(reading)
        finally:
            outputs.tell_summary(readings.lost)
