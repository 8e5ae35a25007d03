"""`airtruth compare`: our attitude against an IMU's or another system's."""

from typing import Any

import click

from airtruth.cli.options import Between, rig_option

from .motion_options import Printer, result_options, table_options, up_option


@click.command(context_settings={"show_default": True})
@click.argument("log_path", metavar="ATTITUDE.csv")
@click.argument("other_path", metavar="OTHER.csv")
@table_options
@up_option
@click.option("--offset-s", type=Between(-1e12, 1e12), help="Roughly, its clock less ours.")
@click.option(
    "--within-s",
    type=Between(0, 1e9),
    default=0.5,
    help="How far --offset-s may be wrong; 0 holds it.",
)
@rig_option("Take our vertical from this rig's level.")
@result_options
def compare(
    log_path: str,
    other_path: str,
    rig_path: str | None,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare our attitude with an IMU's, a gyro's or another system's.

    Finds the offset between the clocks, the other's mounting on the platform and its world frame,
    then gives the difference that is left. Turn the platform unevenly, about two axes or more.
    The options that say how to read a table are for OTHER.csv.
    """
    from airtruth.attitude.dynamics.comparison import compare
    from airtruth.attitude.dynamics.summary import comparison_rows

    inputs = [log_path, other_path, rig_path]
    printer = Printer(f"{log_path} against {other_path}", as_json, report, inputs)
    with printer.attempt("clock_offset_s", "mounting_wxyz"):
        answer = compare(log_path, other_path, rig=rig_path, **options)
    printer.give(answer, comparison_rows)
