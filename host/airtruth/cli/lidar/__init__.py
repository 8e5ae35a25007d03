"""`airtruth lidar`."""

import click

from airtruth.cli import LazyGroup

_NAMES = ("calibrate", "cloud", "evaluate", "scan", "simulate")


@click.group(cls=LazyGroup, registry={name: f"{__name__}.{name}:{name}" for name in _NAMES})
def lidar() -> None:
    """Recording, point clouds and self-calibration for a tilting LiDAR."""
