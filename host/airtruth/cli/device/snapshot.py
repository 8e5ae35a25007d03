"""`airtruth snapshot`: a reduced image from a device, for aiming and focus."""

import re
import statistics
from typing import TYPE_CHECKING

import click

from airtruth.attitude.tables.statuses import ADVICE
from airtruth.cli.options import link_options, output_option
from airtruth.files.console import tell
from airtruth.files.output import binary_output
from airtruth_models.protocol.messages import MAX_IMAGE_SIDE_PX

if TYPE_CHECKING:
    from airtruth.link.snapshots import Snapshot


@click.command()
@link_options
@output_option("PNG", "[default: snapshot.png]", default="snapshot.png")
@click.option(
    "--side",
    type=click.IntRange(16, MAX_IMAGE_SIDE_PX),
    default=512,
    metavar="PIXELS",
    help="Reduce the image until no side is longer than this. [default: 512]",
)
@click.option(
    "--region", metavar="LEFT,TOP,WIDTH,HEIGHT", help="Only this part of the frame, in pixels."
)
def snapshot(
    port: str, baud: int | None, timeout_s: float, output: str, side: int, region: str | None
) -> None:
    """Save what the camera sees, and print the spots' width and brightness.

    Each pixel of the image is the brightest of a block, so that no spot vanishes.
    """
    from PIL import Image

    from airtruth.link import Link
    from airtruth.link.outputs.table import check_table

    region_px = _region_px(region)
    check_table(output)
    with Link(port, baud, timeout_s) as link:
        shot = link.snapshot(side, region_px)
    formats = Image.registered_extensions()
    suffix = "." + output.rpartition(".")[2].lower()
    wanted = formats[suffix] if suffix in (".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm") else ""
    with binary_output(output) as stream:
        Image.fromarray(shot.pixels).save(stream, wanted or "PNG")
    height, width = shot.pixels.shape
    tell(
        f"{output}: {width} by {height}, one pixel for {shot.step} by {shot.step} from "
        f"({shot.left_px}, {shot.top_px}); the brightest is {shot.peak_counts} counts."
    )
    tell(_spots_text(shot))


def _region_px(text: str | None) -> tuple[int, int, int, int]:
    if text is None:
        return (0, 0, 0, 0)
    if re.fullmatch(r"( *[0-9]{1,5} *,){3} *[0-9]{1,5} *", text):
        left, top, width, height = values = [int(part) for part in text.split(",")]
        if max(values) <= 65535 and width and height:
            return (left, top, width, height)
    raise click.BadParameter("give whole pixels, as in 900,700,256,256.", param_hint="--region")


def _spots_text(shot: "Snapshot") -> str:
    if not shot.spots:
        return f"{shot.status}: {ADVICE.get(shot.status, 'no spots.')}"
    _, _, _, peaks, sigmas, saturated, _ = zip(*shot.spots, strict=True)
    return (
        f"{len(peaks)} spots in the whole frame, {sum(saturated)} saturated; peaks {min(peaks)} to "
        f"{max(peaks)} counts; sigma {min(sigmas):.2f} to {max(sigmas):.2f} px, median "
        f"{statistics.median(sigmas):.2f}."
    )
