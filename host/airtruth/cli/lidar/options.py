"""The options that the LiDAR commands share."""

import math
from collections.abc import Callable

import click

from airtruth.cli.options import Command
from airtruth.files.toml import suggestion
from airtruth.lidar.sources.returns import FLAG_BITS, Filter
from airtruth_device.ports import DEFAULT_BAUD

# Nearer returns are mostly of the rover itself, which is no part of the room.
ROOM_MIN_RANGE_M = 0.5

floor_option = click.option("--floor", is_flag=True, help="Declare the floor to be z = 0.")
baud_option = click.option(
    "--baud",
    type=click.IntRange(50, 100_000_000),
    default=DEFAULT_BAUD,
    show_default=True,
    help="Of --port.",
)


def input_options(min_range_m: float) -> Callable[[Command], Command]:
    """Gives the command `poses`, `min_range`, `max_range` and `drop_flags`."""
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
            type=float,
            default=min_range_m,
            show_default=True,
            metavar="M",
            help="Leave out nearer returns.",
        ),
        click.option(
            "--max-range",
            type=float,
            default=math.inf,
            metavar="M",
            help="Leave out farther returns.",
        ),
        click.option(
            "--drop-flags",
            multiple=True,
            metavar="LIST",
            help=f"Leave out returns with any of these flags: {','.join(FLAG_BITS)} or a bit mask.",
        ),
    ]

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def filter_of(min_range: float, max_range: float, drop_flags: tuple[str, ...]) -> Filter:
    if not 0 <= min_range <= max_range:
        raise click.UsageError(
            f"No range lies from --min-range {min_range:g} to --max-range {max_range:g}."
        )
    mask = 0
    for word in ",".join(drop_flags).lower().replace(",", " ").split():
        try:
            mask |= FLAG_BITS.get(word) or int(word, 0)
        except ValueError:
            problem = f"{word!r} is no flag. {suggestion(word, FLAG_BITS)}"
            raise click.BadParameter(problem, param_hint="--drop-flags") from None
    if not 0 <= mask < 2**16:
        raise click.BadParameter("give a mask from 0 to 65535.", param_hint="--drop-flags")
    return Filter(min_range, max_range, mask)
