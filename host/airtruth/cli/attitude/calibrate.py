"""`airtruth calibrate`: a rough rig and a recording to a calibrated rig."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import click
import numpy as np
from click.core import ParameterSource
from numpy.typing import NDArray

from airtruth.attitude.calibration import DEFAULT_VIEWS
from airtruth.attitude.rig.description import BOARD_MODES, METHODS, Rig
from airtruth.attitude.rig.file import load_rig, rig_text
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.files.console import progress, tell, warn
from airtruth.files.output import is_standard_output, text_output
from airtruth.files.text import PathLike
from airtruth.link import Link
from airtruth_device.ports import DEFAULT_BAUD
from airtruth_kernels.detector import Detector
from airtruth_models.errors import AirtruthError

DEFAULT_DURATION_S = 180


@click.command()
@click.argument("rig_path", metavar="RIG")
@click.argument("frames", required=False)
@click.option(
    "-o",
    "--output",
    metavar="TOML",
    help="The calibrated rig. The report and the spots go beside it. "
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
@click.option("--port", metavar="PORT", help="Record from this device, and flash the result to it.")
@click.option(
    "--baud",
    type=click.IntRange(50, 100_000_000),
    metavar="N",
    help=f"With --port: the serial rate. [default: {DEFAULT_BAUD}]",
)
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
    port: str | None,
    baud: int | None,
    views: int | None,
    duration_s: int | None,
    no_flash: bool,
) -> None:
    """Calibrate a rig from a recording of the platform being waved about.

    RIG is a rig file with data-sheet and ruler values, or an earlier calibration. FRAMES is a
    folder of images, a .npy stack or a spots table. With --port in its place, a device records.
    """
    if (frames is None) == (port is None):
        raise click.UsageError("Give either FRAMES or --port.")
    if port is None and (baud or views or duration_s or no_flash):
        raise click.UsageError("--baud, --views, --duration and --no-flash need --port.")
    chosen = click.get_current_context().get_parameter_source("method") != ParameterSource.DEFAULT
    if pivot_only and (chosen or boards or report):
        raise click.UsageError("--method, --boards and --report do not go with --pivot-only.")
    # Late, because `airtruth --help` imports every command.
    from airtruth.attitude.calibration.outputs import Outputs

    rig, baud = load_rig(rig_path), baud or DEFAULT_BAUD
    output = output or (f"{os.path.splitext(rig_path)[0]}-calibrated.toml" if port else "-")
    size = (rig.camera.width_px, rig.camera.height_px)
    images = Images(frames, size) if frames is not None and holds_images(frames) else None
    inputs = [rig_path, *(images.files if images else filter(None, [frames]))]
    (Outputs(output, None, None) if pivot_only else Outputs.beside(output, report=report)).check(
        inputs
    )
    spots: Iterable[NDArray[Any]]
    if port is not None:
        record = _any_frames if pivot_only else _varied_views
        with Link(port, baud) as link:
            _check_camera(rig, link, port)
            spots = record(rig, link, views or DEFAULT_VIEWS, duration_s or DEFAULT_DURATION_S)
    else:
        spots = _detected(rig, images) if images else _listed(str(frames))

    if pivot_only:
        rig = _move_pivot(rig, spots, output)
    else:
        rig = _calibrate_all(rig, spots, method, boards, output, report, inputs)
    if port is not None and not no_flash:
        _flash(rig, output, port, baud)


def _calibrate_all(
    rig: Rig,
    spots: Iterable[NDArray[Any]],
    method: str,
    boards: str | None,
    output: str,
    report: str | None,
    inputs: Sequence[PathLike],
) -> Rig:
    from airtruth.attitude.calibration import pipeline
    from airtruth.attitude.calibration.outputs import write_result

    coplanar = None if boards is None else boards == "coplanar"
    result = pipeline.calibrate(rig, spots, method, coplanar)
    written = ", ".join(map(str, write_result(result, output, inputs, report)))
    if not result.passed:
        raise AirtruthError(
            f"{result.problem} No rig was written{f'; see {written}' if written else ''}."
        )
    for warning in result.warnings:
        warn(warning)
    tell(result.summary())
    if written:
        tell(f"Wrote {written}")
    return result.rig


def _move_pivot(rig: Rig, spots: Iterable[NDArray[Any]], output: str) -> Rig:
    from airtruth.attitude.calibration.errors import PoorDataError
    from airtruth.attitude.calibration.pivot import recalibrate_pivot

    try:
        moved = recalibrate_pivot(rig, spots)
    except PoorDataError as error:
        raise AirtruthError(f"{error} No rig was written.") from error
    with text_output(output) as text:
        text.write(rig_text(moved.rig))
    for warning in moved.warnings():
        warn(warning)
    tell(moved.summary())
    if not is_standard_output(output):
        tell(f"Wrote {output}")
    return moved.rig


def _check_camera(rig: Rig, link: Link, port: str) -> None:
    seen = link.connection.status().get("camera")
    if seen is None:
        raise AirtruthError(f"{port}: the device has no camera. Start it with --camera.")
    size = (rig.camera.width_px, rig.camera.height_px)
    if seen.get("width_px") and (seen["width_px"], seen["height_px"]) != size:
        raise AirtruthError(
            f"wrong camera: the rig's is {size[0]} by {size[1]} pixels, but the device's is "
            f"{seen['width_px']} by {seen['height_px']}. Correct the rig's [camera] table."
        )


def _varied_views(rig: Rig, link: Link, views: int, duration_s: float) -> list[NDArray[Any]]:
    from airtruth.attitude.calibration.live import Collector

    collector = Collector(rig, views)
    tell("Turn the platform right round and tilt it every way, slowly. Ctrl-C stops early.")
    with _keeping(collector.views):
        frames = (frame.xy_px for frame in link.spots(detector=rig.detector))
        collector.collect(frames, lru_cache(1)(tell), duration_s)  # tells only of changes
    return collector.views


def _any_frames(rig: Rig, link: Link, count: int, duration_s: float) -> list[NDArray[Any]]:
    frames: list[NDArray[Any]] = []
    tell(f"Recording {count} frames. Turning and tilting the platform gives a better pivot.")
    end_s = time.monotonic() + duration_s
    with _keeping(frames):
        for frame in link.spots(detector=rig.detector):
            frames.append(frame.xy_px)
            if len(frames) == count or time.monotonic() > end_s:
                break
    return frames


@contextmanager
def _keeping(views: Sequence[object]) -> Iterator[None]:
    """Lets a recording that is cut short be used, if it is long enough."""
    from airtruth.attitude.calibration.verdict import MIN_FRAMES

    try:
        yield
    except (KeyboardInterrupt, AirtruthError) as error:
        if len(views) < MIN_FRAMES:
            raise
        if isinstance(error, AirtruthError):
            warn(f"the recording ended early. {error}")
        tell(f"Calibrating from the {len(views)} views so far. Ctrl-C abandons it.")


def _flash(rig: Rig, path: str, port: str, baud: int) -> None:
    try:
        with Link(port, baud) as link:
            link.flash_rig(rig.model(), os.path.basename(path))
    except AirtruthError as error:
        raise AirtruthError(
            f"{error} The rig is saved but not flashed: run `airtruth flash` on {path}."
        ) from error
    tell("Flashed the rig to the device, and read it back.")


def _detected(rig: Rig, images: Images) -> Iterator[NDArray[Any]]:
    detector = Detector(rig.detector)
    for frame in progress(images, images.count):
        if frame.pixels is None:
            yield NO_SPOTS
        else:
            spots = detector.detect(frame.pixels).spots
            yield np.column_stack([spots["x_px"], spots["y_px"]])


def _listed(path: str) -> Iterator[NDArray[Any]]:
    table = SpotsTable(path, DEFAULT_RATE_HZ)
    return (frame.xy_px for frame in progress(table, table.count))
