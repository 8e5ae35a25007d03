"""Frames that fall due by the clock, as a free-running camera's do. Runs under MicroPython."""

from .base import DEFAULT_RATE_HZ, Frame, FrameSource, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .base import Clock


class PacedSource(FrameSource):
    """Frame 0 falls due at the first grab. Frames that nobody grabs in time are lost."""

    def __init__(self, clock: "Clock", wanted: "Settings | None" = None) -> None:
        super().__init__(clock, wanted)
        self._next = 0
        self._origin = (0, 0, 0.0)  # a frame's number, its time_us, and the period from there on

    def open(self) -> Settings:
        settings = super().open()
        # Each frame was the newest when chosen, however long it then takes to draw or decode.
        self._stale_us = float("inf")
        return settings

    def _rate_hz(self) -> float:
        return self.wanted.rate_hz or DEFAULT_RATE_HZ

    def _newest(self, timeout_us: int) -> "Frame | None":
        now_us = self.clock.now_us()
        if self._origin[2] != self._period_us:
            self._origin = (self._next, now_us, self._period_us)
        first, first_us, period_us = self._origin
        number = max(self._next, first + int((now_us - first_us) / period_us))
        time_us = first_us + round((number - first) * period_us)
        if time_us > now_us:
            if timeout_us > 0:
                self.clock.sleep_us(min(time_us - now_us, timeout_us))
            if time_us - now_us > timeout_us:
                return None
        self._next = number + 1
        return self._frame(number, time_us)

    def _frame(self, number: int, time_us: int) -> "Frame | None":
        raise NotImplementedError
