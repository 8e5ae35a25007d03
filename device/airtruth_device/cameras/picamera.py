"""Raspberry Pi cameras through picamera2's raw stream, which no image processing has touched."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from statistics import fmean
from typing import TYPE_CHECKING, Any

from .base import (
    DEFAULT_EXPOSURE_US,
    DEFAULT_RATE_HZ,
    STALL_US,
    CameraError,
    Frame,
    FrameSource,
    Settings,
    clamp,
)
from .clock import offset_us
from .raw import RawLayout, is_colour

if TYPE_CHECKING:
    from .base import Clock

BUFFERS = 6
CLOSE_TIMEOUT_S = 3.0
# libcamera insists on a processed stream. Nobody reads it, so it is small and plain.
_MAIN = {"size": (320, 240), "format": "YUV420"}
_PLAIN = {"AeEnable": False, "AwbEnable": False, "NoiseReductionMode": 0, "Sharpness": 0.0}


def import_library() -> Any:
    try:
        import picamera2  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except Exception as error:  # beside the wrong NumPy, its dependencies raise ValueError
        raise CameraError(
            f"picamera2 cannot be imported ({error}): run `sudo apt install python3-picamera2`, "
            "and use a venv that sees the system's packages and has no NumPy of its own"
        ) from error
    return picamera2


@contextmanager
def _reported(doing: str) -> Iterator[None]:
    """picamera2 and libcamera raise all kinds of error."""
    try:
        yield
    except CameraError:
        raise
    except Exception as error:
        raise CameraError(
            f"picamera2 failed to {doing} ({type(error).__name__}: {error}): check the ribbon "
            "cable, and that no other program has the camera"
        ) from error


class _Mailbox:
    """Keeps the newest request from picamera2's thread.

    `capture_request` would not do: a call that times out leaves a job behind, which takes a frame.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._request: Any = None
        self._overtaken = 0

    def put(self, request: Any) -> None:
        request.acquire()
        with self._changed:
            older, self._request = self._request, request
            self._overtaken += older is not None
            self._changed.notify()
        if older is not None:
            older.release()

    def take(self, timeout_us: float) -> tuple[Any, int]:
        """A request, which the caller releases, or None; and how many it overtook."""
        with self._changed:
            self._changed.wait_for(lambda: self._request is not None, timeout_us / 1e6)
            taken = (self._request, self._overtaken)
            self._request, self._overtaken = None, 0
        return taken


class PiCamera(FrameSource):
    def __init__(self, clock: "Clock", wanted: Settings | None = None, index: int = 0) -> None:
        super().__init__(clock, wanted)
        self._index = index
        self._camera: Any = None
        self._mailbox = _Mailbox()
        self._held = ExitStack()
        self._applied: tuple[float, ...] = ()

    def _start(self) -> Settings:
        self._library = import_library()
        with _reported("start"):
            # Asked first, since each failed Picamera2() leaks a file descriptor.
            found = self._library.Picamera2.global_camera_info()
            if self._index >= len(found):
                raise CameraError(
                    f"there is no Pi camera number {self._index}: with the power off, check the "
                    "ribbon cable, then see `rpicam-hello --list-cameras`"
                )
            self._name = str(found[self._index].get("Model", "Pi camera"))
            camera = self._camera = self._library.Picamera2(self._index)
            self._configure(camera)
            self._mailbox = _Mailbox()
            camera.post_callback = self._mailbox.put
            camera.start()
            self._offset_us = offset_us(self.clock, time.monotonic_ns)

            # Only a frame's metadata tells what the sensor really does.
            period_us = 1e6 / (self.wanted.rate_hz or DEFAULT_RATE_HZ)
            request, _ = self._mailbox.take(STALL_US + 10 * period_us)
            if request is None:
                raise CameraError(
                    f"{self._name} opened, but sends no frames: check the ribbon cable"
                )
            self._layout.check_alignment(self._hold(request))
            settings = self._read_back(request.get_metadata())
            self._held.close()
            return settings

    def _configure(self, camera: Any) -> None:
        wanted = self.wanted
        mode = _choose_mode(camera.sensor_modes, wanted)
        camera.configure(
            camera.create_video_configuration(
                main=dict(_MAIN),
                # A Pi 5 answers a packed request with lossy compression.
                raw={"format": mode["unpacked"], "size": mode["size"]},
                sensor={"output_size": mode["size"], "bit_depth": mode["bit_depth"]},
                buffer_count=BUFFERS,
                queue=False,
                display=None,
                encode=None,
            )
        )
        # Requests are adjusted without an error.
        granted = camera.camera_configuration()
        if tuple(granted["raw"]["size"]) != tuple(mode["size"]):
            raise CameraError(
                f"{self._name} gives frames of {granted['raw']['size']} when asked for "
                f"{mode['size']}: choose another --size"
            )
        sensor_bits = (granted.get("sensor") or {}).get("bit_depth", mode["bit_depth"])
        self._layout = RawLayout(granted["raw"], sensor_bits)

        limits = camera.camera_controls
        period_us = 1e6 / (wanted.rate_hz or DEFAULT_RATE_HZ)
        period_us = round(clamp(period_us, *limits["FrameDurationLimits"][:2]))
        # The longest exposure on offer follows the old frame duration, so it is no bound.
        exposure_us = max(wanted.exposure_us or DEFAULT_EXPOSURE_US, limits["ExposureTime"][0])
        gain = clamp(10 ** ((wanted.gain_db or 0.0) / 20), *limits["AnalogueGain"][:2])
        camera.set_controls(
            {name: value for name, value in _PLAIN.items() if name in limits}
            | {
                "FrameDurationLimits": (period_us, period_us),
                "ExposureTime": round(exposure_us),
                "AnalogueGain": gain,
            }
        )

    def _read_back(self, metadata: dict[str, Any]) -> Settings:
        self._applied = exposure_us, gain, period_us = _applied(metadata)
        layout = self._layout
        return Settings(
            float(exposure_us),
            20 * math.log10(gain),
            1e6 / period_us,
            layout.width_px,
            layout.height_px,
            layout.bits,
            layout.full_scale_counts,
            layout.pedestal_counts(fmean(metadata.get("SensorBlackLevels") or [0])),
            self._name,
        )

    def _hold(self, request: Any) -> Any:
        """The raw bytes, mapped until `_held` closes."""
        self._held.callback(request.release)
        mapped = self._library.MappedArray(request, "raw", reshape=False, write=False)
        return self._held.enter_context(mapped).array

    def _newest(self, timeout_us: int) -> Frame | None:
        request, overtaken = self._mailbox.take(timeout_us)
        self.stale += overtaken
        if request is None:
            return None
        with _reported("give a frame"):
            pixels = self._layout.pixels(self._hold(request))
            metadata = request.get_metadata()
            if _applied(metadata) != self._applied:
                self.settings = self._read_back(metadata)
                self._period_us = metadata["FrameDuration"]
            # On a Pi the stamp marks the start of readout, which is the end of the exposure.
            end_us = metadata["SensorTimestamp"] // 1000 + self._offset_us
            time_us = end_us - metadata["ExposureTime"] // 2
        return Frame(self._number_at(time_us), time_us, pixels)

    def _release(self) -> None:
        with _reported("take a frame back"):
            self._held.close()

    def _stop(self) -> None:
        with suppress(CameraError):
            self._release()
        camera, self._camera = self._camera, None
        if camera is not None:
            # Closing waits for picamera2's thread, which may be what has hung.
            closer = threading.Thread(target=_close, args=(camera, self._mailbox), daemon=True)
            closer.start()
            closer.join(CLOSE_TIMEOUT_S)


def _close(camera: Any, mailbox: _Mailbox) -> None:
    with suppress(Exception):
        camera.stop()
        if (request := mailbox.take(0)[0]) is not None:
            request.release()
    with suppress(Exception):
        camera.close()


def _applied(metadata: dict[str, Any]) -> tuple[float, float, float]:
    return metadata["ExposureTime"], metadata["AnalogueGain"], metadata["FrameDuration"]


def _choose_mode(modes: list[dict[str, Any]], wanted: Settings) -> dict[str, Any]:
    """The largest mode, so that the rate never changes the geometry; then fast enough, and deep."""
    modes = [mode for mode in modes if "bit_depth" in mode]
    if not modes:
        raise CameraError("this camera has no raw stream: use one on the Pi's camera connector")

    def fits(mode: dict[str, Any]) -> bool:
        width_px, height_px = mode["size"]
        sizes = [(None, None), (width_px, height_px)]
        depths = [None, mode["bit_depth"]]
        if is_colour(mode["unpacked"]):  # as they are read back
            sizes.append((width_px // 2, height_px // 2))
            depths.append(mode["bit_depth"] + 2)
        return (wanted.width_px, wanted.height_px) in sizes and wanted.bits in depths

    def merit(mode: dict[str, Any]) -> tuple[float, ...]:
        return (
            tuple(mode["size"]) == (wanted.width_px, wanted.height_px),
            math.prod(mode["size"]),
            mode["bit_depth"] == wanted.bits,
            min(mode["fps"], wanted.rate_hz or DEFAULT_RATE_HZ),
            mode["bit_depth"],
        )

    if not any(map(fits, modes)):
        offered = ", ".join("{}x{} at {} bits".format(*m["size"], m["bit_depth"]) for m in modes)
        raise CameraError(f"the camera has no mode of that size and depth: choose from {offered}")
    return max(filter(fits, modes), key=merit)
