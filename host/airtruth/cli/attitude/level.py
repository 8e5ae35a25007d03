"""`airtruth level`: the direction of gravity in N."""

import math
from typing import TYPE_CHECKING, Any

import click

from airtruth_models.errors import AirtruthError

from .motion_options import Answer, Source, axis_vector, log_options, result_options
from .numbers import Between

if TYPE_CHECKING:
    from airtruth.reporting.page import Page


@click.command(context_settings={"show_default": True})
@click.argument("log_path", metavar="ATTITUDE.csv")
@click.option(
    "--rig", "rig_path", metavar="RIG", help="Store the vertical in this rig, which made the log."
)
@click.option("-o", "--output", metavar="TOML", help="Write the rig here, and leave RIG as it is.")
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
    pose: bool,
    pose_sigma_arcsec: float,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the vertical, and store it in the rig.

    Give a log of the platform swinging freely as it turns, or of it held level with --pose.
    """
    from airtruth.attitude.dynamics.body import load_body
    from airtruth.attitude.dynamics.report import draw_fit
    from airtruth.attitude.dynamics.summary import level_rows
    from airtruth.attitude.dynamics.vertical import level_from_motion, level_from_pose
    from airtruth.attitude.rig.description import vector
    from airtruth.attitude.rig.file import load_rig, store_level
    from airtruth.attitude.rig.level import Level
    from airtruth.files.console import tell
    from airtruth.files.output import check_output, is_standard_output

    if output and (not rig_path or is_standard_output(output)):
        raise click.UsageError("-o needs --rig, and the name of a file.")
    if pose_sigma_arcsec and not pose:
        raise click.UsageError("--pose-sigma-arcsec needs --pose.")
    if rig_path:
        load_rig(rig_path)
        check_output(output or rig_path, filter(None, [log_path, body_path]))
    inertia = load_body(body_path, needs_inertia=False).inertia_kg_m2 if body_path else None
    source, result = Source(**options), None
    inputs = [log_path, body_path, rig_path, output]
    answer = Answer(f"The vertical from {log_path}", as_json, report, inputs)
    with answer.attempt("up", "up_sigma_arcsec"):
        samples, up = source.read(log_path), axis_vector(source.up)
        if rig_path and source.levelled:
            raise AirtruthError(
                f"{log_path}: is in the level frame already, and the rig needs the vertical in N. "
                "Record without --level, or omit --rig to check the level."
            )
        if pose:
            record = level_from_pose(samples, up, math.radians(pose_sigma_arcsec / 3600))
        else:
            record, result = level_from_motion(samples, up, inertia)

    def draw(page: "Page") -> None:
        if result:
            draw_fit(page, result)

    if rig_path:
        found = Level(vector(record["up"]), record["up_sigma_arcsec"], record["method"])
        store_level(rig_path, found, output or rig_path)
    answer.give(record, level_rows(record), draw)
    tell(f"Stored in {output or rig_path}." if rig_path else "Not stored: give --rig to keep it.")
