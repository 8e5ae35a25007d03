"""Option types for the commands that plan a rig."""

import math
from collections.abc import Callable
from typing import Any

import click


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
