"""`airtruth balance`: the centre of mass from free motion."""

from typing import Any

import click

from airtruth.cli.options import rig_option

from .motion_options import Printer, log_options, result_options, wheel_columns_option


@click.command(context_settings={"show_default": True})
@click.argument("log_path", metavar="ATTITUDE.csv")
@click.option(
    "--body", "body_path", metavar="TOML", required=True, help="Mass, inertia and balance masses."
)
@rig_option("Take the vertical from this rig's level.")
@click.option(
    "--wheels", metavar="CSV", help="The wheels' changing momentum, if it is not in the log."
)
@wheel_columns_option
@log_options
@result_options
def balance(
    log_path: str,
    body_path: str,
    rig_path: str | None,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the centre of mass from a log of free motion.

    Gives its offset from the pivot in B, and how far to move each balance mass. Tilt the platform
    by a few degrees, let go with a slow turn, and record for a minute.
    """
    from airtruth.attitude.dynamics.balance import balance
    from airtruth.attitude.dynamics.summary import balance_rows

    inputs = [log_path, body_path, rig_path, options["wheels"]]
    printer = Printer(f"Balance from {log_path}", as_json, report, inputs)
    with printer.attempt("com_offset_m", "com_offset_sigma_m"):
        answer = balance(log_path, body_path, rig=rig_path, **options)
    printer.give(answer, balance_rows)
