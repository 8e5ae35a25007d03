"""USB3 Vision cameras, such as the Blackfly S, through Aravis."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .aravis_features import Features
from .aravis_library import Aravis, ffi
from .base import CameraError, Frame, FrameSource, Settings
from .clock import ClockMap, offset_us

if TYPE_CHECKING:
    from .base import Clock

BUFFERS = 8
# One frame may be on the cable and the next being exposed when the exposure changes; and a spare.
_SETTLING_FRAMES = 3
_SUCCESS = 0
_USB_ASYNCHRONOUS = 1
_LATCH_EVERY_US = 1_000_000
_FIRST_LATCHES = 5


class AravisCamera(FrameSource):
    """`device_id` is as `arv-tool-0.8` lists it; without one, the first camera found is used."""

    _silence_remedy = (
        "use a USB 3 port and cable. Some Blackfly S cameras stay silent after power-up until "
        "FLIR's own software has opened them once"
    )

    def __init__(
        self,
        clock: "Clock",
        wanted: Settings | None = None,
        device_id: str = "",
        aravis: Aravis | None = None,
    ) -> None:
        super().__init__(clock, wanted)
        self._device_id = device_id
        self._aravis = aravis
        self._lib: Any = None
        self._camera: Any = None
        self._stream: Any = None
        self._held: Any = None
        self._memory: dict[Any, NDArray[np.uint8]] = {}
        self._padding = ffi.new("int[2]")
        self._clock_map: ClockMap | None = None
        self._latched_us = 0

    def _start(self) -> Settings:
        aravis = self._aravis = self._aravis or Aravis()
        self._lib = aravis.lib
        try:
            self._camera = aravis.call("new", self._device_id or ffi.NULL)
        except CameraError as error:
            raise CameraError(
                f"no USB3 Vision camera can be opened ({error}): check its cable, that no other "
                "program has it, and that the udev rule is installed"
            ) from error
        self._features = Features(aravis, self._camera)
        try:
            settings = self._features.apply(self.wanted)
            self.exposure_range_us, self.gain_range_db = self._features.ranges()
            self._start_clock()
            self._start_stream()
        except CameraError as error:
            raise CameraError(
                f"the camera cannot be set up: {error}. Change that setting, or replug the camera."
            ) from error
        self._shape = (settings.height_px or 0, settings.width_px or 0)
        self._dtype = np.dtype(np.uint8 if (self.wanted.bits or 8) == 8 else np.uint16)
        return settings

    def _adjust(self) -> None:
        self._adopt(self._features.expose(self.settings, self.wanted))
        self.unsettled_frames = _SETTLING_FRAMES

    def _start_clock(self) -> None:
        self._clock_map = None
        if self._features.has("TimestampLatch") and self._features.has("TimestampLatchValue"):
            self._clock_map = ClockMap()
            for _ in range(_FIRST_LATCHES):
                self._latch(self._clock_map)

    def _start_stream(self) -> None:
        lib, call = self._lib, self._features.call
        if lib.arv_camera_is_uv_device(self._camera):
            lib.arv_camera_uv_set_usb_mode(self._camera, _USB_ASYNCHRONOUS)
        payload_bytes = call("get_payload")
        self._stream = call("create_stream", ffi.NULL, ffi.NULL)
        if not self._stream:
            raise CameraError("it offers no stream")
        for _ in range(BUFFERS):
            # NumPy owns the memory, so a frame that outlives the stream is old, but safe to read.
            # Filling it maps its pages before the first frame needs them.
            memory = np.full(payload_bytes, 0, np.uint8)
            buffer = lib.arv_buffer_new(payload_bytes, ffi.from_buffer(memory))
            self._memory[buffer] = memory
            lib.arv_stream_push_buffer(self._stream, buffer)
        call("start_acquisition")

    def _latch(self, clock_map: ClockMap) -> None:
        before_us = self.clock.now_us()
        self._features.call("execute_command", "TimestampLatch")
        self._latched_us = self.clock.now_us()
        camera_ns = self._features.call("get_integer", "TimestampLatchValue")
        clock_map.add(before_us, camera_ns, self._latched_us)

    def _newest(self, timeout_us: int) -> Frame | None:
        lib, stream = self._lib, self._stream
        if self._clock_map and self.clock.now_us() - self._latched_us > _LATCH_EVERY_US:
            try:
                self._latch(self._clock_map)
            except CameraError as error:
                raise CameraError(
                    f"{self.settings.name} no longer answers ({error}): check its cable and power"
                ) from error

        # The queue is oldest first.
        buffer = lib.arv_stream_timeout_pop_buffer(stream, max(0, timeout_us))
        while buffer:
            if lib.arv_buffer_get_status(buffer) == _SUCCESS:
                self.stale += self._held is not None
                self._release()
                self._held = buffer
            else:
                self.damaged += 1
                lib.arv_stream_push_buffer(stream, buffer)
            buffer = lib.arv_stream_try_pop_buffer(stream)
        if self._held is None:
            return None
        pixels = self._pixels(self._held)
        if pixels is None:
            self.damaged += 1
            self._release()
            return None
        time_us = self._end_of_exposure_us(self._held) + self.settings.stamp_to_middle_us()
        return Frame(self._number_at(time_us), time_us, pixels)

    def _pixels(self, buffer: Any) -> NDArray[Any] | None:
        self._lib.arv_buffer_get_image_padding(buffer, self._padding, self._padding + 1)
        step = self._dtype.itemsize
        stride = self._shape[1] * step + self._padding[0]
        memory = self._memory[buffer]
        if stride * self._shape[0] > len(memory):
            return None
        return np.ndarray(self._shape, self._dtype, memory, strides=(stride, step))

    def _end_of_exposure_us(self, buffer: Any) -> int:
        if self._clock_map:
            return self._clock_map.to_us(self._lib.arv_buffer_get_timestamp(buffer))
        # The next best is the wall time at which the frame's first packet came.
        wall_us: int = self._lib.arv_buffer_get_system_timestamp(buffer) // 1000
        return wall_us + offset_us(self.clock, time.time_ns)

    def _release(self) -> None:
        if self._held is not None:
            buffer, self._held = self._held, None
            self._lib.arv_stream_push_buffer(self._stream, buffer)

    def _stop(self) -> None:
        self._release()
        if self._stream:
            with suppress(CameraError):
                self._features.call("stop_acquisition")
            # This joins the stream's thread, after which nothing writes to the memory.
            self._lib.g_object_unref(self._stream)
        if self._camera:
            self._lib.g_object_unref(self._camera)
        self._stream = self._camera = None
        self._memory = {}
