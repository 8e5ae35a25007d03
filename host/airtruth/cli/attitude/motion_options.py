"""What `balance`, `inertia`, `level` and `compare` share: reading logs, and giving results."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from airtruth.arrays import Array
from airtruth.cli.options import Command
from airtruth.reporting.text import text_table
from airtruth_models.errors import AirtruthError

from .numbers import Between

if TYPE_CHECKING:
    from airtruth.attitude.dynamics.samples import Samples
    from airtruth.reporting.page import Page


AXES = click.Choice(["x", "y", "z", "-x", "-y", "-z"], case_sensitive=False)
TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
TIME_UNITS = click.Choice(list(TIME_UNITS_S))


def names(count: int) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """The callback of an option that lists columns."""

    def read(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        if text is None:
            return None
        found = [name.strip() for name in text.split(",")]
        if len(found) != count or len({name.lower() for name in found if name}) != count:
            raise click.BadParameter(f"name {count} different columns, with commas between them.")
        return found

    return read


def log_options(command: Command) -> Command:
    """The options that make a `Source`."""
    seconds = Between(0, 1e9)
    options = (
        click.option(
            "--columns",
            metavar="TIME,W,X,Y,Z",
            callback=names(5),
            help="The columns of another system's table.",
        ),
        click.option("--time-unit", type=TIME_UNITS, default="s", help="The unit of its times."),
        click.option("--up", type=AXES, default="z", help="The fixed axis that points roughly up."),
        click.option("--from-s", type=seconds, help="Begin this long after the first attitude."),
        click.option("--to-s", type=seconds, help="End this long after the first attitude."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def result_options(command: Command) -> Command:
    command = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")(
        command
    )
    return click.option("--report", metavar="HTML", help="Write a page with the plots.")(command)


def axis_vector(name: str) -> "Array":
    import numpy as np

    return np.asarray(np.eye(3)["xyz".index(name[-1])] * (-1 if name[0] == "-" else 1) + 0.0)


@dataclass
class Source:
    columns: Sequence[str] | None = None
    time_unit: str = "s"
    up: str = "z"
    from_s: float | None = None
    to_s: float | None = None
    # Whether the tables that were read are in L.
    levelled: bool | None = None

    def read(self, path: str, inverse: bool = False) -> "Samples":
        from airtruth.attitude.dynamics.samples import samples_of
        from airtruth.attitude.tables.motion import OUR_COLUMNS, read_motion
        from airtruth.files.table import Column
        from airtruth.files.table_header import ColumnError

        frame = Column("reference_frame", optional=True, text=True)
        try:
            motion = read_motion(
                path, self.columns or OUR_COLUMNS, [frame], TIME_UNITS_S[self.time_unit]
            ).valid()
        except ColumnError as error:
            raise AirtruthError(
                f"{error} Or name another system's columns with --columns TIME,W,X,Y,Z; there, "
                "X#1 is the first of several called X."
            ) from None
        frames = {name.upper() == "L" for name in motion.extra.get(frame.name, "N")}
        if len((frames | {self.levelled}) - {None}) > 1:
            raise AirtruthError(f"{path}: the logs mix the frames N and L. Give them all in one.")
        self.levelled = True in frames
        if inverse:
            motion.wxyz[:, 1:] *= -1
        elapsed_s = motion.time_s - motion.time_s[:1]
        last_s = math.inf if self.to_s is None else self.to_s
        return samples_of(motion.rows((elapsed_s >= (self.from_s or 0)) & (elapsed_s <= last_s)))

    def vertical(self, rig_path: str | None) -> "tuple[Array, float]":
        """Where up is in the tables that were read, and its sigma in radians."""
        import numpy as np

        from airtruth.attitude.dynamics.free_motion import UP_SIGMA_RAD
        from airtruth.attitude.rig.file import load_rig

        if rig_path is None:
            return axis_vector(self.up), UP_SIGMA_RAD
        level = load_rig(rig_path).level
        if level is None:
            raise AirtruthError(f"{rig_path}: has no [level]. Run `airtruth level`, or omit --rig.")
        up = axis_vector("z") if self.levelled else np.array(level.up) / math.hypot(*level.up)
        return up, math.radians(max(level.sigma_arcsec, 0.1) / 3600)


@dataclass(frozen=True)
class Answer:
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

    def give(
        self, record: dict[str, Any], rows: list[tuple[str, str]], draw: "Callable[[Page], None]"
    ) -> None:
        from airtruth.files.console import warn
        from airtruth.files.output import binary_output
        from airtruth.reporting.page import Page

        if self.report:
            page = Page(self.title)
            page.table(["Result", "Value, with 1 sigma"], rows)
            for warning in record["warnings"]:
                page.paragraph(f"Warning: {warning}")
            draw(page)
            with binary_output(self.report, filter(None, self.inputs)) as stream:
                stream.write(page.html_bytes())
        for warning in record["warnings"]:
            warn(warning)
        text = text_table(rows, left=2)
        click.echo(json.dumps({"determined": True, **record}, indent=2) if self.as_json else text)
