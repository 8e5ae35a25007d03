"""The options that several commands share."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from airtruth.attitude.tracking import MAX_RATE_HZ, MIN_RATE_HZ
from airtruth.link import DEFAULT_TIMEOUT_S

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def output_option(metavar: str, text: str, **more: Any) -> Callable[[Command], Command]:
    return click.option("-o", "--output", metavar=metavar, help=text, **more)


def printed_output_option(metavar: str, text: str, **more: Any) -> Callable[[Command], Command]:
    return output_option(metavar, f"{text} [default: standard output]", **more)


def format_option(formats: Iterable[str]) -> Callable[[Command], Command]:
    choice = click.Choice(formats, case_sensitive=False)
    return click.option("--format", "kind", type=choice, help="In place of the file's suffix.")


def rig_option(text: str) -> Callable[[Command], Command]:
    return click.option("--rig", "rig_path", metavar="RIG", help=text)


def rate_option(text: str) -> Callable[[Command], Command]:
    def check(_: click.Context, __: click.Parameter, rate_hz: float | None) -> float | None:
        if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise click.BadParameter("give frames a second, such as 55.")
        return rate_hz

    return click.option("--rate", "rate_hz", type=float, callback=check, metavar="HZ", help=text)


class Between(click.FloatRange):
    """A closed range that also refuses NaN, which passes every comparison of click's own."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"give a number from {self.min:g} to {self.max:g}.", param, ctx)
        return number


def span(most: float) -> Callable[[click.Context, click.Parameter, str], tuple[float, float]]:
    """The callback of an option that takes one number, or LOW:HIGH."""

    def read(ctx: click.Context, param: click.Parameter, text: str) -> tuple[float, float]:
        ends = [Between(0, most).convert(end, param, ctx) for end in text.split(":")]
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise click.BadParameter("give one number, or the lower and the higher as in 0:0.3.")
        return ends[0], ends[-1]

    return read


SECONDS = Between(0, 1e7, min_open=True)
PORT_HELP = "A serial device, ssh://USER@HOST, or a pyserial URL."


def baud_option_for(help_text: str) -> Callable[[Command], Command]:
    return click.option("--baud", type=click.IntRange(50, 100_000_000), metavar="N", help=help_text)


baud_option = baud_option_for("The device's serial rate. [default: found by trying the usual ones]")
timeout_option = click.option(
    "--timeout",
    "timeout_s",
    type=SECONDS,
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
