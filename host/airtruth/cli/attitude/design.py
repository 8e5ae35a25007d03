"""`airtruth design`: what a rig will do, before it is built."""

import json

import click

from airtruth.attitude.design import DEFAULT_NOISE_PX, DEFAULT_SPOT_SIGMA_PX
from airtruth.cli.options import Between, json_option
from airtruth_models.errors import AirtruthError


@click.command(context_settings={"show_default": True})
@click.argument("rig_path", metavar="RIG")
@click.option(
    "--noise-px",
    type=Between(0.001, 1),
    default=DEFAULT_NOISE_PX,
    help="A spot's error on each axis, 1 sigma.",
)
@click.option(
    "--spot-sigma-px",
    type=Between(0.3, 30),
    default=DEFAULT_SPOT_SIGMA_PX,
    help="A spot's size, which sets the room that it needs.",
)
@json_option
@click.option("--strict", is_flag=True, help="Exit with status 1 if a check fails.")
def design(
    rig_path: str, noise_px: float, spot_sigma_px: float, as_json: bool, strict: bool
) -> None:
    """Predict a rig's accuracy, and check its layout.

    Gives the accuracy on each axis and the errors that the lens, the shutter and drift cause.
    Checks that the LEDs stay in view and apart, and that the tracker can identify them with any one
    or two hidden. Says where to put fixed LEDs.
    """
    from airtruth.attitude.design.review import review
    from airtruth.attitude.design.text import review_text
    from airtruth.attitude.rig.file import load_rig

    rig = load_rig(rig_path)
    try:
        record = review(rig, noise_px, spot_sigma_px)
    except AirtruthError as error:
        raise AirtruthError(f"{rig_path}: {error}") from None
    click.echo(json.dumps(record, indent=2) if as_json else review_text(record))
    if strict and not record["passed"]:
        raise AirtruthError(f"{rig_path}: the design failed a check. Change it as the report says.")
