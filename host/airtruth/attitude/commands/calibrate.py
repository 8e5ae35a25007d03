"""`airtruth calibrate`: a rough rig and a recording to a calibrated rig."""

from collections.abc import Iterator
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from airtruth.attitude.attitude_table import DEFAULT_RATE_HZ
from airtruth.attitude.frames import Images, holds_images
from airtruth.attitude.rig import BOARD_MODES, METHODS, Rig
from airtruth.attitude.rig_file import load_rig
from airtruth.attitude.spots_table import NO_SPOTS, SpotsTable
from airtruth.files.console import progress, tell, warn
from airtruth_kernels.detector import Detector
from airtruth_models.errors import AirtruthError


@click.command()
@click.argument("rig_path", metavar="RIG")
@click.argument("frames")
@click.option(
    "-o",
    "--output",
    metavar="TOML",
    help="The calibrated rig. The report and the spots go beside it. [default: standard output]",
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
@click.option("--report", metavar="HTML", help="Another place for the report.")
def calibrate(
    rig_path: str,
    frames: str,
    output: str | None,
    method: str,
    boards: str | None,
    report: str | None,
) -> None:
    """Calibrate a rig from a recording of the platform being waved about.

    RIG is a rig file with data-sheet and ruler values, or an earlier calibration. FRAMES is a
    folder of images, a .npy stack or a spots table.
    """
    # Late, because `airtruth --help` imports every command.
    from airtruth.attitude.calibration import pipeline
    from airtruth.attitude.calibration.outputs import Outputs, write_result

    rig, output = load_rig(rig_path), output or "-"
    size = (rig.camera.width_px, rig.camera.height_px)
    images = Images(frames, size) if holds_images(frames) else None
    inputs = [rig_path, *(images.files if images else [frames])]
    Outputs.beside(output, report=report).check(inputs)
    spots = _detected(rig, images) if images else _listed(SpotsTable(frames, DEFAULT_RATE_HZ))

    result = pipeline.calibrate(
        rig, spots, method, None if boards is None else boards == "coplanar"
    )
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


def _detected(rig: Rig, images: Images) -> Iterator[NDArray[Any]]:
    detector = Detector(rig.detector)
    for frame in progress(images, images.count):
        if frame.pixels is None:
            yield NO_SPOTS
        else:
            spots = detector.detect(frame.pixels).spots
            yield np.column_stack([spots["x_px"], spots["y_px"]])


def _listed(table: SpotsTable) -> Iterator[NDArray[Any]]:
    return (frame.xy_px for frame in progress(table, table.count))
