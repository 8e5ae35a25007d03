"""`airtruth lighthouse record`."""

import click

from airtruth.cli.options import output_option
from airtruth.files.console import tell
from airtruth.files.output import check_outputs

from . import options


@click.command()
@click.option("--deck", required=True, metavar="PORT", help=options.DECK_HELP)
@output_option("FILE", "For the deck's bytes.", required=True)
@options.seconds_option
def record(deck: str, output: str, seconds: float | None) -> None:
    """Record a deck's bytes, as a LOG for the other commands.

    Let the deck rest in plain view until each station has sent its factory calibration.
    """
    from airtruth.lighthouse.sources.live_deck import record_deck

    check_outputs([output])
    tell(record_deck(deck, output, seconds))
