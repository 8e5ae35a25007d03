"""What the loop knows of a camera. Runs under MicroPython."""

from airtruth_models.errors import AirtruthError
from airtruth_models.record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    class Clock(Protocol):
        """Monotonic."""

        def now_us(self) -> int: ...
        def sleep_us(self, duration_us: int) -> None: ...


DEFAULT_RATE_HZ = 55.0
DEFAULT_EXPOSURE_US = 11.0
# A camera has stalled when it is silent for the longer of these.
STALL_US, STALL_PERIODS = 2_000_000, 5
# A frame is stale when it has waited for the longer of these since its exposure ended.
STALE_US, STALE_PERIODS = 50_000, 3
# More stale frames in a row than any camera can queue are not just a backlog.
STALE_BACKLOG = 16
# A time stamp this far ahead of the clock is wrong.
FUTURE_US = 5_000

_RANGES: "tuple[tuple[str, float, float], ...]" = (
    ("exposure_us", 1, 1_000_000),
    ("gain_db", 0, 60),
    ("rate_hz", 0.5, 10_000),
    ("width_px", 16, 16384),
    ("height_px", 16, 16384),
    ("bits", 8, 16),
)


class CameraError(AirtruthError):
    """The camera is closed. Report this, and call `open` again after a pause."""


class Settings(Record):
    """What to ask of a camera, where None takes its default; or what it read back.

    From `full_scale_counts` on, they are only read back. Counts are in the units of the frame's
    pixels, whose significant `bits` may sit at the top of 16. `readout_s` runs from the first row
    to the last: 0 for a global shutter, and None if the camera does not tell.
    """

    def __init__(
        self,
        exposure_us: "float | None" = None,
        gain_db: "float | None" = None,
        rate_hz: "float | None" = None,
        width_px: "int | None" = None,
        height_px: "int | None" = None,
        bits: "int | None" = None,
        full_scale_counts: int = 0,
        pedestal_counts: float = 0.0,
        name: str = "",
        readout_s: "float | None" = None,
    ) -> None:
        self.exposure_us = exposure_us
        self.gain_db = gain_db
        self.rate_hz = rate_hz
        self.width_px = width_px
        self.height_px = height_px
        self.bits = bits
        self.full_scale_counts = full_scale_counts
        self.pedestal_counts = pedestal_counts
        self.name = name
        self.readout_s = readout_s

    def stamp_to_middle_us(self) -> int:
        """Cameras stamp the end of the first row's exposure; ours is the middle of the middle's."""
        return round((1e6 * (self.readout_s or 0.0) - (self.exposure_us or 0.0)) / 2)


def check_settings(wanted: Settings) -> None:
    for name, low, high in _RANGES:
        value = getattr(wanted, name)
        if value is not None and not low <= value <= high:
            raise AirtruthError(f"camera: {name} is {value}: give {low} to {high}")
    if (wanted.width_px is None) != (wanted.height_px is None):
        raise AirtruthError("camera: give both width_px and height_px, or neither")
    if (wanted.exposure_us or 0) * (wanted.rate_hz or DEFAULT_RATE_HZ) > 1e6:
        raise AirtruthError(
            f"camera: an exposure of {wanted.exposure_us} us is longer than a frame at "
            f"{wanted.rate_hz or DEFAULT_RATE_HZ} Hz: shorten it, or lower the rate"
        )


class Frame:
    """`pixels` is a 2-D array in the camera's own memory, or None if there are `spots` instead."""

    __slots__ = ("number", "pixels", "spots", "time_us")

    def __init__(self, number: int, time_us: int, pixels: "Any", spots: "Any" = None) -> None:
        self.number = number  # from 0; skips lost frames, and keeps rising after a reopen
        self.time_us = time_us  # the middle of the exposure, on the camera's `clock`
        self.pixels = pixels
        self.spots = spots  # rows of (x_px, y_px)


class FrameSource:
    """A camera. A back end fills in `_start`, `_newest`, `_release` and `_stop`.

    Use:
        camera.open()
        frame = camera.grab(timeout_us=20_000)
        if frame is not None:
            fix = tracker.process(frame.pixels)
            camera.release()
    """

    _silence_remedy = "check its cable and its power"

    def __init__(self, clock: "Clock", wanted: "Settings | None" = None) -> None:
        self.clock = clock
        self.wanted = wanted or Settings()
        check_settings(self.wanted)
        self.settings = Settings()  # as last read back
        self.exposure_range_us, self.gain_range_db = _RANGES[0][1:], _RANGES[1][1:]
        self.unsettled_frames = 0  # to come, which may still have the exposure from before `adjust`
        self.is_open = False
        self.damaged = 0  # frames that came incomplete
        self.stale = 0  # frames that came whole, but were overtaken, too old or wrongly stamped
        self._period_us = 1e6 / DEFAULT_RATE_HZ
        self._stall_us = self._stale_us = 0.0
        self._delivered = False
        self._faults_before = (0, 0)  # damaged and stale, when the last good frame came
        self._silent_us = 0
        self._returned_us = 0
        self._last_number = -1
        self._last_time_us = 0

    def open(self) -> Settings:
        """Starts the camera, afresh if it was running, and returns the settings in force."""
        self.close()
        try:
            settings = self._start()
        except BaseException:
            self._stop()
            raise
        self._adopt(settings)
        self.unsettled_frames = 0
        self._silent_us, self._returned_us = 0, self.clock.now_us()
        self.is_open, self._delivered = True, False
        self._faults_before = (self.damaged, self.stale)
        return self.settings

    def adjust(self, exposure_us: "float | None", gain_db: "float | None") -> Settings:
        """Changes those that are not None, while the camera runs; or fails, and keeps the old."""
        wanted = self.wanted.replace(
            exposure_us=self.wanted.exposure_us if exposure_us is None else exposure_us,
            gain_db=self.wanted.gain_db if gain_db is None else gain_db,
        )
        check_settings(wanted)
        earlier, self.wanted = self.wanted, wanted
        try:
            if self.is_open:
                self._adjust()
        except AirtruthError as error:
            self.wanted = earlier
            if isinstance(error, CameraError):
                self.close()
            raise
        return self.settings

    def extras(self) -> dict[str, object]:
        """What a host that changes the exposure needs beside `settings`."""
        return {
            "exposure_range_us": [round(us, 1) for us in self.exposure_range_us],
            "gain_range_db": [round(db, 1) for db in self.gain_range_db],
            "unsettled_frames": self.unsettled_frames,
        }

    def grab(self, timeout_us: int) -> "Frame | None":
        """The newest frame, or None if no fresh one came in time.

        Its pixels last until the next `release`, `grab`, `open`, `adjust` or `close`.
        """
        if not self.is_open:
            raise CameraError("the camera is closed: open it first")
        try:
            self._release()
            asked_us = self.clock.now_us()
            frame = self._newest(timeout_us)
            now_us = self.clock.now_us()
            if frame is not None and not -FUTURE_US <= now_us - frame.time_us <= self._stale_us:
                self.stale += 1
                self._release()
                frame = None
            if frame is None:
                # A long absence of the caller is not the camera's silence.
                self._silent_us += now_us - asked_us + min(asked_us - self._returned_us, STALE_US)
                self._returned_us = now_us
                if self._silent_us > self._stall_us:
                    raise CameraError(self._stall_message())
                return None
        except CameraError:
            self.close()
            raise
        self._silent_us, self._returned_us = 0, now_us
        self._delivered, self._faults_before = True, (self.damaged, self.stale)
        self._last_number, self._last_time_us = frame.number, frame.time_us
        if self.unsettled_frames:
            self.unsettled_frames -= 1
        return frame

    def release(self) -> None:
        """Gives the frame's memory back early. Safe to repeat."""
        try:
            self._release()
        except CameraError:
            self.close()
            raise

    def close(self) -> None:
        """Safe to repeat, and never raises."""
        if self.is_open:
            self.is_open = False
            self._stop()

    def _adopt(self, settings: Settings) -> None:
        self.settings = settings
        self._period_us = 1e6 / (settings.rate_hz or DEFAULT_RATE_HZ)
        self._stall_us = max(STALL_US, STALL_PERIODS * self._period_us)
        self._stale_us = max(STALE_US, STALE_PERIODS * self._period_us)
        self._stale_us += (settings.exposure_us or 0) / 2

    def _number_at(self, time_us: int) -> int:
        """Counts by time stamps, since cameras' own counters wrap, restart and hide losses."""
        if self._last_number < 0:
            return 0
        return self._last_number + max(1, round((time_us - self._last_time_us) / self._period_us))

    def _stall_message(self) -> str:
        if self.damaged > self._faults_before[0]:
            what = "sends only damaged frames: check its cable, and lower the rate"
        elif self.stale > self._faults_before[1] + STALE_BACKLOG:
            what = "sends only frames that are late or wrongly stamped: lower the rate or the load"
        elif self._delivered:
            what = "stopped sending frames: check its cable and its power"
        else:
            what = "opened, but sends no frames: " + self._silence_remedy
        return self.settings.name + " " + what

    def _start(self) -> Settings:
        raise NotImplementedError

    def _newest(self, timeout_us: int) -> "Frame | None":
        raise NotImplementedError

    def _adjust(self) -> None:
        """Applies the exposure and gain of `wanted`. A real camera does so without stopping."""
        self.open()

    def _release(self) -> None:
        pass

    def _stop(self) -> None:
        """Also called after a `_start` that failed half-way."""


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
