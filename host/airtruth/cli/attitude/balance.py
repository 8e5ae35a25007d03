"""`airtruth balance`: the centre of mass from free motion."""

from typing import Any

import click

from .motion_options import Answer, Source, log_options, result_options


@click.command(context_settings={"show_default": True})
@click.argument("log_path", metavar="ATTITUDE.csv")
@click.option(
    "--body", "body_path", metavar="TOML", required=True, help="Mass, inertia and balance masses."
)
@click.option("--rig", "rig_path", metavar="RIG", help="Take the vertical from this rig's level.")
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
    from airtruth.attitude.dynamics.balance import find_balance
    from airtruth.attitude.dynamics.body import load_body
    from airtruth.attitude.dynamics.report import draw_fit
    from airtruth.attitude.dynamics.summary import balance_rows

    body, source = load_body(body_path), Source(**options)
    answer = Answer(f"Balance from {log_path}", as_json, report, [log_path, body_path, rig_path])
    with answer.attempt("com_offset_m", "com_offset_sigma_m"):
        samples = source.read(log_path)
        record, result = find_balance(samples, body, *source.vertical(rig_path))
    answer.give(record, balance_rows(record), lambda page: draw_fit(page, result))
