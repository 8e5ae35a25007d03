"""`airtruth calibrate`: a rough rig and a recording to a calibrated rig."""

import os
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from airtruth.attitude.calibration import DEFAULT_VIEWS
from airtruth.attitude.rig.description import BOARD_MODES, METHODS, Rig
from airtruth.cli.options import baud_option, output_option, port_option, rate_option
from airtruth.files.console import tell, warn
from airtruth_models.errors import AirtruthError

if TYPE_CHECKING:
    from airtruth.attitude.calibration.recording import Recording

DEFAULT_DURATION_S = 180


@click.command()
@click.argument("rig_path", metavar="RIG")
@click.argument("frames", required=False)
@output_option(
    "TOML",
    "The calibrated rig. The report and the spots go beside it. "
    "[default: standard output, or RIG-calibrated.toml with --port]",
)
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default=METHODS[0],
    show_default=True,
    help="refined also fits each LED's position; paper is the estimate of Ornati et al.",
)
@click.option(
    "--boards",
    type=click.Choice(BOARD_MODES, case_sensitive=False),
    help="Whether the boards stay in the first one's plane. [default: coplanar if RIG's are]",
)
@click.option(
    "--pivot-only",
    is_flag=True,
    help="After the camera has moved: find the pivot again, and keep the rest of RIG.",
)
@click.option("--report", metavar="HTML", help="Another place for the report.")
@rate_option(
    "Frames a second, if FRAMES has no times. Only a rolling shutter needs it. [default: 55]"
)
@port_option("Record from this device, and flash the result to it.")
@baud_option
@click.option(
    "--views",
    type=click.IntRange(20, 2500),
    metavar="N",
    help=f"With --port: how many different attitudes to record, or frames with --pivot-only. "
    f"[default: {DEFAULT_VIEWS}]",
)
@click.option(
    "--duration",
    "duration_s",
    type=click.IntRange(1, 86_400),
    metavar="SECONDS",
    help=f"With --port: the longest time to record. [default: {DEFAULT_DURATION_S}]",
)
@click.option("--no-flash", is_flag=True, help="With --port: leave the device's rig as it is.")
def calibrate(
    rig_path: str,
    frames: str | None,
    output: str | None,
    method: str,
    boards: str | None,
    pivot_only: bool,
    report: str | None,
    rate_hz: float | None,
    port: str | None,
    baud: int | None,
    views: int | None,
    duration_s: int | None,
    no_flash: bool,
) -> None:
    """Calibrate a rig from a recording of the platform being waved about.

    RIG is a rig file with data-sheet and ruler values, or an earlier calibration. FRAMES is a
    folder of images, a video, a .npy stack or a spots table. With --port instead, a device records.
    """
    if (frames is None) == (port is None):
        raise click.UsageError("Give either FRAMES or --port.")
    if port is None and (baud or views or duration_s or no_flash):
        raise click.UsageError("--baud, --views, --duration and --no-flash need --port.")
    chosen = click.get_current_context().get_parameter_source("method") != ParameterSource.DEFAULT
    if pivot_only and (chosen or boards or report):
        raise click.UsageError("--method, --boards and --report do not go with --pivot-only.")
    if port is not None and rate_hz:
        raise click.UsageError("--rate does not go with --port: a device's frames have times.")
    from airtruth.attitude.calibration.device import record_from_device
    from airtruth.attitude.calibration.outputs import Outputs
    from airtruth.attitude.calibration.recording import read_recording
    from airtruth.attitude.rig.file import load_rig

    rig = load_rig(rig_path)
    output = output or (f"{os.path.splitext(rig_path)[0]}-calibrated.toml" if port else "-")
    outputs = Outputs(output, None, None) if pivot_only else Outputs.beside(output, report=report)
    outputs.check([rig_path, *filter(None, [frames])])
    if port is None:
        recording = read_recording(rig, str(frames), rate_hz)
    else:
        limits = views or DEFAULT_VIEWS, duration_s or DEFAULT_DURATION_S
        rig, recording = record_from_device(rig, port, baud, *limits, varied=not pivot_only)
    recording.files.append(rig_path)
    outputs.check(recording.files)

    if pivot_only:
        rig = _move_pivot(rig, recording, output)
    else:
        rig = _calibrate_all(rig, recording, method, boards, output, report)
    if port is not None and not no_flash:
        _flash(rig, output, port, baud)


def _calibrate_all(
    rig: Rig,
    recording: "Recording",
    method: str,
    boards: str | None,
    output: str,
    report: str | None,
) -> Rig:
    from airtruth.attitude.calibration import api
    from airtruth.attitude.calibration.result import CalibrationError

    try:
        result = api.calibrate(rig, recording, method=method, boards=boards)
    except CalibrationError as error:
        written = ", ".join(map(str, error.result.save(output, report)))
        see = f"; see {written}" if written else ""
        raise AirtruthError(f"{error} No rig was written{see}.") from error
    written = ", ".join(map(str, result.save(output, report)))
    _tell_outcome(result.warnings, result.summary(), written)
    return result.rig


def _move_pivot(rig: Rig, recording: "Recording", output: str) -> Rig:
    from airtruth.attitude.calibration.api import calibrate_pivot
    from airtruth.attitude.rig.file import save_rig
    from airtruth.files.output import is_standard_output

    try:
        moved = calibrate_pivot(rig, recording)
    except AirtruthError as error:
        raise AirtruthError(f"{error} No rig was written.") from error
    save_rig(moved.rig, output)
    _tell_outcome(moved.warnings, moved.summary(), "" if is_standard_output(output) else output)
    return moved.rig


def _tell_outcome(warnings: list[str], summary: str, written: str) -> None:
    for warning in warnings:
        warn(warning)
    tell(summary)
    if written:
        tell(f"Wrote {written}")


def _flash(rig: Rig, path: str, port: str, baud: int | None) -> None:
    from airtruth.link import Link

    try:
        with Link(port, baud) as link:
            link.flash_rig(rig.model(), os.path.basename(path))
    except AirtruthError as error:
        raise AirtruthError(
            f"{error} The rig is saved but not flashed: run `airtruth flash` on {path}."
        ) from error
    tell("Flashed the rig to the device, and read it back.")
