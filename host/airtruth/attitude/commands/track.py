"""`airtruth track`: frames or spots to an attitude table."""

from collections import Counter
from collections.abc import Iterator

import click

from airtruth.attitude.attitude_table import (
    DEFAULT_RATE_HZ,
    attitude_header,
    attitude_line,
    no_attitude_line,
)
from airtruth.attitude.frames import Images, holds_images
from airtruth.attitude.rig_file import load_rig
from airtruth.attitude.spots_table import NO_SPOTS, SpotsTable
from airtruth.attitude.statuses import OK, UNREADABLE, status_summary
from airtruth.attitude.tracker import Tracker
from airtruth.files.console import progress, tell, warn
from airtruth.files.output import text_output

MIN_RATE_HZ, MAX_RATE_HZ = 1e-6, 1e6

# A frame's status, and its line of the table.
_Rows = Iterator[tuple[str, str]]


@click.command()
@click.argument("rig_path", metavar="RIG")
@click.argument("frames")
@click.option(
    "-o", "--output", metavar="CSV", help="The attitude table. [default: standard output]"
)
@click.option(
    "--rate",
    type=float,
    metavar="HZ",
    help="Frames a second, for time_s, unless a spots table has its own times. "
    f"[default: {DEFAULT_RATE_HZ:g}]",
)
def track(rig_path: str, frames: str, output: str | None, rate: float | None) -> None:
    """Turn frames into attitudes, one row for every frame.

    RIG is a rig file. FRAMES is an image, a folder of images, a .npy stack or a spots table.
    """
    rate_hz = DEFAULT_RATE_HZ if rate is None else rate
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise click.BadParameter("give frames a second, such as 55.", param_hint="--rate")
    rig = load_rig(rig_path)
    tracker = Tracker(rig)
    size = (rig.camera.width_px, rig.camera.height_px)
    images = Images(frames, size) if holds_images(frames) else None

    statuses: Counter[str] = Counter()
    with text_output(output, [rig_path, *(images.files if images else [frames])]) as table:
        if images:
            header, rows = images.extra_columns(), _from_images(tracker, images, rate_hz)
        else:
            spots = SpotsTable(frames, rate_hz)
            if spots.timed and rate is not None:
                warn(f"{frames} has a time_s column, which is used in place of --rate.")
            header, rows = (), _from_spots(tracker, spots)
        for status, line in rows:
            # Not before the first row, so that a refused input leaves standard output empty.
            if not statuses:
                table.write(attitude_header(header))
            table.write(line)
            statuses[status] += 1
    tell(status_summary(statuses))


def _from_images(tracker: Tracker, images: Images, rate_hz: float) -> _Rows:
    for frame in progress(images, images.count):
        time_s, extra = frame.index / rate_hz, images.extra_cells(frame)
        if frame.pixels is None:
            # The tracker must learn that a frame passed, or it would predict for the wrong one.
            tracker.process_spots(NO_SPOTS)
            yield UNREADABLE, no_attitude_line(frame.index, time_s, UNREADABLE, extra)
        else:
            fix = tracker.process(frame.pixels)
            yield fix.status, attitude_line(frame.index, time_s, fix, extra)


def _from_spots(tracker: Tracker, spots: SpotsTable) -> _Rows:
    for frame in progress(spots, spots.count):
        fix = tracker.process_spots(frame.xy_px)
        if frame.status == OK:
            yield fix.status, attitude_line(frame.index, frame.time_s, fix)
        else:
            yield frame.status, no_attitude_line(frame.index, frame.time_s, frame.status)
