"""A Lighthouse's or a LiDAR's live samples."""

from collections.abc import Iterator
from typing import Any

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.fields import U32
from airtruth_models.protocol.telemetry import decode_samples

from .subscription import Subscription


class Samples:
    """An iterator of tuples, the fields of the sensor's SAMPLE_FORMAT. It ends when a replay does.

    `received` and `lost` count samples. A restart of the device is an error, since its samples and
    their times begin again.
    """

    def __init__(self, subscription: Subscription, layout: str) -> None:
        self.subscription = subscription
        self.received = 0
        self.lost = 0
        self._layout = layout
        self._samples = self._read()

    def __iter__(self) -> "Samples":
        return self

    def __next__(self) -> tuple[Any, ...]:
        return next(self._samples)

    def _read(self) -> Iterator[tuple[Any, ...]]:
        boot = self.subscription.boot
        for packet in self.subscription.packets():
            if self.subscription.boot != boot:
                raise AirtruthError(
                    f"the device restarted after {self.received} samples. Check its power, and "
                    "run the command again."
                )
            first, samples, ended = decode_samples(packet.payload, self._layout)
            gap = (first - self.received - self.lost) & U32
            if gap > U32 // 2:
                continue  # a repeat
            self.lost += gap
            for sample in samples:
                self.received += 1
                yield sample
            if ended:
                if fault := self.subscription.fresh_status().get("warnings", {}).get("samples"):
                    raise AirtruthError(f"the device's samples ended early: {fault}")
                return
