"""`airtruth detect`: frames to a spots table."""

import click

from airtruth.attitude.rig.checks import MAX_COUNTS
from airtruth.cli.options import printed_output_option, rate_option, rig_option
from airtruth.files.console import tell
from airtruth.files.output import check_outputs, text_output
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import CENTROIDS, DetectorSettings


@click.command()
@click.argument("frames")
@printed_output_option("CSV", "The spots table.")
@rig_option("Use this rig's frame size and [detector] table.")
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
    "--sharp",
    is_flag=True,
    help="Take spots one or two pixels wide for LEDs, and not for hot pixels. [default: the rig's]",
)
@rate_option("Frames a second, to give the table a time_s column.")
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
    sharp: bool,
    rate_hz: float | None,
    overlay: str | None,
) -> None:
    """Find the bright spots in frames.

    FRAMES is an image, a folder of images, a video or a .npy stack. A colour sensor's raw frames
    need no option.
    """
    from airtruth.attitude.rig.file import load_rig
    from airtruth.attitude.tracking.detection import DetectedRecording
    from airtruth.attitude.tracking.frames import Images, holds_images
    from airtruth.attitude.tracking.overlay import Overlays
    from airtruth.files.images import FORMATS

    rig = None if rig_path is None else load_rig(rig_path)
    settings = _settings(rig.detector if rig else DetectorSettings(), centroid, threshold)
    if not holds_images(frames):
        raise AirtruthError(
            f"{frames}: is not a {FORMATS} image, a folder of them, a video or a .npy stack. "
            "A spots table goes straight to `airtruth track`."
        )
    images = Images(frames, (rig.camera.width_px, rig.camera.height_px) if rig else None, rate_hz)
    inputs = [*images.files, *filter(None, [rig_path])]
    overlays = None if overlay is None else Overlays(overlay, frames, inputs)
    check_outputs([output, None if overlays is None or overlays.is_folder else overlay], inputs)
    recording = DetectedRecording(images, settings.replace(sharp=sharp or settings.sharp))
    with text_output(output, inputs) as table:
        table.writelines(recording.lines(rate_hz is not None or not images.even, overlays))
    tell(recording.summary())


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
