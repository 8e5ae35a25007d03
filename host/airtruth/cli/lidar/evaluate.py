"""`airtruth lidar evaluate`: how flat a parameter file makes a room, or how a device agrees."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from airtruth.files.console import progress, tell
from airtruth.files.output import (
    binary_output,
    check_output,
    check_outputs,
    is_standard_output,
    text_output,
)
from airtruth.files.table_writer import csv_line
from airtruth.lidar.mount_file import load_mount
from airtruth.lidar.sources.inputs import Filtered, Inputs, room_returns
from airtruth.lidar.sources.returns import Filter
from airtruth_models.errors import AirtruthError

from .options import (
    ROOM_MIN_RANGE_M,
    baud_option,
    filter_of,
    floor_option,
    input_options,
)


@click.command()
@click.argument("raws", metavar="RAW...", nargs=-1, required=True)
@click.option(
    "--params", metavar="TOML", help="The lidar.toml. [default with --port: the flashed one]"
)
@click.option(
    "-o", "--output", default="-", metavar="CSV", help="The table. [default: standard output]"
)
@click.option("--json", "as_json", is_flag=True, help="Write the table's rows as JSON.")
@click.option("--report", metavar="HTML", help="Also draw the planes and their residuals.")
@floor_option
@input_options(ROOM_MIN_RANGE_M)
@click.option("--port", metavar="PORT", help="Compare a device's points with the host's instead.")
@baud_option
def evaluate(
    raws: tuple[str, ...],
    params: str | None,
    output: str,
    as_json: bool,
    report: str | None,
    floor: bool,
    poses: tuple[str, ...],
    port: str | None,
    baud: int,
    **filters: Any,
) -> None:
    """Measure plane residuals by layer and tilt, or a device's agreement with the host."""
    if (
        port
        and click.get_current_context().get_parameter_source("min_range") == ParameterSource.DEFAULT
    ):
        filters["min_range"] = 0.0  # that default is for planes
    keep, sources = filter_of(**filters), [*raws, *poses, *([params] if params else [])]
    for path in (output, report):
        if path and not is_standard_output(path):
            check_output(path, sources)
    if port:
        if report or floor:
            raise click.UsageError("--report and --floor are about planes, which --port skips.")
        rows = [_on_device(port, baud, params, raws, poses, keep)]
    elif params:
        if report:
            check_outputs([output, report])
        rows = _on_planes(params, raws, poses, keep, floor, report)
    else:
        raise click.UsageError("Give the LiDAR's parameters with --params lidar.toml.")
    with text_output(output, sources) as stream:
        if as_json:
            stream.write(json.dumps(rows, indent=2) + "\n")
        else:
            stream.write(csv_line(rows[0]))
            stream.writelines(csv_line(map(_cell, row.values())) for row in rows)


def _cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)


def _on_planes(
    params: str,
    raws: tuple[str, ...],
    poses: tuple[str, ...],
    keep: Filter,
    floor: bool,
    report: str | None,
) -> list[dict[str, Any]]:
    from airtruth.lidar.calibration.pipeline import evaluate_planes
    from airtruth.lidar.calibration.report import evaluation_page
    from airtruth.lidar.calibration.residuals import residual_table

    mount = load_mount(params)
    returns = room_returns(raws, poses, len(mount.layer_angles_rad), keep)
    fit = evaluate_planes(mount, returns, floor)
    table = residual_table(fit)
    if report:
        with binary_output(report) as page:
            page.write(evaluation_page(f"Planes under {Path(params).name}", fit).html_bytes())
    tell(
        f"{table[0].points:,} of {len(returns):,} returns lie {table[0].rms_m * 1e3:.2f} mm RMS "
        f"from {len(fit.planes)} planes."
    )
    return [asdict(row) for row in table]


def _on_device(
    port: str,
    baud: int,
    params: str | None,
    raws: tuple[str, ...],
    poses: tuple[str, ...],
    keep: Filter,
) -> dict[str, Any]:
    from airtruth.lidar.sources.on_device import AGREEMENT_M, agreement, flashed_mount
    from airtruth.link import Link

    with Link(port, baud) as link:
        flashed = flashed_mount(link, port)
        mount = load_mount(params) if params else flashed
        if mount != flashed:
            raise AirtruthError(
                f"{port}: the device holds other LiDAR parameters than {params}. Flash that file, "
                "or leave --params out to use the device's."
            )
        chunks = Filtered(Inputs(raws, poses, len(mount.layer_angles_rad)), keep)
        found = agreement(link, mount, progress(chunks, unit="block"))
    figures = f"{found.points:,} points: {found.rms_m:.2g} m RMS, {found.max_m:.2g} m at worst"
    if not found.max_m <= AGREEMENT_M:
        raise AirtruthError(
            f"{port}: the device and the host disagree on {figures}. Check that the device runs "
            "this release, with 64-bit floats."
        )
    tell(f"The device and the host agree on {figures}.")
    return asdict(found)
