"""Serves a Lighthouse's or a LiDAR's samples, from a recording or live."""

import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.fields import U32
from airtruth_models.protocol.telemetry import encode_samples

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import Any

    Timed = tuple[float, tuple[Any, ...]]

_PACKET_BYTES = 256


class SampleReplay:
    """It waits for a slow link, so only damage loses samples. A speed of 0 never waits for time.

    A live source yields None while it has nothing.
    """

    def __init__(
        self, play: "Callable[[], Iterable[Timed | None]]", layout: str, speed: float
    ) -> None:
        self._play = play
        self._layout = layout
        self._us_per_s = 1e6 / speed if speed else 0.0
        self._count = max(_PACKET_BYTES // struct.calcsize(layout), 1)
        self._samples: Iterator[Timed | None] | None = None
        self._session = 0
        self._restart()

    def serve(self, session: int) -> None:
        """A new host gets the samples from their start. One that renews has not heard the end."""
        self.end_is_sent = False
        if session != self._session:
            self._session = session
            self._restart()

    def _restart(self) -> None:
        if close := getattr(self._samples, "close", None):
            close()  # a live source holds its port
        self.fault = ""
        self.ended = self.end_is_sent = False
        self._samples = None
        self._next: Timed | None = None
        self._sent = self._start_us = 0

    def due(self, now_us: int) -> bytes | None:
        """The next message's payload, if it is time for one."""
        if self.end_is_sent:
            return None
        packed: list[bytes] = []
        try:
            if self._samples is None and not self.ended:
                self._samples, self._start_us = iter(self._play()), now_us
            while self._samples and not self.ended and len(packed) < self._count:
                self._next = self._next or next(self._samples)
                if self._next is None:
                    break
                time_s, fields = self._next
                if self._start_us + time_s * self._us_per_s > now_us:
                    break
                packed.append(struct.pack(self._layout, *fields))
                self._next = None
        except StopIteration:
            self.ended = True
        except Exception as error:  # whatever the reader raises, the device goes on
            self.ended = True
            self.fault = str(error) if isinstance(error, AirtruthError) else repr(error)
        if not packed and not self.ended:
            return None
        first, self._sent = self._sent, (self._sent + len(packed)) & U32
        self.end_is_sent = self.ended
        return encode_samples(first, packed, self.ended)
