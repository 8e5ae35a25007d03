"""A snapshot that a host has asked for, made without holding up the frames."""

import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.fields import U32, sized
from airtruth_models.protocol.telemetry import FRAME_LAYOUT

from ..cameras.base import Frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .loop import Device


class Picture:
    """Once it is made, either `data` or `fault` holds something."""

    def __init__(self, edition: int, region_px: "Sequence[int]", side_px: int) -> None:
        self.edition = edition
        self.wants_frame = True
        self.data, self.fault = b"", ""
        self._region_px, self._side_px = region_px, side_px

    def take(self, device: "Device", frame: Frame) -> None:
        self.wants_frame = False
        head = struct.pack(FRAME_LAYOUT, 0, frame.number & U32, frame.time_us * 1000, 0)
        attitude = sized(head + device.fix)
        # Searching and compressing outlast a frame, and the camera wants its memory back.
        pixels = None if frame.pixels is None else frame.pixels.copy()
        kept = Frame(frame.number, frame.time_us, pixels, frame.spots)
        device.defer(lambda: self._make(device, kept, attitude))

    def _make(self, device: "Device", frame: Frame, attitude: bytes) -> None:
        try:
            image = device.vision.reduce(frame, self._region_px, self._side_px)
            self.data = image + device.detected(frame, None) + attitude
        except Exception as error:  # in a thread, nobody else would hear of it
            self.fault = str(error) if isinstance(error, AirtruthError) else repr(error)
