"""What `airtruth flash` and `airtruth device --returns` need of a LiDAR's files."""

from collections.abc import Iterator
from typing import Any

from airtruth.files.text import PathLike
from airtruth.lidar.mount_file import load_mount
from airtruth_models.lidar.wire import SAMPLE_FIELDS, encode_parameters

from .inputs import Inputs

# Raw files have no times, so a replay sends each scan at the LD-MRS's highest rate.
SCAN_RATE_HZ = 50.0
# A file without a scan counter is paced as if it had scans of this length.
_MAX_SCAN_RETURNS = 2000


def parameter_bytes(path: PathLike) -> bytes:
    return encode_parameters(load_mount(path))


def replay_samples(path: PathLike) -> Iterator[tuple[float, tuple[Any, ...]]]:
    """Each return as (seconds from the start, the fields of SAMPLE_FORMAT)."""
    scans, in_scan, previous = -1, 0, None
    for returns in Inputs(path).returns(layers=None):
        rows = zip(*(getattr(returns, name).tolist() for name in SAMPLE_FIELDS), strict=True)
        for scan, row in zip(returns.scan.tolist(), rows, strict=True):
            if scan != previous or in_scan == _MAX_SCAN_RETURNS:
                scans, in_scan, previous = scans + 1, 0, scan
            in_scan += 1
            yield scans / SCAN_RATE_HZ, row
