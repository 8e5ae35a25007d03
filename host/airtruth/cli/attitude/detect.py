"""`airtruth detect`: frames to a spots table."""

import os
from collections import Counter

import click

from airtruth.attitude.rig.checks import MAX_COUNTS
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.spots import no_spots_line, spot_lines, spots_header
from airtruth.attitude.tables.statuses import OK, UNREADABLE, status_summary
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.files.console import progress, tell
from airtruth.files.images import FORMATS
from airtruth.files.output import text_output
from airtruth_kernels.detector import Detector
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import CENTROIDS, DetectorSettings


@click.command()
@click.argument("frames")
@click.option("-o", "--output", metavar="CSV", help="The spots table. [default: standard output]")
@click.option(
    "--rig", "rig_path", metavar="RIG", help="Use this rig's frame size and [detector] table."
)
@click.option(
    "--centroid",
    type=click.Choice(CENTROIDS, case_sensitive=False),
    help="windowed subtracts the background; squared weights by intensity squared. "
    "[default: the rig's, or windowed]",
)
@click.option(
    "--threshold",
    type=click.IntRange(0, MAX_COUNTS),
    metavar="COUNTS",
    help="A spot's pixels exceed this raw value; 0 finds it from each image. "
    "[default: the rig's, or 0]",
)
@click.option(
    "--overlay",
    metavar="PATH",
    help="Draw the spots: on the first frame if PATH is an image's name, on every frame if it is "
    "a folder.",
)
def detect(
    frames: str,
    output: str | None,
    rig_path: str | None,
    centroid: str | None,
    threshold: int | None,
    overlay: str | None,
) -> None:
    """Find the bright spots in frames.

    FRAMES is an image, a folder of images or a .npy stack.
    """
    rig = None if rig_path is None else load_rig(rig_path)
    settings = _settings(rig.detector if rig else DetectorSettings(), centroid, threshold)
    if not holds_images(frames):
        raise AirtruthError(
            f"{frames}: is not a {FORMATS} image, a folder of them or a .npy stack. "
            "A spots table goes straight to `airtruth track`."
        )
    images = Images(frames, (rig.camera.width_px, rig.camera.height_px) if rig else None)
    inputs = [*images.files, *filter(None, [rig_path])]
    overlays = None
    if overlay is not None:
        from airtruth.attitude.tracking.overlay import Overlays  # loads Pillow's drawing code

        if output and os.path.realpath(output) == os.path.realpath(overlay):
            raise AirtruthError(f"{overlay}: is given to both -o and --overlay. Use two names.")
        overlays = Overlays(overlay, frames, inputs)

    detector = Detector(settings)
    statuses: Counter[str] = Counter()
    rejected: Counter[str] = Counter()
    spots = 0
    with text_output(output, inputs) as table:
        readable = iter(images)
        table.write(spots_header(images.extra_columns()))
        for frame in progress(readable, images.count):
            extra, status = images.extra_cells(frame), UNREADABLE
            if frame.pixels is not None:
                found = detector.detect(frame.pixels)
                status = found.status
                spots += len(found.spots)
                rejected.update(found.rejected)
                table.write(spot_lines(frame.index, found.spots, extra))
                if overlays:
                    overlays.add(frame.index, frame.pixels, found, settings.masks_px)
            if status != OK:
                table.write(no_spots_line(frame.index, status, extra))
            statuses[status] += 1
    reasons = ", ".join(f"{n} {why.replace('_', ' ')}" for why, n in (+rejected).items())
    tell(f"{spots} spots found" + (f"; rejected: {reasons}" if reasons else ""))
    tell(status_summary(statuses))


def _settings(
    settings: DetectorSettings, centroid: str | None, threshold: int | None
) -> DetectorSettings:
    if centroid is not None:
        settings = settings.replace(centroid=centroid)
    if threshold is not None:
        if 0 < settings.saturation_counts <= threshold:
            raise AirtruthError(
                f"--threshold {threshold} is not below the rig's saturation_counts. Lower it."
            )
        settings = settings.replace(threshold_counts=threshold)
    return settings
