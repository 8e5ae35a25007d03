"""The options by which `track`, `stream` and `export` add to an attitude, and their checks."""

import click

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.derived import SEQUENCES
from airtruth.cli.options import Command, rig_option

level_rig_option = rig_option("The rig, for --level.")
udp_option = click.option("--udp", metavar="HOST:PORT", help="Also send each frame as a datagram.")


def output_options(command: Command) -> Command:
    """Adds `rates`, `euler` and `level`."""
    command = click.option(
        "--level",
        is_flag=True,
        help="Give attitudes in the level frame, which `airtruth level` stored in the rig.",
    )(command)
    command = click.option(
        "--euler",
        metavar="SEQUENCE",
        callback=_check_sequence,
        help="Add Euler angles about the moving axes, such as ZYX for yaw, pitch and roll.",
    )(command)
    return click.option("--rates", is_flag=True, help="Add body rates and their sigmas.")(command)


def rig_for_level(level: bool, rig_path: str | None) -> Rig | None:
    if level != (rig_path is not None):
        raise click.UsageError("--level and --rig go together: the rig holds the level frame.")
    return None if rig_path is None else load_rig(rig_path)


def _check_sequence(_: click.Context, __: click.Parameter, sequence: str | None) -> str | None:
    # SciPy reads small letters as fixed axes and MATLAB as moving ones, so neither is assumed.
    if sequence is not None and sequence not in SEQUENCES:
        raise click.BadParameter(
            f"give one of {', '.join(SEQUENCES)}, in capitals. They turn about the moving axes; "
            "for x, y, z about fixed axes, give ZYX and read the angles backwards."
        )
    return sequence
