"""The options by which `track`, `stream` and `export` add to an attitude, and their checks."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from airtruth.files.console import tell
from airtruth_models.errors import AirtruthError

from .level import Level
from .rig import Rig
from .rig_file import load_rig

F = TypeVar("F", bound=Callable[..., Any])

SEQUENCES = tuple(a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ" if a != b != c)


def output_options(command: F) -> F:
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


def rig_option(command: F) -> F:
    """Adds `rig_path`, for a command that needs a rig only for its level frame."""
    return click.option("--rig", "rig_path", metavar="RIG", help="The rig, for --level.")(command)


def rig_for_level(level: bool, rig_path: str | None) -> Rig | None:
    if level != (rig_path is not None):
        raise click.UsageError("--level and --rig go together: the rig holds the level frame.")
    return None if rig_path is None else load_rig(rig_path)


def level_of(rig: Rig, rig_path: str | None) -> Level:
    if rig.level is None:
        raise AirtruthError(
            f"{rig_path}: has no level frame. Find it with `airtruth level`, or leave out --level."
        )
    return rig.level


def tell_level(level: Level | None) -> None:
    if level:
        tell(
            f"In the level frame L. Its vertical is known to {level.sigma_arcsec:.3g} arcsec, "
            "which the rows' sigmas leave out."
        )


def _check_sequence(_: click.Context, __: click.Parameter, sequence: str | None) -> str | None:
    # SciPy reads small letters as fixed axes and MATLAB as moving ones, so neither is assumed.
    if sequence is not None and sequence not in SEQUENCES:
        raise click.BadParameter(
            f"give one of {', '.join(SEQUENCES)}, in capitals. They turn about the moving axes; "
            "for x, y, z about fixed axes, give ZYX and read the angles backwards."
        )
    return sequence
