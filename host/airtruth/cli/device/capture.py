"""`airtruth capture`: a device's spots, as a table for calibration."""

from collections import Counter
from contextlib import suppress
from itertools import islice

import click

from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.spots import no_spots_line, spot_lines, spots_header
from airtruth.attitude.tables.statuses import OK, status_summary
from airtruth.cli.options import link_options, printed_output_option, rig_option
from airtruth.files.console import progress, tell
from airtruth.files.output import check_output
from airtruth.link import Link
from airtruth.link.outputs.table import check_table, live_table

DEFAULT_FRAMES = 1000


@click.command()
@link_options
@printed_output_option("CSV", "The spots table.")
@click.option(
    "--frames",
    type=click.IntRange(1, 2**31),
    default=DEFAULT_FRAMES,
    metavar="N",
    help=f"How many frames to keep; Ctrl-C stops sooner. [default: {DEFAULT_FRAMES}]",
)
@click.option(
    "--every",
    type=click.IntRange(1, 65535),
    default=1,
    metavar="N",
    help="Take every Nth frame. [default: as many as the link carries]",
)
@rig_option("Use this rig's [detector], not the flashed one's.")
def capture(
    port: str,
    baud: int | None,
    timeout_s: float,
    output: str | None,
    frames: int,
    every: int,
    rig_path: str | None,
) -> None:
    """Record the spots that a device sees, for `calibrate` or `track`. It needs no flashed rig."""
    check_table(output)
    detector = load_rig(rig_path).detector if rig_path else None
    if rig_path and output:
        check_output(output, [rig_path])
    statuses: Counter[str] = Counter()
    with (
        Link(port, baud, timeout_s) as link,
        live_table(output, spots_header(["time_s", "device_frame"])) as append,
    ):
        seen = link.spots(every, detector)
        with suppress(KeyboardInterrupt):
            # Numbered afresh, since a gap in a spots table means a dark frame.
            for index, frame in enumerate(progress(islice(seen, frames), frames)):
                extra = (f"{frame.time_s:.6f}", str(frame.frame))
                if frame.status == OK:
                    append(spot_lines(index, frame.spots, extra))
                else:
                    append(no_spots_line(index, frame.status, extra))
                statuses[frame.status] += 1
    tell(status_summary(statuses))
    if seen.lost:
        tell(f"  {seen.lost} more were lost or damaged on the link")
