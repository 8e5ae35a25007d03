"""What the commands that work on motion share: how tables are read, and how results are given."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from airtruth.cli.options import Between, json_option, together
from airtruth.files.table_cells import ANGLE_UNITS_RAD, TIME_UNITS_S
from airtruth.reporting.text import text_table

if TYPE_CHECKING:
    from airtruth.attitude.dynamics.answers import Answer
    from airtruth.attitude.dynamics.summary import Record, Rows

AXES = click.Choice(["x", "y", "z", "-x", "-y", "-z"], case_sensitive=False)


def names(*counts: int) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """The callback of an option that lists columns."""

    def read(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        if text is None:
            return None
        found = [name.strip() for name in text.split(",")]
        if len(found) not in counts or len({name.lower() for name in found if name}) != len(found):
            wanted = " or ".join(map(str, counts))
            raise click.BadParameter(f"name {wanted} different columns, with commas between them.")
        return found

    return read


# The keys of `TableOptions`.
table_options = together(
    click.option(
        "--columns",
        metavar="TIME,W,X,Y,Z",
        callback=names(5, 4, 10),
        help="Another system's columns, by name or by number from 1: the time, then a quaternion, "
        "three angles or rates, or a matrix row by row.",
    ),
    click.option(
        "--rotation",
        metavar="KIND",
        help="What three columns hold: vector, gyro, or Euler angles about moving axes, as ZYX.",
    ),
    click.option("--angle-unit", type=click.Choice(list(ANGLE_UNITS_RAD)), help="Their unit."),
    click.option("--time-unit", type=click.Choice(list(TIME_UNITS_S)), help="The times' unit."),
    click.option(
        "--rate",
        "rate_hz",
        type=Between(1e-3, 1e6),
        metavar="HZ",
        help="The time column counts frames, at this rate.",
    ),
    click.option("--object", metavar="NAME", help="The rigid body, in a file of several."),
    click.option("--inverse", is_flag=True, help="The attitudes turn fixed vectors into the body."),
    click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1251."),
)
up_option = click.option(
    "--up", type=AXES, help="The fixed axis that points roughly up.  [default: z; Motive: y or z]"
)
log_options = together(
    table_options,
    up_option,
    click.option(
        "--from-s", type=Between(0, 1e9), help="Begin this long after the first attitude."
    ),
    click.option("--to-s", type=Between(0, 1e9), help="End this long after the first attitude."),
)
wheel_columns_option = click.option(
    "--wheel-columns",
    metavar="X,Y,Z",
    callback=names(3),
    help="The wheels' columns, in N m s about the axes of B.  [default: hx_nms,hy_nms,hz_nms]",
)
result_options = together(
    click.option("--report", metavar="HTML", help="Write a page with the plots."),
    json_option,
)


@dataclass(frozen=True)
class Printer:
    title: str
    as_json: bool
    report: str | None
    inputs: Sequence[str | None]

    @contextlib.contextmanager
    def attempt(self, *keys: str) -> Iterator[None]:
        """If the motion cannot give the answer, the JSON says why and has null for `keys`."""
        from airtruth.attitude.dynamics.samples import Undetermined
        from airtruth.files.output import check_output

        if self.report:
            check_output(self.report, filter(None, self.inputs))
        try:
            yield
        except Undetermined as error:
            if self.as_json:
                record = {"determined": False, "reason": str(error), **dict.fromkeys(keys)}
                click.echo(json.dumps(record, indent=2))
            raise

    def give(self, answer: "Answer", rows_of: "Callable[[Record], Rows]") -> None:
        from airtruth.files.console import warn
        from airtruth.files.output import binary_output

        record = answer.as_dict()
        rows = rows_of(record)
        if self.report:
            from airtruth.attitude.dynamics.plots import draw
            from airtruth.reporting.page import Page

            page = Page(self.title)
            page.table(["Result", "Value, with 1 sigma"], rows)
            for warning in answer.warnings:
                page.paragraph(f"Warning: {warning}")
            draw(page, answer)
            with binary_output(self.report, filter(None, self.inputs)) as stream:
                stream.write(page.html_bytes())
        for warning in answer.warnings:
            warn(warning)
        text = text_table(rows, left=2)
        click.echo(json.dumps({"determined": True, **record}, indent=2) if self.as_json else text)
