"""`airtruth compare`: our attitude against an IMU's or another system's."""

from collections.abc import Sequence

import click

from .motion_options import AXES, TIME_UNITS, Answer, Source, axis_vector, names, result_options
from .numbers import Between


@click.command(context_settings={"show_default": True})
@click.argument("log_path", metavar="ATTITUDE.csv")
@click.argument("other_path", metavar="OTHER.csv")
@click.option(
    "--columns",
    metavar="TIME,W,X,Y,Z",
    callback=names(5),
    help="The other table's columns, if they are not ours.",
)
@click.option("--time-unit", type=TIME_UNITS, default="s", help="The unit of its times.")
@click.option("--up", type=AXES, default="z", help="Its fixed axis that points up.")
@click.option("--inverse", is_flag=True, help="Its quaternions turn fixed vectors into the body.")
@click.option("--offset-s", type=Between(-1e12, 1e12), help="Roughly, its clock less ours.")
@click.option(
    "--within-s",
    type=Between(0, 1e9),
    default=0.5,
    help="How far --offset-s may be wrong; 0 holds it.",
)
@click.option("--rig", "rig_path", metavar="RIG", help="Take our vertical from this rig's level.")
@result_options
def compare(
    log_path: str,
    other_path: str,
    columns: Sequence[str] | None,
    time_unit: str,
    up: str,
    inverse: bool,
    offset_s: float | None,
    within_s: float,
    rig_path: str | None,
    report: str | None,
    as_json: bool,
) -> None:
    """Compare our attitude with an IMU's or another system's.

    Finds the offset between the clocks, the other's mounting on the platform and its world frame,
    then gives the difference that is left. Turn the platform unevenly, about two axes or more.
    """
    from airtruth.attitude.dynamics.comparison import compare_logs
    from airtruth.attitude.dynamics.report import draw_comparison
    from airtruth.attitude.dynamics.summary import comparison_rows

    answer = Answer(
        f"{log_path} against {other_path}", as_json, report, [log_path, other_path, rig_path]
    )
    with answer.attempt("clock_offset_s", "mounting_wxyz"):
        source = Source()
        ours, other = source.read(log_path), Source(columns, time_unit).read(other_path, inverse)
        our_up = source.vertical(rig_path)[0] if rig_path or source.levelled else None
        found = compare_logs(ours, other, our_up, axis_vector(up), offset_s, within_s)
    answer.give(
        found.record, comparison_rows(found.record), lambda page: draw_comparison(page, found)
    )
