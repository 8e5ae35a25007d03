"""`airtruth lidar simulate`: scans of a made-up room, to try the other commands on."""

import math
import shlex
from pathlib import Path

import click
import numpy as np

from airtruth.files.console import tell
from airtruth.files.output import text_output
from airtruth.lidar.mount_file import mount_text
from airtruth.lidar.sources.simulation import (
    built_mount,
    drawn_mount,
    random_room,
    raw_lines,
    scan_room,
)
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import ARMS, MAX_LAYERS, TURNING

MAX_POINTS = 2_000_000
_FILES = ("room.raw.txt", "start.toml", "true.toml")


@click.command(context_settings={"show_default": True})
@click.option("-o", "--output", default="lidar-demo", metavar="DIR", help="The folder to fill.")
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
    type=click.FloatRange(2, 200),
    nargs=3,
    default=(8, 6, 3),
    metavar="X Y Z",
    help="Its size in metres.",
)
@click.option("--furniture", type=click.IntRange(0, 100), default=4, help="How many boxes.")
@click.option(
    "--noise", type=click.FloatRange(0, 1), default=0.01, metavar="M", help="The sigma of a range."
)
@click.option("--seed", type=click.IntRange(min=0), default=0)
def simulate(
    output: str,
    points: int,
    layers: int,
    stops: int,
    arm: str,
    room: tuple[float, float, float],
    furniture: int,
    noise: float,
    seed: int,
) -> None:
    """Simulate scans of a room, as a demo or a test.

    Writes room.raw.txt, the rig's true.toml, and a start.toml that is 5 cm and 1.5 degrees off.
    """
    if math.isnan(noise + sum(room)):
        raise click.UsageError("--noise and --room take numbers.")
    raw, start, true = (Path(output, name) for name in _FILES)
    if Path(output).is_file():
        raise AirtruthError(f"{output}: is a file. Give the name of a folder.")
    Path(output).mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    drawn = drawn_mount(layers, arm)
    built = built_mount(rng, drawn)
    returns = scan_room(rng, random_room(rng, room, stops, furniture), built, points, noise)
    with text_output(raw) as stream:
        stream.writelines(raw_lines(returns))
    for path, mount in ((start, drawn), (true, built)):
        with text_output(path) as stream:
            stream.write(mount_text(mount))

    fitted, cloud, picture = (Path(output, n) for n in ("calibrated.toml", "room.ply", "room.png"))
    tell(f"Simulated {len(returns):,} returns from {stops} stops. Next:")
    for words in (
        ["calibrate", raw, "--params", start, "--floor", "-o", fitted],
        ["cloud", raw, "--params", fitted, "-o", cloud, "--preview", picture],
    ):
        tell("  airtruth lidar " + shlex.join(map(str, words)))
