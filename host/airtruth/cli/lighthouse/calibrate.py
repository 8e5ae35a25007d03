"""`airtruth lighthouse calibrate`."""

import math
import os
from collections.abc import Sequence

import click

from airtruth.cli.options import printed_output_option
from airtruth.files.output import binary_output, check_outputs, is_standard_output, text_output
from airtruth_models.lighthouse.system import MAX_STATIONS

from . import options


@click.command()
@click.argument("log_paths", metavar="LOG...", nargs=-1, required=True)
@options.config_option
@printed_output_option("YAML", "The new configuration.")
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
@options.ignore_option
@options.sensors_option
def calibrate(
    log_paths: tuple[str, ...],
    config_path: str | None,
    output: str | None,
    station_distance: str | None,
    rest_distance: str | None,
    keep_frame: bool,
    report_path: str | None,
    ignored: tuple[int, ...],
    sensors_path: str | None,
) -> None:
    """Find the stations' poses from logs and one measured distance.

    In at least one log the deck should move widely. The configuration supplies only the generation
    and the factory calibration, and files of the deck's bytes need none.
    """
    from airtruth import lighthouse
    from airtruth.lighthouse import presentation
    from airtruth.lighthouse.config import config_text

    if (station_distance is None) == (rest_distance is None):
        raise click.UsageError(
            "Give one measured distance, with either --station-distance or --rest-distance."
        )
    rests = None if rest_distance is None else _rest_distance(rest_distance, log_paths)
    ends = rests[:2] if rests else ()
    inputs = [path for path in (*log_paths, *ends, config_path, sensors_path) if path]
    check_outputs([output, report_path], inputs)
    result = lighthouse.calibrate(
        log_paths,
        config_path,
        station_distance=None if station_distance is None else _station_distance(station_distance),
        rest_distance=rests,
        keep_frame=keep_frame,
        ignore_stations=ignored,
        sensors=sensors_path,
    )
    text = presentation.calibration_text(result)
    with text_output(output, inputs) as stream:
        if report_path:
            with binary_output(report_path, inputs) as page:
                page.write(presentation.calibration_page(result))
        stream.write(config_text(result.config, text.replace("\n\n", "\n")))
    click.echo(text, err=is_standard_output(output))


def _split_distance(text: str, option: str, example: str) -> tuple[str, float]:
    ends, _, figure = text.rpartition(",")
    try:
        metres = float(figure.strip().removesuffix("m"))
    except ValueError:
        metres = math.nan
    if "," not in ends or not metres > 0:
        raise click.BadParameter(
            f"give both ends and a distance in metres: {example}.", param_hint=option
        )
    return ends, metres


def _station_distance(text: str) -> tuple[int, int, float]:
    option, example = "--station-distance", "0,1,4.15"
    ends, metres = _split_distance(text, option, example)
    first, _, second = (part.strip() for part in ends.partition(","))
    if first == second or not {first, second} <= set(map(str, range(MAX_STATIONS))):
        raise click.BadParameter(
            f"give two different ids from 0 to {MAX_STATIONS - 1}, and a decimal point: {example}.",
            param_hint=option,
        )
    return int(first), int(second), metres


def _rest_distance(text: str, paths: Sequence[str]) -> tuple[str, str, float]:
    option = "--rest-distance"
    ends, metres = _split_distance(text, option, "log00,log01,2.09")
    # A file's name may hold commas too.
    splits = [(ends[:i], ends[i + 1 :]) for i, mark in enumerate(ends) if mark == ","]
    for names in splits:
        first, second = (_find_log(name, paths) or _find_log(name.strip(), paths) for name in names)
        if first and second:
            return first, second, metres
    unknown = next(name for name in splits[0] if not _find_log(name, paths))
    raise click.BadParameter(
        f"{unknown} names no one log. Give its path, and the distance with a decimal point.",
        param_hint=option,
    )


def _find_log(name: str, paths: Sequence[str]) -> str | None:
    """By its path, or by an ending that only one of `paths` has."""
    name = os.path.expanduser(name)
    same = [path for path in paths if os.path.realpath(path) == os.path.realpath(name)]
    alike = sorted({path for path in paths if path.endswith(os.sep + name)})
    if same or os.path.isfile(name):
        return [*same, name][0]
    return alike[0] if len(alike) == 1 else None
