"""Recordings to a cloud, in memory or in a file."""

from collections.abc import Iterable
from itertools import chain, islice
from typing import Unpack

from airtruth.arrays import Array
from airtruth.files.aside import set_aside
from airtruth.files.console import progress, tell, warn
from airtruth.files.output import binary_output, check_outputs
from airtruth.files.text import PathLike
from airtruth.lidar.mount_file import as_mount
from airtruth.lidar.sources.filters import Filtered
from airtruth.lidar.sources.inputs import InputOptions, Inputs, Recordings
from airtruth.lidar.sources.returns import Returns, Sample
from airtruth.reporting.plots import png_bytes
from airtruth_models.lidar.mount import Mount

from .files import Cloud, cloud_columns, cloud_format, write_cloud
from .preview import PREVIEW_POINTS, preview_figure
from .transform import to_beams, to_points, trails


def cloud(
    recordings: Recordings, params: Mount | PathLike, **options: Unpack[InputOptions]
) -> dict[str, Array]:
    """The points, as the columns x_m, y_m, z_m, layer, echo, scan, flags, pulse_width_m and file.

    `recordings` is one or several of: a raw or CSV file, a ROS bag, a file of an LD-MRS's bytes, or
    a mapping of a CSV file's columns to arrays. `params` is a lidar.toml, or its loaded mount.
    Beams that did not return are left out. The options are:

    poses: for each recording, the rover's (off_x_m, off_y_m, psi_rad) or a JSON file of it.
    min_range_m, max_range_m: leave out nearer and farther returns.
    drop_flags: leave out returns with any of these flags, given by name or as a mask.
    scan, tilt: where a bag has them, as "TOPIC" or "TOPIC.FIELD". Found if there is one choice.
    tilt_unit: of a bag's tilt, "rad" or "deg".
    tilt_positive: "up", or "down" if a larger angle looks further down.
    """
    mount, inputs = as_mount(params), Inputs(recordings, **options)
    columns = cloud_columns(_points(mount, _returns(mount, inputs), None))
    _warn_of_unposed(inputs)
    return columns


def save_cloud(
    recordings: Recordings,
    params: Mount | PathLike,
    output: PathLike,
    *,
    format: str | None = None,
    preview: PathLike | None = None,
    **options: Unpack[InputOptions],
) -> int:
    """As `cloud`, but streams the points to `output`, in constant memory, and returns their count.

    `format` is "csv", "ply", "pcd" or "las", in place of the suffix. `preview` is a PNG file.
    """
    mount, inputs = as_mount(params), Inputs(recordings, **options)
    sources = inputs.paths if isinstance(params, Mount) else [*inputs.paths, params]
    count = save_returns(mount, _returns(mount, inputs), output, format, preview, sources)
    _warn_of_unposed(inputs)
    return count


def save_returns(
    mount: Mount,
    returns: Filtered,
    output: PathLike,
    kind: str | None,
    preview: PathLike | None,
    sources: list[PathLike],
    live: bool = False,
) -> int:
    """`live` returns cannot be read again, so an earlier `output` is kept under another name."""
    kind = cloud_format(output, kind)
    check_outputs([output, preview], sources)
    sample = Sample(PREVIEW_POINTS) if preview else None
    points = _points(mount, returns, sample)
    # Input that is refused early leaves standard output empty, and an earlier file in its place.
    head = list(islice(points, 2))
    if live:
        set_aside(output)
    write_cloud(output, kind, chain(head, points))
    if sample:
        drawn, title = sample.returns(), f"{returns.kept:,} points"
        figure = preview_figure(to_points(mount, drawn), to_beams(mount, drawn)[0], title)
        with binary_output(preview) as stream:
            stream.write(png_bytes(figure))
    tell(returns.summary())
    return returns.kept


def _returns(mount: Mount, inputs: Inputs) -> Filtered:
    return inputs.returns(len(mount.layer_angles_rad), motion=trails(mount))


def _points(mount: Mount, chunks: Iterable[Returns], sample: Sample | None) -> Cloud:
    timed = False
    for returns in progress(chunks, unit="block"):
        timed = timed or bool((abs(returns.time_s) > 0).any())
        if sample:
            sample.add(returns)
        yield to_points(mount, returns), returns
    if mount.tilt_delay_s and not timed:
        warn(
            "tilt_delay_s is not applied, since the returns have no times. That matters only if "
            "the tilt moved while they were taken: then add a column time_s."
        )


def _warn_of_unposed(inputs: Inputs) -> None:
    if len(inputs.names) > 1 and inputs.unposed:
        warn(
            f"{len(inputs.unposed)} of the files, such as {inputs.unposed[0]}, have no rover pose "
            "and are placed at the origin. If the rover moved, give --pose for each file."
        )
