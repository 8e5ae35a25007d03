"""Fetches a reduced image from a device."""

import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol import messages
from airtruth_models.protocol.fields import Fields
from airtruth_models.protocol.telemetry import WireFix, decode_attitude, decode_spot_list

from .connection import Connection, Job, Stale, random_name

Region = tuple[int, int, int, int]
WHOLE_FRAME = (0, 0, 0, 0)


class Snapshot(NamedTuple):
    """Each pixel is the brightest of `step` by `step` of the camera's, scaled to 8 bits.

    `status` and `spots` are the detector's, and `fix` is the tracker's if the device sends it.
    """

    pixels: NDArray[np.uint8]
    left_px: int
    top_px: int
    step: int
    peak_counts: int
    status: str
    spots: list[tuple[Any, ...]]
    fix: WireFix | None = None


def fetch_snapshot(connection: Connection, side_px: int, region_px: Region) -> Job[Snapshot]:
    wanted = random_name()
    request = struct.pack(messages.SNAPSHOT_LAYOUT, wanted, *region_px, side_px)
    yield from connection.ask(messages.SNAPSHOT, request)
    data, edition = yield from connection.ask_object(messages.IMAGE)
    if edition != wanted:
        raise Stale(f"{connection.port.name}: the device lost the snapshot. Try again.")
    fields = Fields(data, "the snapshot")
    left, top, step, width, height, peak, size = fields.take(messages.IMAGE_LAYOUT)
    packed = fields.raw(size)
    try:
        raw = zlib.decompressobj().decompress(packed, width * height + 1)
        pixels = np.frombuffer(raw, np.uint8).reshape(height, width)
    except (zlib.error, ValueError) as error:
        raise AirtruthError("the device's snapshot cannot be unpacked. Try again.") from error
    status, spots = decode_spot_list(fields)
    rest = fields.rest()
    attitude = rest and Fields(rest, "the snapshot").sized()
    fix = decode_attitude(attitude)[1] if attitude else None
    return Snapshot(pixels, left, top, step, peak, status, spots, fix)
