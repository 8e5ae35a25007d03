"""`airtruth inertia`: the inertia tensor from known wheel momentum or a known shift of mass."""

from collections.abc import Sequence
from typing import Any

import click

from airtruth.cli.options import Between, rig_option

from .motion_options import Printer, log_options, result_options, wheel_columns_option


def _moves(ctx: click.Context, param: click.Parameter, texts: Sequence[str]) -> Any:
    def one(text: str) -> dict[str, float]:
        items = [item.rpartition("=") for item in text.split(",")]
        moves_m = {n.strip(): Between(-2, 2).convert(value, param, ctx) for n, _, value in items}
        if "" in moves_m or len(moves_m) < len(items):
            raise click.BadParameter("name each mass once, with metres, as in x=0.02,z=-0.01.")
        return moves_m

    return [one(text) for text in texts]


@click.command(context_settings={"show_default": True})
@click.argument("log_paths", metavar="ATTITUDE.csv...", nargs=-1, required=True)
@click.option("--body", "body_path", metavar="TOML", required=True, help="Mass and balance masses.")
@click.option(
    "--move",
    "moves_m",
    metavar="NAME=METRES,...",
    multiple=True,
    callback=_moves,
    help="How far masses are from where they were in the first log; once for each later log.",
)
@click.option(
    "--wheels",
    "wheel_paths",
    metavar="CSV",
    multiple=True,
    help="The wheels' momentum on the log's clock, if it is not in the log; once for each log.",
)
@wheel_columns_option
@rig_option("Take the vertical from this rig's level.")
@log_options
@result_options
def inertia(
    log_paths: Sequence[str],
    body_path: str,
    moves_m: Sequence[dict[str, float]],
    wheel_paths: Sequence[str],
    rig_path: str | None,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the inertia tensor about the pivot.

    Needs something of known size: the momentum of reaction wheels during a log, or a balance mass
    moved between two logs of free motion.
    """
    from airtruth.attitude.dynamics.inertia import inertia
    from airtruth.attitude.dynamics.summary import inertia_rows

    if moves_m and len(moves_m) != len(log_paths) - 1:
        raise click.UsageError("Give --move once for each log after the first.")
    if wheel_paths and len(wheel_paths) != len(log_paths):
        raise click.UsageError("Give --wheels once for each log.")
    inputs = [*log_paths, *wheel_paths, body_path, rig_path]
    printer = Printer(f"Inertia from {', '.join(log_paths)}", as_json, report, inputs)
    with printer.attempt("inertia_kg_m2", "inertia_sigma_kg_m2"):
        answer = inertia(
            log_paths, body_path, moves_m=moves_m, wheels=wheel_paths, rig=rig_path, **options
        )
    printer.give(answer, inertia_rows)
