"""The command-line options of everything that talks to a device."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from airtruth.link.connection import DEFAULT_TIMEOUT_S

Command = TypeVar("Command", bound=Callable[..., Any])


class Seconds(click.FloatRange):
    def __init__(self) -> None:
        super().__init__(0, 1e7, min_open=True)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if seconds != seconds:
            self.fail("give a number of seconds.", param, ctx)
        return seconds


PORT_HELP = "A serial device, ssh://USER@HOST, or a pyserial URL."


def baud_option_for(help_text: str) -> Callable[[Command], Command]:
    return click.option("--baud", type=click.IntRange(50, 100_000_000), metavar="N", help=help_text)


baud_option = baud_option_for("The device's serial rate. [default: found by trying the usual ones]")
timeout_option = click.option(
    "--timeout",
    "timeout_s",
    type=Seconds(),
    default=DEFAULT_TIMEOUT_S,
    metavar="SECONDS",
    help=f"How long to wait for the device's answer. [default: {DEFAULT_TIMEOUT_S:g}]",
)


def port_option(purpose: str) -> Callable[[Command], Command]:
    """An optional --port. `purpose` is a sentence on what the command does with it."""
    return click.option("--port", metavar="PORT", help=f"{purpose} {PORT_HELP}")


def link_options(command: Command) -> Command:
    """Adds `port`, `baud` and `timeout_s`, which are `Link`'s first arguments."""
    port = click.option("--port", required=True, metavar="PORT", help=PORT_HELP)
    return port(baud_option(timeout_option(command)))
