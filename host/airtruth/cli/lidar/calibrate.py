"""`airtruth lidar calibrate`: scans of a room to a calibrated lidar.toml."""

from pathlib import Path
from typing import Any

import click

from airtruth.cli.options import printed_output_option
from airtruth.files.console import tell
from airtruth.files.output import check_outputs, is_standard_output
from airtruth.lidar.sources.filters import ROOM_MIN_RANGE_M

from .options import floor_option, input_options


@click.command()
@click.argument("raws", metavar="RAW...", nargs=-1, required=True)
@click.option("--params", required=True, metavar="TOML", help="The lidar.toml to start from.")
@printed_output_option("TOML", "The calibrated file.", default="-")
@click.option(
    "--report", metavar="HTML", help="The report. [default: the output's name with .html]"
)
@floor_option
@click.option(
    "--hold", multiple=True, metavar="LIST", help="Keep these as given, such as l2_m,lo_m[2]."
)
@input_options(ROOM_MIN_RANGE_M)
def calibrate(
    raws: tuple[str, ...],
    params: str,
    output: str,
    report: str | None,
    floor: bool,
    hold: tuple[str, ...],
    **options: Any,
) -> None:
    """Find the mount's parameters from scans of a room.

    Scan the same walls and floor from several stops with different headings. What the scans cannot
    determine keeps its given value, and is named. RAW is as for lidar cloud.
    """
    from airtruth import lidar

    is_file = Path(output).is_file() or not Path(output).exists()
    if not report and is_file and not is_standard_output(output):
        report = str(Path(output).with_suffix(".html"))
    check_outputs([output, report], [*raws, *options["poses"], params])
    result = lidar.calibrate(raws, params, floor=floor, hold=hold, **options)
    if report:
        result.save_report(report)
    result.save(output)
    tell(str(result))
    if report:
        tell(f"Report: {report}")
