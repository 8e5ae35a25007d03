"""`airtruth stream`: a device's attitudes, as a table."""

from collections import Counter
from contextlib import suppress
from itertools import islice

import click

from airtruth.attitude.attitude_table import attitude_header, attitude_line
from airtruth.attitude.statuses import status_summary
from airtruth.files.console import progress, tell
from airtruth.link import Link
from airtruth.link.link import DEFAULT_WAIT_S
from airtruth.link.options import Seconds, link_options

from .live_table import check_table, live_table

_CAUSES = {
    "camera": "never reached the tracker",
    "queue": "dropped by the device while the link was full",
    "link": "lost or damaged on the link",
    "offline": "while the device restarted",
}


@click.command()
@link_options
@click.option(
    "-o", "--output", metavar="CSV", help="The attitude table. [default: standard output]"
)
@click.option(
    "--frames",
    type=click.IntRange(1, 2**53),
    metavar="N",
    help="Stop after N rows, lost frames included. [default: run until Ctrl-C]",
)
@click.option(
    "--wait",
    "wait_s",
    type=Seconds(),
    metavar="SECONDS",
    help=f"Give up after this long without data. [default: {DEFAULT_WAIT_S:g} with --frames, "
    "otherwise never]",
)
def stream(
    port: str,
    baud: int,
    timeout_s: float,
    output: str | None,
    frames: int | None,
    wait_s: float | None,
) -> None:
    """Record a device's attitudes, one row for every frame.

    The table is valid after every row. If the device goes away, the table resumes when it returns.
    """
    check_table(output)
    statuses: Counter[str] = Counter()
    with (
        Link(port, baud, timeout_s) as link,
        live_table(output, attitude_header(["unix_time_s"])) as append,
    ):
        readings = link.readings(wait_s or (DEFAULT_WAIT_S if frames else None))
        try:
            # Ctrl-C is how a recording of open length ends.
            with suppress(*[] if frames else [KeyboardInterrupt]):
                for reading in progress(islice(readings, frames), frames):
                    extra = [f"{reading.unix_time_s:.6f}"]
                    append(attitude_line(reading.frame, reading.time_s, reading, extra))
                    statuses[reading.status] += 1
        finally:
            if statuses:
                tell(status_summary(statuses))
            for cause, count in readings.lost.items():
                tell(f"  {count} {_CAUSES[cause]}")
