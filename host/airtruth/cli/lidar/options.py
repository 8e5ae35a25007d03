"""The options that the LiDAR commands share."""

import math
from collections.abc import Callable

import click

from airtruth.cli.options import Command, together
from airtruth.lidar.sources.filters import FLAG_BITS, flag_mask
from airtruth_models.errors import AirtruthError

floor_option = click.option("--floor", is_flag=True, help="Declare the floor to be z = 0.")


def _mask(_: click.Context, __: click.Parameter, words: tuple[str, ...]) -> int:
    try:
        return flag_mask(words)
    except AirtruthError as error:
        raise click.BadParameter(str(error)) from None


def input_options(min_range_m: float) -> Callable[[Command], Command]:
    """Gives the command the keywords of `InputOptions`."""
    options = [
        click.option(
            "--pose",
            "poses",
            multiple=True,
            metavar="X,Y,PSI",
            help="The rover's pose in metres and radians, or a JSON file of it; once for each RAW.",
        ),
        click.option(
            "--min-range",
            "min_range_m",
            type=float,
            default=min_range_m,
            show_default=True,
            metavar="M",
            help="Leave out nearer returns.",
        ),
        click.option(
            "--max-range",
            "max_range_m",
            type=float,
            default=math.inf,
            metavar="M",
            help="Leave out farther returns.",
        ),
        click.option(
            "--drop-flags",
            multiple=True,
            callback=_mask,
            metavar="LIST",
            help=f"Leave out returns with any of these flags: {','.join(FLAG_BITS)} or a bit mask.",
        ),
        click.option(
            "--scan", metavar="TOPIC[.FIELD]", help="A bag's LaserScan. [default: the only one]"
        ),
        click.option(
            "--tilt",
            metavar="TOPIC.FIELD",
            help="A bag's tilt: a joint's name or a field's. [default: the obvious one]",
        ),
        click.option(
            "--tilt-unit",
            type=click.Choice(["rad", "deg"], case_sensitive=False),
            help="Of a bag's tilt. [default: rad]",
        ),
        click.option(
            "--tilt-positive",
            type=click.Choice(["up", "down"], case_sensitive=False),
            default="up",
            show_default=True,
            help="Where the scanner looks at a larger tilt.",
        ),
    ]
    return together(*options)
