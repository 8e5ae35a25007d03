"""Options that the Lighthouse commands share."""

import click

from airtruth.cli.options import SECONDS
from airtruth_models.lighthouse.system import MAX_STATIONS

config_option = click.option(
    "--config",
    "config_path",
    metavar="YAML",
    help="The system configuration, as calibrate or the Crazyflie client saves it.",
)
ignore_option = click.option(
    "--ignore-station",
    "ignored",
    type=click.IntRange(0, MAX_STATIONS - 1),
    multiple=True,
    metavar="ID",
    help="Leave this station's sweeps out. May be repeated.",
)
sensors_option = click.option(
    "--sensors",
    "sensors_path",
    metavar="CSV",
    help="Four rows of x_m,y_m,z_m, for a deck other than Bitcraze's. [default: the "
    "configuration's]",
)
seconds_option = click.option(
    "--seconds", type=SECONDS, metavar="S", help="How long to read the deck. [default: to Ctrl-C]"
)
DECK_HELP = "The deck's serial port or a pyserial URL. Its signals must stay at or below 3.0 V."
NEEDS_CONFIG = "Give the system configuration with --config."
