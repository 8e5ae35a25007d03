"""Puts a GenICam camera into a linear, free-running mode, and reads back what it made of that."""

from contextlib import suppress
from typing import Any

from .aravis_library import Aravis, ffi
from .base import DEFAULT_EXPOSURE_US, DEFAULT_RATE_HZ, CameraError, Settings, clamp

# Each must hold on a camera that has it. The camera keeps what another program last set.
_FIXED: tuple[tuple[str, str | bool | int], ...] = (
    ("AcquisitionMode", "Continuous"),
    ("TriggerMode", "Off"),
    ("ExposureMode", "Timed"),
    ("ExposureAuto", "Off"),
    ("GainAuto", "Off"),
    ("GammaEnable", False),
    ("SharpeningEnable", False),
    ("LUTEnable", False),
    ("DefectCorrectStaticEnable", False),
    ("ChunkModeActive", False),
    ("ReverseX", False),
    ("ReverseY", False),
    ("BinningHorizontal", 1),
    ("BinningVertical", 1),
    ("DecimationHorizontal", 1),
    ("DecimationVertical", 1),
)
_TYPES = {str: "string", bool: "boolean", int: "integer"}


class Features:
    def __init__(self, aravis: Aravis, camera: Any) -> None:
        self._aravis, self._camera = aravis, camera

    def call(self, function: str, *arguments: object) -> Any:
        return self._aravis.call(function, self._camera, *arguments)

    def has(self, feature: str) -> bool:
        """Aravis calls a feature available even where the model does not implement it."""
        return all(self.call("is_feature_" + how, feature) for how in ("implemented", "available"))

    def apply(self, wanted: Settings) -> Settings:
        # A program that was killed leaves the camera running, and its features locked.
        with suppress(CameraError):
            self.call("stop_acquisition")
        for feature, value in _FIXED:
            if self.has(feature):
                self._require(feature, value)
        bits, full_scale_counts = self._depth(wanted.bits or 8)
        width_px = self._extent("Width", "OffsetX", wanted.width_px)
        height_px = self._extent("Height", "OffsetY", wanted.height_px)
        if self.has("DeviceLinkThroughputLimit"):
            with suppress(CameraError):  # the rate that is read back shows the effect
                most = self._integer_bounds("DeviceLinkThroughputLimit")[1]
                self.call("set_integer", "DeviceLinkThroughputLimit", most)

        # Exposure and rate bound each other, so the old exposure must not limit the new rate.
        self._set_nearest("exposure_time", 0.0)
        self._set_nearest("frame_rate", wanted.rate_hz or DEFAULT_RATE_HZ)
        name = self.call("get_model_name")
        geometry = Settings(None, None, None, width_px, height_px, bits, full_scale_counts, 0, name)
        return self.expose(geometry.replace(readout_s=self._readout_s()), wanted)

    def expose(self, settings: Settings, wanted: Settings) -> Settings:
        """Sets exposure and gain, which a running camera allows, and reads back what follows."""
        exposure_us = self._set_nearest("exposure_time", wanted.exposure_us or DEFAULT_EXPOSURE_US)
        has_gain = self.call("is_gain_available")
        gain_db = self._set_nearest("gain", wanted.gain_db or 0.0) if has_gain else 0.0
        if self.has("AcquisitionResultingFrameRate"):
            rate_hz = self.call("get_float", "AcquisitionResultingFrameRate")
        else:
            rate_hz = self.call("get_frame_rate")
        return settings.replace(exposure_us=exposure_us, gain_db=gain_db, rate_hz=rate_hz)

    def ranges(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Of the exposure and of the gain."""
        has_gain = self.call("is_gain_available")
        return self._bounds("exposure_time"), self._bounds("gain") if has_gain else (0.0, 0.0)

    def _readout_s(self) -> float | None:
        """A global shutter has a readout time too, but it does not skew the image."""
        with suppress(CameraError):
            # The standard's name, and that of Basler's first ace.
            for feature in filter(self.has, ("SensorShutterMode", "ShutterMode")):
                mode = self.call("get_string", feature)
                if mode == "Global":
                    return 0.0
                if mode == "Rolling" and self.has("SensorReadoutTime"):
                    return float(self.call("get_float", "SensorReadoutTime")) / 1e6
        return None

    def _require(self, feature: str, value: str | bool | int) -> None:
        """Writes only if need be, since a feature that is already right may be locked."""
        kind = _TYPES[type(value)]
        if self.call("get_" + kind, feature) == value:
            return
        try:
            self.call("set_" + kind, feature, value)
        except CameraError as error:
            raise CameraError(f"{feature} cannot be set to {value} ({error})") from error
        if (found := self.call("get_" + kind, feature)) != value:
            raise CameraError(f"{feature} stays {found} when set to {value}")

    def _depth(self, bits: int) -> tuple[int, int]:
        """Packed formats would need a copy, so more than 8 bits come at the top of 16."""
        self._require("PixelFormat", "Mono8" if bits == 8 else "Mono16")
        if bits == 8:
            return 8, 255
        if not self.has("AdcBitDepth"):
            return 16, 0
        with suppress(CameraError):
            self.call("set_string", "AdcBitDepth", f"Bit{bits}")
        digits = self.call("get_string", "AdcBitDepth").removeprefix("Bit")
        if not digits.isdigit():
            return 16, 0
        return int(digits), 2**16 - 2 ** (16 - int(digits))

    def _extent(self, size: str, offset: str, wanted_px: int | None) -> int:
        """The whole sensor, or its middle."""
        self._require(offset, 0)
        least_px, most_px = self._integer_bounds(size)
        step_px = max(1, self.call("get_integer_increment", size))
        size_px = wanted_px or most_px - (most_px - least_px) % step_px
        if not least_px <= size_px <= most_px or (size_px - least_px) % step_px:
            raise CameraError(
                f"{size} cannot be {size_px}; it is {least_px} to {most_px} in steps of {step_px}"
            )
        self._require(size, size_px)
        step_px = max(1, self.call("get_integer_increment", offset))
        self._require(offset, (most_px - size_px) // 2 // step_px * step_px)
        return size_px

    def _integer_bounds(self, feature: str) -> tuple[int, int]:
        bounds = ffi.new("int64_t[2]")
        self.call("get_integer_bounds", feature, bounds, bounds + 1)
        return bounds[0], bounds[1]

    def _bounds(self, quantity: str) -> tuple[float, float]:
        bounds = ffi.new("double[2]")
        self.call(f"get_{quantity}_bounds", bounds, bounds + 1)
        return bounds[0], bounds[1]

    def _set_nearest(self, quantity: str, value: float) -> float:
        """Aravis checks no range by itself."""
        self.call("set_" + quantity, clamp(value, *self._bounds(quantity)))
        return float(self.call("get_" + quantity))
