"""`airtruth lidar cloud`: returns to a point cloud."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import click
import numpy as np

from airtruth.files.console import progress, tell, warn
from airtruth.files.output import binary_output, check_output, check_outputs
from airtruth.lidar.clouds.files import FORMATS, Cloud, cloud_format, write_cloud
from airtruth.lidar.clouds.preview import PREVIEW_POINTS, preview_figure
from airtruth.lidar.clouds.transform import to_beams, to_points
from airtruth.lidar.mount_file import load_mount
from airtruth.lidar.sources.inputs import Filtered, Inputs
from airtruth.lidar.sources.returns import Returns, Sample
from airtruth.reporting.plots import png_bytes
from airtruth_models.lidar.mount import Mount

from .options import baud_option, filter_of, input_options


@click.command()
@click.argument("raws", metavar="[RAW]...", nargs=-1)
@click.option(
    "--params", metavar="TOML", help="The lidar.toml. [default with --port: the flashed one]"
)
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="CLOUD",
    help="A .csv, .ply, .pcd or .las file. [default: standard output]",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="In place of the suffix.",
)
@click.option("--preview", metavar="PNG", help="Also draw the cloud from three sides.")
@input_options(min_range_m=0.0)
@click.option("--port", metavar="PORT", help="Take the returns from a device, in place of RAW.")
@baud_option
@click.option(
    "--returns",
    "limit",
    type=click.IntRange(min=1),
    metavar="N",
    help="With --port, stop after N returns.",
)
def cloud(
    raws: tuple[str, ...],
    params: str | None,
    output: str,
    kind: str | None,
    preview: str | None,
    poses: tuple[str, ...],
    port: str | None,
    baud: int,
    limit: int | None,
    **filters: Any,
) -> None:
    """Turn returns into one point cloud, in their order.

    RAW is the rig's raw file or a CSV file with named columns, gzipped or not.
    """
    if bool(raws) == bool(port):
        raise click.UsageError("Give either RAW files or --port.")
    if poses if port else limit:
        raise click.UsageError("--pose goes with RAW files, and --returns with --port.")
    if not (params or port):
        raise click.UsageError("Give the LiDAR's parameters with --params lidar.toml.")
    keep, kind = filter_of(**filters), kind or cloud_format(output)
    sources = [*raws, *poses, *([params] if params else [])]
    if preview:
        check_output(preview, sources)
        check_outputs([output, preview])
    sample = Sample(PREVIEW_POINTS) if preview else None

    with ExitStack() as stack:
        chunks: Iterable[Returns]
        if port:
            from airtruth.lidar.sources.on_device import flashed_mount, live_returns
            from airtruth.link import Link

            link = stack.enter_context(Link(port, baud))
            mount = load_mount(params) if params else flashed_mount(link, port)
            chunks = live_returns(link, port, mount, limit)
        else:
            mount = load_mount(str(params))
            chunks = Inputs(raws, poses, len(mount.layer_angles_rad))
        kept = Filtered(chunks, keep)
        write_cloud(output, kind, _points(mount, kept, sample), sources)

    if len(raws) > 1 and isinstance(chunks, Inputs) and chunks.unposed:
        warn(
            f"{len(chunks.unposed)} of the files, such as {chunks.unposed[0]}, have no rover pose "
            "and are placed at the origin. If the rover moved, give --pose for each file."
        )
    if preview and sample:
        drawn = sample.returns()
        figure = preview_figure(
            to_points(mount, drawn), to_beams(mount, drawn)[0], f"{kept.kept:,} points"
        )
        with binary_output(preview, sources) as stream:
            stream.write(png_bytes(figure))
    tell(f"{kept.kept:,} points from {kept.read:,} returns.")


def _points(mount: Mount, chunks: Iterable[Returns], sample: Sample | None) -> Cloud:
    blanks = 0
    for returns in progress(chunks, unit="block"):
        blanks += int(np.count_nonzero(returns.range_m == 0))
        if sample:
            sample.add(returns)
        yield to_points(mount, returns), returns
    if blanks:
        warn(
            f"{blanks:,} returns have a range of 0, and lie at the scanner. Leave them out with "
            "--min-range 0.01."
        )
