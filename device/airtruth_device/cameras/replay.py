"""Recorded frames, played in a loop. Runs under MicroPython, given spots."""

from airtruth_models.errors import AirtruthError

from .base import Frame, Settings
from .paced import PacedSource

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from .base import Clock

    class Recording(Protocol):
        """An item is a 2-D array of pixels, a list or tuple of (x, y), or None if unreadable."""

        def __len__(self) -> int: ...
        def __getitem__(self, __index: int) -> Any: ...


class ReplayCamera(PacedSource):
    """Frame `number` shows item `number % len(recording)`. Of the settings, only the rate acts."""

    def __init__(
        self, recording: "Recording", clock: "Clock", wanted: "Settings | None" = None
    ) -> None:
        super().__init__(clock, wanted)
        if not len(recording):
            raise AirtruthError("replay: the recording has no frames; give one that has")
        self._recording = recording

    def _start(self) -> Settings:
        settings = Settings(0.0, 0.0, self._rate_hz(), 0, 0, 0, name="replay")
        for index in range(len(self._recording)):
            item = self._recording[index]
            if isinstance(item, (list, tuple)):
                break
            if item is not None:
                settings.height_px, settings.width_px = item.shape
                # A file does not tell its sensor's full scale, so that stays 0: unknown.
                settings.bits = 8 * item.itemsize
                break
        return settings

    def _adjust(self) -> None:
        raise AirtruthError("the device replays a recording, whose exposure cannot be changed")

    def _frame(self, number: int, time_us: int) -> "Frame | None":
        item = self._recording[number % len(self._recording)]
        if item is None:
            self.damaged += 1
            return None
        if isinstance(item, (list, tuple)):
            return Frame(number, time_us, None, item)
        return Frame(number, time_us, item)
