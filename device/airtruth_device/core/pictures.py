"""A snapshot that a host has asked for, made without holding up the frames."""

import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.fields import U32, sized
from airtruth_models.protocol.telemetry import FRAME_LAYOUT

from ..cameras.base import Frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    Encoder = Callable[[Frame, Sequence[int], int], bytes]


class Picture:
    """Once it is made, either `data` or `fault` holds something."""

    def __init__(self, edition: int, region_px: "Sequence[int]", side_px: int) -> None:
        self.edition = edition
        self.wants_frame = True
        self.data, self.fault = b"", ""
        self._region_px, self._side_px = region_px, side_px

    def take(
        self,
        frame: Frame,
        fix: bytes,
        encode: "Encoder",
        defer: "Callable[[Callable[[], None]], object]",
    ) -> None:
        self.wants_frame = False
        head = struct.pack(FRAME_LAYOUT, 0, frame.number & U32, frame.time_us * 1000, 0)
        attitude = sized(head + fix)
        # Searching and compressing outlast a frame, and the camera wants its memory back.
        pixels = None if frame.pixels is None else frame.pixels.copy()
        kept = Frame(frame.number, frame.time_us, pixels, frame.spots)
        defer(lambda: self._make(encode, kept, attitude))

    def _make(self, encode: "Encoder", frame: Frame, attitude: bytes) -> None:
        try:
            self.data = encode(frame, self._region_px, self._side_px) + attitude
        except Exception as error:  # in a thread, nobody else would hear of it
            self.fault = str(error) if isinstance(error, AirtruthError) else repr(error)
