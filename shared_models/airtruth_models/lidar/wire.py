"""What a device stores, evaluates and sends for a LiDAR. Everything is little-endian."""

import math
import struct

from ..errors import AirtruthError
from .chain import to_point
from .mount import (
    ARMS,
    IDEAL_DRIVE,
    MAX_LAYERS,
    Mount,
    drive_values,
    from_values,
    to_values,
    value_count,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

VERSION = 2
# Version, arm and layer count. Float64 values follow: `to_values`, and in version 2 `drive_values`.
_HEADER, _HEADER_BYTES = "<BBH", 4

# A row is the first seven SAMPLE_FIELDS; its result is x_m, y_m, z_m.
INPUTS, OUTPUTS = 7, 3
SAMPLE_FIELDS = (
    "tilt_rad",
    "beta_rad",
    "layer",
    "range_m",
    "off_x_m",
    "off_y_m",
    "psi_rad",
    "echo",
    "flags",
    "scan",
    "pulse_width_m",
)
SAMPLE_FORMAT = "<ddBddddBHIf"


def encode_parameters(params: Mount) -> bytes:
    """As version 1 if that holds them all. An older device refuses version 2."""
    version, values = 1, to_values(params)
    if drive_values(params) != IDEAL_DRIVE:
        version, values = 2, values + drive_values(params)
    header = struct.pack(_HEADER, version, ARMS.index(params.arm), len(params.layer_angles_rad))
    return header + struct.pack(f"<{len(values)}d", *values)


def decode_parameters(data: bytes) -> Mount:
    damaged = "The LiDAR parameters are damaged. Flash them again."
    if len(data) < _HEADER_BYTES:
        raise AirtruthError(damaged)
    version, arm, layers = struct.unpack_from(_HEADER, data)
    if version > VERSION:
        raise AirtruthError(
            f"The LiDAR parameters have version {version}, but this airtruth reads up to "
            f"{VERSION}. Upgrade it."
        )
    geometry = value_count(layers)
    count = geometry + (len(IDEAL_DRIVE) if version == 2 else 0)
    known = version >= 1 and arm < len(ARMS) and 1 <= layers <= MAX_LAYERS
    if not known or len(data) != _HEADER_BYTES + 8 * count:
        raise AirtruthError(damaged)
    values = struct.unpack_from(f"<{count}d", data, _HEADER_BYTES)
    drive = values[geometry:] or IDEAL_DRIVE
    if not all(math.isfinite(value) for value in values) or not drive[0]:
        raise AirtruthError(damaged)
    return from_values(ARMS[arm], values[:geometry], drive)


def evaluate(params: Mount, row: "Sequence[float]") -> "tuple[float, ...]":
    if len(row) != INPUTS or not all(math.isfinite(value) for value in row):
        names = ", ".join(SAMPLE_FIELDS[:INPUTS])
        raise AirtruthError(f"A LiDAR row must be {INPUTS} finite numbers: {names}.")
    return to_point(params, row[0], row[1], row[2], row[3], (row[4], row[5], row[6]))
