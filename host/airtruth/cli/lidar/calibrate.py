"""`airtruth lidar calibrate`: scans of a room to a calibrated lidar.toml."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from airtruth.arrays import Flags
from airtruth.files.console import tell, warn
from airtruth.files.output import (
    binary_output,
    check_output,
    check_outputs,
    is_standard_output,
    text_output,
)
from airtruth.files.toml import suggestion
from airtruth.lidar.calibration.parameters import parameters_of
from airtruth.lidar.mount_file import NUMBER_KEYS, load_mount
from airtruth.lidar.sources.inputs import room_returns
from airtruth_models.lidar.mount import Mount

from .options import ROOM_MIN_RANGE_M, filter_of, floor_option, input_options


@click.command()
@click.argument("raws", metavar="RAW...", nargs=-1, required=True)
@click.option("--params", required=True, metavar="TOML", help="The lidar.toml to start from.")
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="TOML",
    help="The calibrated file. [default: standard output]",
)
@click.option(
    "--report", metavar="HTML", help="The report. [default: the output's name with .html]"
)
@floor_option
@click.option(
    "--hold", multiple=True, metavar="LIST", help="Keep these as given, such as l2_m,lo_m[2]."
)
@input_options(ROOM_MIN_RANGE_M)
def calibrate(
    raws: tuple[str, ...],
    params: str,
    output: str,
    report: str | None,
    floor: bool,
    hold: tuple[str, ...],
    poses: tuple[str, ...],
    **filters: Any,
) -> None:
    """Find the mount's parameters from scans of a room.

    Scan the same walls and floor from several stops with different headings. What the scans cannot
    determine keeps its given value, and is named.
    """
    from airtruth.lidar.calibration import pipeline as calibration
    from airtruth.lidar.calibration.findings import (
        calibrated_text,
        cautions,
        findings_of,
        held_groups,
    )
    from airtruth.lidar.calibration.report import calibration_page, headline, parameter_row

    keep, given = filter_of(**filters), load_mount(params)
    allowed, sources = _allowed(given, hold), [*raws, *poses, params]
    if not is_standard_output(output):
        check_output(output, sources)
        if not report and (Path(output).is_file() or not Path(output).exists()):
            report = str(Path(output).with_suffix(".html"))
    if report:
        check_output(report, sources)
        check_outputs([output, report])

    returns = room_returns(raws, poses, len(given.layer_angles_rad), keep)
    result = calibration.calibrate(given, returns, floor, allowed)
    findings = findings_of(result)
    if report:
        title = f"LiDAR calibration from {Path(raws[0]).name}" + " and others" * (len(raws) > 1)
        with binary_output(report, sources) as page:
            page.write(calibration_page(title, result, findings).html_bytes())
    with text_output(output, sources) as stream:
        stream.write(calibrated_text(result, findings))

    tell(headline(result, findings))
    for finding in findings:
        if not finding.held:
            tell("  {:22}{:>14} -> {:>14} +- {}".format(*parameter_row(finding)))
    for why, names in held_groups(findings).items():
        tell(f"Held {names}: {why}")
    for caution in cautions(result):
        warn(caution)
    if report:
        tell(f"Report: {report}")


def _allowed(mount: Mount, hold: tuple[str, ...]) -> Flags:
    parameters = parameters_of(mount)
    words = set(",".join(hold).lower().replace(",", " ").split())
    if unknown := sorted(words - {*NUMBER_KEYS, *(p.name for p in parameters)}):
        problem = f"{unknown[0]!r} is no parameter. {suggestion(unknown[0], NUMBER_KEYS)}"
        raise click.BadParameter(problem, param_hint="--hold")
    return np.array([not {p.key, p.name} & words for p in parameters])
