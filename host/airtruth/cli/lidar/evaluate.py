"""`airtruth lidar evaluate`: how flat a parameter file makes a room, or how a device agrees."""

import json
from dataclasses import asdict
from typing import Any

import click
from click.core import ParameterSource

from airtruth.cli.options import baud_option, json_option, port_option, printed_output_option
from airtruth.files.output import check_outputs, text_output
from airtruth.files.table_writer import csv_line
from airtruth.lidar.sources.filters import ROOM_MIN_RANGE_M

from .options import floor_option, input_options


@click.command()
@click.argument("raws", metavar="RAW...", nargs=-1, required=True)
@click.option(
    "--params", metavar="TOML", help="The lidar.toml. [default with --port: the flashed one]"
)
@printed_output_option("CSV", "The table.", default="-")
@json_option
@click.option("--report", metavar="HTML", help="Also draw the planes and their residuals.")
@floor_option
@input_options(ROOM_MIN_RANGE_M)
@port_option("Compare a device's points with the host's instead.")
@baud_option
def evaluate(
    raws: tuple[str, ...],
    params: str | None,
    output: str,
    as_json: bool,
    report: str | None,
    floor: bool,
    port: str | None,
    baud: int | None,
    **options: Any,
) -> None:
    """Measure plane residuals by layer and tilt, or a device's agreement with the host."""
    check_outputs([output, report], [*raws, *options["poses"], *([params] if params else [])])
    if port:
        if report or floor:
            raise click.UsageError("--report and --floor are about planes, which --port skips.")
        from airtruth.lidar.sources.inputs import Inputs
        from airtruth.lidar.sources.on_device import agreement

        if (
            click.get_current_context().get_parameter_source("min_range_m")
            == ParameterSource.DEFAULT
        ):
            del options["min_range_m"]  # that default is for planes
        rows = [asdict(agreement(port, baud, params, Inputs(raws, **options)))]
    elif params:
        from airtruth import lidar

        table = lidar.evaluate(raws, params, floor=floor, report=report, **options)
        cells = zip(*(column.tolist() for column in table.values()), strict=True)
        rows = [dict(zip(table, row, strict=True)) for row in cells]
    else:
        raise click.UsageError("Give the LiDAR's parameters with --params lidar.toml.")
    with text_output(output) as stream:
        if as_json:
            stream.write(json.dumps(rows, indent=2) + "\n")
        else:
            stream.write(csv_line(rows[0]))
            stream.writelines(csv_line(map(_cell, row.values())) for row in rows)


def _cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
