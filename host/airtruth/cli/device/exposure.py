"""`airtruth exposure`: show or set a running camera's exposure and gain."""

import math
from typing import Any

import click

from airtruth.cli.options import link_options
from airtruth.files.console import tell, warn


@click.command()
@link_options
@click.option("--auto", is_flag=True, help="Find the exposure at which the LEDs are just right.")
@click.option("--exposure-us", type=float, metavar="US", help="Set the exposure time.")
@click.option("--gain-db", type=float, metavar="DB", help="Set the analogue gain.")
def exposure(
    port: str,
    baud: int | None,
    timeout_s: float,
    auto: bool,
    exposure_us: float | None,
    gain_db: float | None,
) -> None:
    """Show the camera's exposure and gain, or change them at once and across restarts.

    --auto takes a few images, with the LEDs on, and leaves the brightest at about 70 % of the
    sensor's range. The exposure then stays fixed.
    """
    is_given = exposure_us is not None or gain_db is not None
    if auto and is_given:
        raise click.UsageError("Give either --auto, or --exposure-us and --gain-db.")
    if math.isnan((exposure_us or 0) + (gain_db or 0)):
        raise click.UsageError("Give the exposure and the gain as numbers.")
    from airtruth.link import Link
    from airtruth.link.auto_exposure import auto_exposure, settled

    with Link(port, baud, timeout_s) as link:
        if auto:
            found = auto_exposure(link)
            tell(found.summary())
            if found.advice:
                warn(found.advice)
        elif is_given:
            link.set_exposure(exposure_us, gain_db)
        click.echo(_described(settled(link)))


def _described(camera: dict[str, Any]) -> str:
    (shortest_us, longest_us), gains_db = camera["exposure_range_us"], camera["gain_range_db"]
    return (
        f"Exposure {camera['exposure_us']:.0f} us ({shortest_us:.0f} to "
        f"{min(longest_us, 1e6 / camera['rate_hz']):.0f}), "
        f"gain {camera['gain_db']:.1f} dB ({gains_db[0]:g} to {gains_db[1]:g})"
    )
