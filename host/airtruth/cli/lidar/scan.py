"""`airtruth lidar scan`: a sweep of an LD-MRS on a FLIR tilt unit, to a raw file."""

from typing import Any

import click

from airtruth.cli.options import baud_option_for, output_option
from airtruth.lidar.hardware import SETTLE_S, STEP_DEG


@click.command(context_settings={"show_default": True})
@click.option(
    "--ldmrs",
    required=True,
    metavar="HOST[:PORT]",
    help="The scanner. Its port is 12002 unless given.",
)
@click.option(
    "--ptu", required=True, metavar="PORT", help="The tilt unit's serial port, or a pyserial URL."
)
@baud_option_for("The tilt unit's serial rate. [default: 9600]")
@click.option("--from-deg", type=float, required=True, metavar="A", help="The first tilt.")
@click.option("--to-deg", type=float, required=True, metavar="B", help="The last tilt.")
@click.option("--step-deg", default=STEP_DEG, metavar="S", help="The largest step of tilt.")
@click.option("--scans-per-step", default=1, metavar="N", help="How many scans at each tilt.")
@click.option(
    "--settle", "settle_s", default=SETTLE_S, metavar="SECONDS", help="The wait after each step."
)
@click.option("--back", is_flag=True, help="Also sweep back, which shows the drive's backlash.")
@output_option("CSV", "The raw file.", required=True)
def scan(**options: Any) -> None:
    """Tilt a SICK LD-MRS on a FLIR PTU in steps, and record its scans.

    The unit keeps within its limits, and no setting is saved on either device. Ctrl-C or any
    failure halts the unit and keeps the scans so far.
    """
    from airtruth import lidar

    lidar.scan(**options)
