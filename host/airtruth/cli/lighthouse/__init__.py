"""`airtruth lighthouse`."""

import click

from airtruth.cli import LazyGroup

_NAMES = ("calibrate", "evaluate", "record", "track")


@click.group(cls=LazyGroup, registry={name: f"{__name__}.{name}:{name}" for name in _NAMES})
def lighthouse() -> None:
    """Pose from SteamVR base stations and a Lighthouse deck."""
