"""`airtruth level`: the direction of gravity in N."""

from typing import Any

import click

from airtruth.cli.options import Between, output_option, rig_option

from .motion_options import Printer, log_options, result_options


@click.command(context_settings={"show_default": True})
@click.argument("log_path", metavar="ATTITUDE.csv")
@rig_option("Store the vertical in this rig, which made the log.")
@output_option("TOML", "Write the rig here, and leave RIG as it is.")
@click.option(
    "--body", "body_path", metavar="TOML", help="Use this inertia instead of fitting one."
)
@click.option("--pose", is_flag=True, help="Declare the platform level throughout the log.")
@click.option(
    "--pose-sigma-arcsec", type=Between(0, 36000), default=0.0, help="How level that pose is."
)
@log_options
@result_options
def level(
    log_path: str,
    rig_path: str | None,
    output: str | None,
    body_path: str | None,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the vertical, and store it in the rig.

    Give a log of the platform swinging freely as it turns, or of it held level with --pose.
    """
    from airtruth.attitude.dynamics.summary import level_rows
    from airtruth.attitude.dynamics.vertical import level
    from airtruth.attitude.rig.file import store_level
    from airtruth.files.console import tell
    from airtruth.files.output import check_output, is_standard_output

    if output and (not rig_path or is_standard_output(output)):
        raise click.UsageError("-o needs --rig, and the name of a file.")
    if options["pose_sigma_arcsec"] and not options["pose"]:
        raise click.UsageError("--pose-sigma-arcsec needs --pose.")
    if rig_path:
        check_output(output or rig_path, filter(None, [log_path, body_path]))
    inputs = [log_path, body_path, rig_path, output]
    printer = Printer(f"The vertical from {log_path}", as_json, report, inputs)
    with printer.attempt("up", "up_sigma_arcsec"):
        answer = level(log_path, rig_path, body=body_path, **options)
    if rig_path and answer.rig and answer.rig.level:
        store_level(rig_path, answer.rig.level, output or rig_path)
    printer.give(answer, level_rows)
    tell(f"Stored in {output or rig_path}." if rig_path else "Not stored: give --rig to keep it.")
