"""A device's spots, frame by frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airtruth.arrays import Floats
from airtruth_kernels.spot_dtype import SPOT_DTYPE
from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.fields import U32
from airtruth_models.protocol.telemetry import decode_spots

from .subscription import Subscription


@dataclass(frozen=True, eq=False)
class SpotsFrame:
    frame: int
    time_s: float  # from the first frame received
    status: str
    spots: NDArray[np.void]  # as the detector gives them
    leds: NDArray[np.int64]  # each spot's LED, or -1

    @property
    def xy_px(self) -> Floats:
        return np.column_stack([self.spots["x_px"], self.spots["y_px"]])


def spots_frame(
    frame: int, time_s: float, status: str, spots: Sequence[tuple[Any, ...]]
) -> SpotsFrame:
    table = np.array([spot[:6] for spot in spots], SPOT_DTYPE)
    return SpotsFrame(frame, time_s, status, table, np.array([spot[6] for spot in spots], np.int64))


class Spots:
    """An iterator of `SpotsFrame`, for the frames that the link had room for.

    `frame` is the device's own number, which starts again if the device does. `lost` counts the
    messages that the link damaged.
    """

    def __init__(self, subscription: Subscription) -> None:
        self.subscription = subscription
        self.lost = 0
        self._frames = self._read()

    def __iter__(self) -> "Spots":
        return self

    def __next__(self) -> SpotsFrame:
        return next(self._frames)

    def _read(self) -> Iterator[SpotsFrame]:
        boot, origin_ns, first_s, expected = None, 0, None, 0
        for packet in self.subscription.packets():
            try:
                head, status, spots = decode_spots(packet.payload)
            except AirtruthError:
                continue  # it shows as a gap
            sent = packet.sequence - head.dropped
            if boot == self.subscription.boot:
                gap = (sent - expected) & U32
                self.lost += gap if gap <= U32 // 2 else 0  # a new connection counts afresh
            else:
                boot, host_s = self.subscription.boot, self.subscription.clock.host_s(head.time_ns)
                first_s = host_s if first_s is None else first_s
                origin_ns = head.time_ns - round((host_s - first_s) * 1e9)
            expected = sent + 1
            yield spots_frame(head.frame, (head.time_ns - origin_ns) / 1e9, status, spots)
