"""The command-line options of everything that talks to a device."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from airtruth.link.connection import DEFAULT_TIMEOUT_S
from airtruth_device.ports import DEFAULT_BAUD

Command = TypeVar("Command", bound=Callable[..., Any])


class Seconds(click.FloatRange):
    def __init__(self) -> None:
        super().__init__(0, 1e7, min_open=True)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if seconds != seconds:
            self.fail("give a number of seconds.", param, ctx)
        return seconds


def link_options(command: Command) -> Command:
    """Adds `port`, `baud` and `timeout_s`, which are `Link`'s first arguments."""
    command = click.option(
        "--timeout",
        "timeout_s",
        type=Seconds(),
        default=DEFAULT_TIMEOUT_S,
        metavar="SECONDS",
        help=f"How long to wait for an answer. [default: {DEFAULT_TIMEOUT_S:g}]",
    )(command)
    command = click.option(
        "--baud",
        type=click.IntRange(50, 100_000_000),
        default=DEFAULT_BAUD,
        metavar="N",
        help=f"The serial rate, as on the device. [default: {DEFAULT_BAUD}]",
    )(command)
    return click.option(
        "--port", required=True, metavar="PORT", help="A serial device, or a pyserial URL."
    )(command)
