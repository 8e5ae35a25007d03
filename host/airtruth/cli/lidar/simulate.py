"""`airtruth lidar simulate`: scans of a made-up room, to try the other commands on."""

import math
import shlex
from pathlib import Path
from typing import Any

import click

from airtruth.cli.options import output_option
from airtruth.files.console import tell
from airtruth_models.lidar.mount import ARMS, MAX_LAYERS, TURNING

MAX_POINTS = 2_000_000


@click.command(context_settings={"show_default": True})
@output_option("DIR", "The folder to fill.", default="lidar-demo")
@click.option(
    "--points",
    type=click.IntRange(1000, MAX_POINTS),
    default=50_000,
    help="About how many returns.",
)
@click.option("--layers", type=click.IntRange(1, MAX_LAYERS), default=4)
@click.option("--stops", type=click.IntRange(1, 100), default=6)
@click.option("--arm", type=click.Choice(ARMS), default=TURNING)
@click.option(
    "--room",
    "size_m",
    type=click.FloatRange(2, 200),
    nargs=3,
    default=(8, 6, 3),
    metavar="X Y Z",
    help="Its size in metres.",
)
@click.option("--furniture", type=click.IntRange(0, 100), default=4, help="How many boxes.")
@click.option(
    "--noise",
    "noise_m",
    type=click.FloatRange(0, 1),
    default=0.01,
    metavar="M",
    help="The sigma of a range.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0)
def simulate(output: str, **scene: Any) -> None:
    """Simulate scans of a room, as a demo or a test.

    Writes room.raw.txt, the rig's true.toml, and a start.toml that is 5 cm and 1.5 degrees off.
    """
    from airtruth.lidar.sources.simulation import write_demo

    if math.isnan(scene["noise_m"] + sum(scene["size_m"])):
        raise click.UsageError("--noise and --room take numbers.")
    raw, start = write_demo(Path(output), **scene)
    fitted, cloud, picture = (Path(output, n) for n in ("calibrated.toml", "room.ply", "room.png"))
    tell("Next:")
    for words in (
        ["calibrate", raw, "--params", start, "--floor", "-o", fitted],
        ["cloud", raw, "--params", fitted, "-o", cloud, "--preview", picture],
    ):
        tell("  airtruth lidar " + shlex.join(map(str, words)))
