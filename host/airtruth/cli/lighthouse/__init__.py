"""`airtruth lighthouse`: track, calibrate and evaluate."""

import json
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import click

from airtruth.cli.options import link_options
from airtruth.files.console import progress, tell, warn
from airtruth.files.output import (
    binary_output,
    check_outputs,
    is_standard_output,
    text_output,
)
from airtruth.link import Link
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.system import MAX_STATIONS
from airtruth_models.lighthouse.wire import IMU

MAX_LOGS = 500
MAX_DISTANCE_M = 100.0
_MODEL_ROWS = 500

_Command = Callable[..., Any]

_ignore_option = click.option(
    "--ignore-station",
    "ignored",
    type=click.IntRange(0, MAX_STATIONS - 1),
    multiple=True,
    metavar="ID",
    help="Leave this station's sweeps out. May be repeated.",
)


def _config_option(required: bool) -> Callable[[_Command], _Command]:
    fallback = "" if required else " [default with --port: the one flashed]"
    about = f"The system configuration, as cflib saves it.{fallback}"
    return click.option("--config", "config_path", metavar="YAML", required=required, help=about)


def _port_options(about: str) -> Callable[[_Command], _Command]:
    """The link's usual options, with a --port that may be left out."""

    def add(command: _Command) -> _Command:
        command = link_options(command)
        port = next(p for p in vars(command)["__click_params__"] if p.name == "port")
        port.required, port.help = False, about
        return command

    return add


@click.group()
def lighthouse() -> None:
    """Pose from SteamVR base stations and a Crazyflie's Lighthouse deck."""


@lighthouse.command()
@click.argument("log_path", metavar="[LOG]", required=False)
@_config_option(required=False)
@click.option("-o", "--output", metavar="CSV", help="The pose table. [default: standard output]")
@click.option("--smooth", is_flag=True, help="Add a backward pass.")
@click.option("--no-imu", is_flag=True, help="Use the sweeps alone.")
@_ignore_option
@_port_options("Take live sweeps from this device in place of a LOG.")
def track(
    log_path: str | None,
    config_path: str | None,
    output: str | None,
    smooth: bool,
    no_imu: bool,
    ignored: tuple[int, ...],
    port: str | None,
    baud: int,
    timeout_s: float,
) -> None:
    """Turn sweeps into poses, 100 rows a second.

    LOG is the vehicle's binary SD-card log, or a CSV of sweeps.
    """
    from airtruth.lighthouse.config import load_config
    from airtruth.lighthouse.sources.log import read_log
    from airtruth.lighthouse.tracking.filtering import Tracking
    from airtruth.lighthouse.tracking.pose_table import HEADER, PoseWriter
    from airtruth_kernels.lighthouse import OK

    inputs, writer = [path for path in (log_path, config_path) if path], PoseWriter()
    if bool(log_path) == bool(port):
        raise click.UsageError("Give either a LOG or --port.")
    check_outputs([output], inputs)
    if port:
        from airtruth.lighthouse.tracking import remote
        from airtruth.link.outputs.table import live_table

        given = load_config(config_path) if config_path else None
        with Link(port, baud, timeout_s) as link, live_table(output, HEADER) as append:
            config = given or remote.flashed_config(link, port)
            config.need_poses()
            samples = link.samples(remote.KIND)
            skipped = {*ignored, *[IMU] * no_imu}
            writer.write(append, remote.live_rows(samples, config, smooth, skipped))
        tell(f"{samples.received} samples received, {samples.lost} lost.")
        if not writer.counts[OK]:
            warn(f"No row is ok. Check the generation (systemType) and poses in {config.path}.")
    elif log_path and config_path:
        config = load_config(config_path)
        tracking = Tracking(read_log(log_path).without(ignored), config, use_imu=not no_imu)
        with text_output(output, inputs) as table:
            table.write(HEADER)
            writer.write(table.write, tracking.rows(smooth))
        for advice in tracking.advice():
            warn(advice)
    else:
        raise click.UsageError("Give the system configuration with --config.")
    tell(writer.summary())


@lighthouse.command()
@click.argument("log_paths", metavar="LOG...", nargs=-1, required=True)
@_config_option(required=True)
@click.option(
    "-o", "--output", metavar="YAML", help="The new configuration. [default: standard output]"
)
@click.option(
    "--station-distance", metavar="A,B,METRES", help="The distance between two stations, by id."
)
@click.option(
    "--rest-distance",
    metavar="LOG_A,LOG_B,METRES",
    help="The distance between the deck's places in two resting logs.",
)
@click.option(
    "--keep-frame", is_flag=True, help="Keep the world frame of the configuration's old poses."
)
@click.option("--report", "report_path", metavar="HTML", help="Also write a page with a plot.")
@_ignore_option
def calibrate(
    log_paths: tuple[str, ...],
    config_path: str,
    output: str | None,
    station_distance: str | None,
    rest_distance: str | None,
    keep_frame: bool,
    report_path: str | None,
    ignored: tuple[int, ...],
) -> None:
    """Find the stations' poses from logs and one measured distance.

    Give resting logs, and at least one in which the deck moves widely. The configuration supplies
    only the generation and the factory calibration; it need hold no poses.
    """
    from airtruth.lighthouse import report
    from airtruth.lighthouse.config import config_text, load_config
    from airtruth.lighthouse.geometry import calibration
    from airtruth.lighthouse.sources.log import read_log
    from airtruth.lighthouse.sources.recording import interpret

    paths = list({os.path.realpath(path): path for path in log_paths}.values())
    if len(paths) > MAX_LOGS:
        raise click.UsageError(f"Give at most {MAX_LOGS} logs.")
    if station_distance is not None and rest_distance is None:
        ends, metres = _station_distance(station_distance)
    elif rest_distance is not None and station_distance is None:
        ends, metres = _rest_distance(rest_distance, paths)
    else:
        raise click.UsageError(
            "Give one measured distance, with either --station-distance or --rest-distance."
        )
    inputs = [*paths, config_path]
    check_outputs([output, report_path], inputs)
    config = load_config(config_path, with_poses=keep_frame)
    logs = (read_log(path).without(ignored) for path in progress(paths, len(paths), "log"))
    result = calibration.calibrate(
        [interpret(log, config) for log in logs],
        calibration.Distance(rest_distance is None, ends, metres),
        keep_frame,
    )
    text = report.calibration_text(result)
    with text_output(output, inputs) as stream:
        if report_path:
            with binary_output(report_path, inputs) as page:
                page.write(report.calibration_page(result))
        stream.write(config_text(result.config, text.replace("\n\n", "\n")))
    click.echo(text, err=is_standard_output(output))


@lighthouse.command()
@click.argument("log_path", metavar="[LOG]", required=False)
@_config_option(required=False)
@click.option("--truth", "truth_path", metavar="NPY", help="Motion capture of the same log.")
@click.option("-o", "--output", metavar="HTML", help="Also write a page with plots.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of text.")
@_ignore_option
@_port_options("Also have this device evaluate the model, and compare it with the host.")
def evaluate(
    log_path: str | None,
    config_path: str | None,
    truth_path: str | None,
    output: str | None,
    as_json: bool,
    ignored: tuple[int, ...],
    port: str | None,
    baud: int,
    timeout_s: float,
) -> None:
    """Check a configuration against a log, motion capture or a device."""
    from airtruth.lighthouse import report
    from airtruth.lighthouse.config import load_config
    from airtruth.lighthouse.sources.log import read_log
    from airtruth.lighthouse.tracking import evaluation, remote
    from airtruth.lighthouse.tracking.truth import read_truth

    if not log_path and (truth_path or output or not port):
        raise click.UsageError("Give a LOG. Only --port alone can do without one.")
    inputs = [path for path in (log_path, config_path, truth_path) if path]
    check_outputs([output], inputs)
    if config_path:
        config = load_config(config_path)
    elif port:
        with Link(port, baud, timeout_s) as link:
            config = remote.flashed_config(link, port)
    else:
        raise click.UsageError("Give the system configuration with --config.")
    config.need_poses()

    result, agreement = None, None
    if log_path:
        capture = read_truth(truth_path) if truth_path else None
        result = evaluation.evaluate(read_log(log_path).without(ignored), config, capture)
    if port:
        rows = remote.model_rows(config, _MODEL_ROWS, result.rows if result else None)
        with Link(port, baud, timeout_s) as link:
            agreement = remote.compare(link, port, config, rows)
        if not agreement.holds:
            raise AirtruthError(f"{port}: {agreement} Flash {config.path} to it again.")
    if result and output:
        with binary_output(output, inputs) as page:
            page.write(report.evaluation_page(result))

    if as_json:
        record = (result.record() if result else {}) | (
            {"device": vars(agreement)} if agreement else {}
        )
        text = json.dumps(record, indent=2)
    else:
        parts = [report.evaluation_text(result)] if result else []
        text = "\n\n".join(parts + [str(agreement)] * bool(agreement))
    click.echo(text, err=bool(output) and is_standard_output(output))


def _split_distance(text: str, option: str, example: str) -> tuple[str, float]:
    ends, _, figure = text.rpartition(",")
    try:
        metres = float(figure.strip().removesuffix("m"))
    except ValueError:
        metres = math.nan
    if "," not in ends or not 0 < metres < MAX_DISTANCE_M:
        raise click.BadParameter(
            f"give both ends and a distance in metres, below {MAX_DISTANCE_M:g}: {example}.",
            param_hint=option,
        )
    return ends, metres


def _station_distance(text: str) -> tuple[tuple[int, int], float]:
    option, example = "--station-distance", "0,1,4.15"
    ends, metres = _split_distance(text, option, example)
    first, _, second = (part.strip() for part in ends.partition(","))
    if first == second or not {first, second} <= set(map(str, range(MAX_STATIONS))):
        raise click.BadParameter(
            f"give two different ids from 0 to {MAX_STATIONS - 1}, and a decimal point: {example}.",
            param_hint=option,
        )
    return (int(first), int(second)), metres


def _rest_distance(text: str, paths: list[str]) -> tuple[tuple[int, int], float]:
    """The ends are places in `paths`, to which a log named only here is added."""
    option = "--rest-distance"
    ends, metres = _split_distance(text, option, "log00,log01,2.09")
    # A file's name may hold commas too.
    splits = [(ends[:i], ends[i + 1 :]) for i, mark in enumerate(ends) if mark == ","]
    for names in splits:
        first, second = (_find_log(name, paths) or _find_log(name.strip(), paths) for name in names)
        if first and second:
            if first == second:
                raise click.BadParameter("give two different logs.", param_hint=option)
            paths += [path for path in (first, second) if path not in paths]
            return (paths.index(first), paths.index(second)), metres
    unknown = next(name for name in splits[0] if not _find_log(name, paths))
    raise click.BadParameter(
        f"{unknown} names no one log. Give its path, and the distance with a decimal point.",
        param_hint=option,
    )


def _find_log(name: str, paths: Sequence[str]) -> str | None:
    """By its path, or by an ending that only one of `paths` has."""
    name = os.path.expanduser(name)
    same = [path for path in paths if os.path.realpath(path) == os.path.realpath(name)]
    alike = [path for path in paths if path.endswith(os.sep + name)]
    if same or os.path.isfile(name):
        return [*same, name][0]
    return alike[0] if len(alike) == 1 else None
