"""Writes a cloud as CSV, PLY, PCD or LAS, a chunk at a time.

laspy streams LAS. pypcd4 composes the PCD header, but would hold every point to write the records.
PLY libraries also hold the whole cloud, and plyfile is GPL, so PLY's few header lines are ours.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from airtruth.arrays import Array, Floats
from airtruth.files.console import warn
from airtruth.files.output import output_path, text_output
from airtruth.files.table_writer import csv_line
from airtruth.files.text import PathLike
from airtruth.lidar.sources.returns import Returns
from airtruth_models.errors import AirtruthError

# Points (3, n) with their returns; at least one chunk, and none of them empty.
Cloud = Iterator[tuple[Floats, Returns]]

FORMATS = ("csv", "ply", "pcd", "las")
LAS_STEP_M = 1e-5

_ATTRIBUTES = {
    "layer": "u1",
    "echo": "u1",
    "scan": "<u4",
    "flags": "<u2",
    "pulse_width_m": "<f4",
    "file": "<u2",
}
_COLUMNS = ("x_m", "y_m", "z_m", *_ATTRIBUTES)
_PLY_TYPES = {"u1": "uchar", "u2": "ushort", "u4": "uint", "f4": "float", "f8": "double"}
_MAX_LAS_RETURNS = 15
# Beyond this, float32 rounds by more than 0.1 mm.
_FLOAT32_REACH_M = 2048.0


def cloud_format(path: PathLike, given: str | None = None) -> str:
    """The `given` one, or else by the suffix; CSV if there is none."""
    suffix = (given or Path(path).suffix.lstrip(".") or "csv").lower()
    if suffix not in FORMATS:
        raise AirtruthError(
            f"{path}: .{suffix} is not a cloud format. End the name in .csv, .ply, .pcd or .las, "
            "or give --format."
        )
    return suffix


def cloud_columns(cloud: Cloud) -> dict[str, Array]:
    """The columns of the CSV file, in memory."""
    parts = [[*points_m, *(getattr(r, name) for name in _ATTRIBUTES)] for points_m, r in cloud]
    return dict(zip(_COLUMNS, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def write_cloud(path: PathLike, kind: str, cloud: Cloud) -> None:
    if kind == "csv":
        with text_output(path) as stream:
            stream.write(csv_line(_COLUMNS))
            stream.writelines(_csv_rows(*chunk) for chunk in cloud)
        return
    with output_path(path) as temporary:
        if kind == "las":
            first = next(cloud)
            _write_las(temporary, chain([first], cloud), np.round(first[0][:, 0]))
        elif kind == "ply":
            _write_records(temporary, cloud, "<f8", _ply_header)
        else:
            # PCL's point types are float32, and it matches no other field to them.
            _write_records(temporary, cloud, "<f4", _pcd_header)


def _csv_rows(points_m: Floats, returns: Returns) -> str:
    cells = np.empty((len(returns), 3 + len(_ATTRIBUTES)), object)
    cells[:, :3] = points_m.T
    for place, name in enumerate(_ATTRIBUTES, 3):
        cells[:, place] = getattr(returns, name)
    row = csv_line(["%.7f"] * 3 + ["%g" if "f" in kind else "%d" for kind in _ATTRIBUTES.values()])
    return row * len(returns) % tuple(cells.ravel().tolist())


def _write_records(
    path: Path, cloud: Cloud, coordinate: str, header: Callable[[np.dtype[Any], int], str]
) -> None:
    """The count comes first but is known last, so the header is padded and written again."""
    record = np.dtype([*((axis, coordinate) for axis in "xyz"), *_ATTRIBUTES.items()])
    room = len(header(record, 10**18))
    count, reach_m = 0, 0.0
    with open(path, "wb") as stream:
        stream.seek(room)
        for points_m, returns in cloud:
            columns = [*points_m, *(getattr(returns, name) for name in _ATTRIBUTES)]
            stream.write(np.rec.fromarrays(columns, dtype=record).tobytes())
            count, reach_m = count + len(returns), max(reach_m, abs(points_m).max())
        text = header(record, count)
        stream.seek(0)
        stream.write(text.replace("airtruth", "airtruth" + " " * (room - len(text))).encode())
    if coordinate == "<f4" and reach_m > _FLOAT32_REACH_M:
        warn(
            f"PCD rounds points {reach_m:.0f} m from the origin by up to "
            f"{500 * np.spacing(np.float32(reach_m)):.2g} mm. PLY, LAS and CSV keep them whole."
        )


def _ply_header(record: np.dtype[Any], count: int) -> str:
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        "comment airtruth",
        f"element vertex {count}",
        *(f"property {_PLY_TYPES[record[name].str[1:]]} {name}" for name in record.names or ()),
        "end_header\n",
    ]
    return "\n".join(lines)


def _pcd_header(record: np.dtype[Any], count: int) -> str:
    from pypcd4.pypcd4 import Encoding, MetaData

    names = record.names or ()
    kinds: Any = tuple(record[name].kind.upper() for name in names)
    metadata = MetaData(
        fields=names,
        size=tuple(record[name].itemsize for name in names),
        type=kinds,
        count=(1,) * len(names),
        points=count,
        width=count,
        data=Encoding.BINARY,
    )
    return "# .PCD v0.7 - airtruth\n" + metadata.compose_header()


def _write_las(path: Path, cloud: Cloud, origin_m: Floats) -> None:
    import laspy  # type: ignore[import-untyped]

    header = laspy.LasHeader(version="1.4", point_format=6)
    header.generating_software = "airtruth"
    header.global_encoding.wkt = True  # which this point format requires
    header.scales, header.offsets = np.full(3, LAS_STEP_M), origin_m
    header.add_extra_dims([laspy.ExtraBytesParams(*pair) for pair in _ATTRIBUTES.items()])
    reach_m = (2**31 - 1) * LAS_STEP_M
    with laspy.open(path, mode="w", header=header, do_compress=False) as writer:
        for points_m, returns in cloud:
            if abs(points_m - origin_m[:, None]).max() >= reach_m:
                raise AirtruthError(
                    f"The cloud reaches over {reach_m / 1000:.0f} km from its first point, which "
                    "LAS cannot hold at this precision. Split the input, or write PLY."
                )
            records = laspy.ScaleAwarePointRecord.zeros(len(returns), header=header)
            records.x, records.y, records.z = points_m
            records.return_number = np.minimum(returns.echo + 1, _MAX_LAS_RETURNS)
            records.number_of_returns = np.minimum(_echoes_of_beam(returns), _MAX_LAS_RETURNS)
            records.point_source_id = returns.file
            for name in _ATTRIBUTES:
                records[name] = getattr(returns, name)
            writer.write_points(records)


def _echoes_of_beam(returns: Returns) -> Array:
    """One more than the last echo of each return's beam, as far as this chunk shows."""
    if not returns.echo.any():
        return returns.echo + 1
    beams = np.stack([returns.beta_rad, returns.layer, returns.tilt_rad, returns.scan])
    order = np.lexsort(beams)
    starts = np.concatenate([[True], np.diff(beams[:, order]).any(axis=0)])
    last = np.maximum.reduceat(returns.echo[order], np.flatnonzero(starts))
    echoes = np.empty(len(returns), np.intp)
    echoes[order] = last[np.cumsum(starts) - 1] + 1
    return echoes
