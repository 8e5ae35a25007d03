"""`airtruth track`: frames or spots to an attitude table."""

import click

from airtruth.cli.options import printed_output_option, rate_option
from airtruth.files.console import tell
from airtruth.files.output import text_output

from .output_options import output_options


@click.command()
@click.argument("rig_path", metavar="RIG")
@click.argument("frames")
@printed_output_option("CSV", "The attitude table.")
@rate_option("Frames a second, for time_s, unless the frames have their own times. [default: 55]")
@click.option(
    "--no-drift-correction",
    is_flag=True,
    help="Leave the camera's drift in the attitudes. It still enters the sigmas.",
)
@output_options
def track(
    rig_path: str,
    frames: str,
    output: str | None,
    rate_hz: float | None,
    no_drift_correction: bool,
    rates: bool,
    euler: str | None,
    level: bool,
) -> None:
    """Turn frames into attitudes, one row for every frame.

    RIG is a rig file. FRAMES is an image, a folder of images, a video, a .npy stack or a spots
    table.
    """
    from airtruth.attitude.tables.derived import tell_level
    from airtruth.attitude.tracking.recording import TrackedRecording

    recording = TrackedRecording(
        rig_path, frames, rate_hz, rates, euler, level, not no_drift_correction
    )
    with text_output(output, recording.inputs) as table:
        table.writelines(recording.lines())
    tell_level(recording.derived.level)
    if (drift := recording.tracker.drift).significant:
        tell(f"Drift: {drift.text}")
    tell(recording.rejections.summary(recording.statuses))
