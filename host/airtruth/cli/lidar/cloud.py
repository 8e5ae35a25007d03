"""`airtruth lidar cloud`: returns to a point cloud."""

from typing import Any

import click

from airtruth.cli.options import baud_option, format_option, port_option, printed_output_option
from airtruth.lidar.clouds.files import FORMATS

from .options import input_options


@click.command()
@click.argument("raws", metavar="[RAW]...", nargs=-1)
@click.option(
    "--params", metavar="TOML", help="The lidar.toml. [default with --port: the flashed one]"
)
@printed_output_option("CLOUD", "A .csv, .ply, .pcd or .las file.", default="-")
@format_option(FORMATS)
@click.option("--preview", metavar="PNG", help="Also draw the cloud from three sides.")
@input_options(min_range_m=0.0)
@port_option("Take the returns from a device, in place of RAW.")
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
    port: str | None,
    baud: int | None,
    limit: int | None,
    **options: Any,
) -> None:
    """Turn returns into one point cloud, in their order.

    RAW is a ROS 1 or ROS 2 bag, a file of an LD-MRS's bytes, the rig's raw file, or a CSV file with
    named columns. Beams that did not return are left out and counted.
    """
    if bool(raws) == bool(port):
        raise click.UsageError("Give either RAW files or --port.")
    if port:
        for_files = [options[name] for name in ("poses", "scan", "tilt", "tilt_unit")]
        if any(for_files) or options["tilt_positive"] != "up":
            raise click.UsageError("--pose, --scan and the options of tilt go with RAW files.")
        from airtruth.lidar.sources.inputs import filter_of
        from airtruth.lidar.sources.on_device import save_live_cloud

        save_live_cloud(port, baud, params, limit, filter_of(**options), output, kind, preview)
    elif limit:
        raise click.UsageError("--returns goes with --port.")
    elif params:
        from airtruth.lidar import save_cloud

        save_cloud(raws, params, output, format=kind, preview=preview, **options)
    else:
        raise click.UsageError("Give the LiDAR's parameters with --params lidar.toml.")
