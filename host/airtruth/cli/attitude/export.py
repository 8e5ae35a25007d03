"""`airtruth export`: an attitude table for MATLAB, ROS 2 or a spreadsheet."""

from pathlib import Path
from typing import Any

import click

from airtruth.attitude.tables.derived import LEVEL, level_of, tell_level
from airtruth.cli.options import format_option, output_option
from airtruth.files.console import tell, warn
from airtruth.files.output import binary_output, check_output, is_standard_output, output_path

from .motion_options import table_options
from .output_options import level_rig_option, output_options, rig_for_level

FORMATS = ("csv", "mat", "mcap")


@click.command()
@click.argument("table")
@output_option(
    "FILE", "A .mat file, a ROS 2 bag (.mcap) or a .csv table. [default: CSV on standard output]"
)
@format_option(FORMATS)
@output_options
@level_rig_option
@table_options
def export(
    table: str,
    output: str | None,
    kind: str | None,
    rates: bool,
    euler: str | None,
    level: bool,
    rig_path: str | None,
    **options: Any,
) -> None:
    """Convert an attitude table for MATLAB or ROS 2, or add columns to it.

    TABLE comes from `airtruth track`, `airtruth stream` or another system.
    """
    from airtruth.attitude.export.recording import read_recording

    target = output or "-"
    kind = kind or ("csv" if is_standard_output(target) else Path(target).suffix[1:].lower())
    if kind not in FORMATS:
        raise click.BadParameter(
            "end the name with .mat, .mcap or .csv, or give --format.", param_hint="-o"
        )
    rig = rig_for_level(level, rig_path)
    vertical = level_of(rig, rig_path) if rig else None
    inputs = [table, *filter(None, [rig_path])]
    if not is_standard_output(target):
        check_output(target, inputs)

    recording = read_recording(table, **options)
    if rates:
        recording = recording.with_rates()
    if vertical and recording.reference_frame == LEVEL:
        warn(f"{table} is in a level frame already, and stays in it.")
    elif vertical:
        recording = recording.in_level(vertical)
        tell_level(vertical)
    if euler:
        recording = recording.with_euler(euler)

    if kind == "csv":
        from airtruth.attitude.export.table import write_table

        with binary_output(target, inputs) as stream:
            write_table(recording, stream)
    elif kind == "mat":
        from airtruth.attitude.export.matlab import write_matlab

        with output_path(target, inputs) as path:
            write_matlab(recording, path)
    else:
        from airtruth.attitude.export.ros_bag import write_bag

        with output_path(target, inputs) as path:
            write_bag(recording, path)

    summary = f"{len(recording.frame)} rows in frame {recording.reference_frame}: "
    summary += f"{recording.motion.ok.sum()} with an attitude"
    if recording.rates is not None:
        summary += f", {(recording.rates[:, 3] >= 0).sum()} with rates"
    tell(summary)
