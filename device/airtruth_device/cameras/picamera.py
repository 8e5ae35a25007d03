"""Raspberry Pi cameras through picamera2's raw stream, which no image processing has touched."""

import math
import threading
import time
from contextlib import ExitStack, suppress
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
from .picamera_library import Mailbox, import_library, new_camera, reported
from .raw import RawLayout, is_colour

if TYPE_CHECKING:
    from .base import Clock

__all__ = ["PiCamera", "import_library"]

BUFFERS = 6
CLOSE_TIMEOUT_S = 3.0
# Controls ride on the next request, behind all that are queued, and the sensor lags a few frames.
_SETTLING_FRAMES = BUFFERS + 4
# libcamera does not say how a sensor's shutter works.
_GLOBAL_SHUTTERS = ("imx296", "ov9281", "ov9282", "ov7251", "ar0234")
_ROLLING_SHUTTERS = (
    *("ov5647", "ov64a40", "imx219", "imx283", "imx290", "imx327", "imx335", "imx378"),
    *("imx415", "imx462", "imx477", "imx500", "imx519", "imx708"),
)
# libcamera insists on a processed stream. Nobody reads it, so it is small and plain.
_MAIN = {"size": (320, 240), "format": "YUV420"}
_PLAIN = {"AeEnable": False, "AwbEnable": False, "NoiseReductionMode": 0, "Sharpness": 0.0}


class PiCamera(FrameSource):
    def __init__(self, clock: "Clock", wanted: Settings | None = None, index: int = 0) -> None:
        super().__init__(clock, wanted)
        self._index = index
        self._camera: Any = None
        self._mailbox = Mailbox()
        self._held = ExitStack()
        self._applied: tuple[float, ...] = ()

    def _start(self) -> Settings:
        self._library = import_library()
        with reported("start"):
            found = self._library.Picamera2.global_camera_info()
            if self._index >= len(found):
                raise CameraError(
                    f"there is no Pi camera number {self._index}: with the power off, check the "
                    "ribbon cable, then see `rpicam-hello --list-cameras`"
                )
            self._name = str(found[self._index].get("Model", "Pi camera"))
            camera = self._camera = new_camera(self._library, self._index)
            self._configure(camera)
            self._mailbox = Mailbox()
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
        self.exposure_range_us = (limits["ExposureTime"][0], period_us)
        self.gain_range_db = (_db(limits["AnalogueGain"][0]), _db(limits["AnalogueGain"][1]))
        # At a mode's top rate, reading the rows fills all of a frame but a short blanking.
        self._rows_s = 1 / mode["fps"]
        self._row_us = 1e6 * self._rows_s / mode["size"][1]
        camera.set_controls(
            {name: value for name, value in _PLAIN.items() if name in limits}
            | {"FrameDurationLimits": (period_us, period_us)}
            | self._exposure_controls()
        )

    def _exposure_controls(self) -> dict[str, float]:
        """libcamera rounds an exposure down to whole rows; half a row more gives the nearest."""
        exposure_us = (self.wanted.exposure_us or DEFAULT_EXPOSURE_US) + self._row_us / 2
        return {
            "ExposureTime": round(clamp(exposure_us, *self.exposure_range_us)),
            "AnalogueGain": 10 ** (clamp(self.wanted.gain_db or 0.0, *self.gain_range_db) / 20),
        }

    def _adjust(self) -> None:
        with reported("change the exposure"):
            self._camera.set_controls(self._exposure_controls())
        self.unsettled_frames = _SETTLING_FRAMES

    def _readout_s(self) -> float | None:
        model = self._name.lower()
        if model.startswith(_GLOBAL_SHUTTERS):
            return 0.0
        return float(self._rows_s) if model.startswith(_ROLLING_SHUTTERS) else None

    def _read_back(self, metadata: dict[str, Any]) -> Settings:
        self._applied = exposure_us, gain, period_us = _applied(metadata)
        layout = self._layout
        return Settings(
            float(exposure_us),
            _db(gain),
            1e6 / period_us,
            layout.width_px,
            layout.height_px,
            layout.bits,
            layout.full_scale_counts,
            layout.pedestal_counts(fmean(metadata.get("SensorBlackLevels") or [0])),
            self._name,
            self._readout_s(),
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
        with reported("give a frame"):
            pixels = self._layout.pixels(self._hold(request))
            metadata = request.get_metadata()
            if _applied(metadata) != self._applied:
                self._adopt(self._read_back(metadata))
            # On a Pi the stamp marks the start of readout, which is the end of the exposure.
            end_us = metadata["SensorTimestamp"] // 1000 + self._offset_us
            time_us = end_us + self.settings.stamp_to_middle_us()
        return Frame(self._number_at(time_us), time_us, pixels)

    def _release(self) -> None:
        with reported("take a frame back"):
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


def _close(camera: Any, mailbox: Mailbox) -> None:
    with suppress(Exception):
        camera.stop()
        if (request := mailbox.take(0)[0]) is not None:
            request.release()
    with suppress(Exception):
        camera.close()


def _db(gain: float) -> float:
    return 20 * math.log10(gain)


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
