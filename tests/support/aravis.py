"""Aravis's in-process Fake camera, showing our frames. No other interface is ever switched on."""

import numpy as np
from cffi import FFI

from airtruth_device.cameras import Settings
from airtruth_device.cameras.aravis import AravisCamera
from airtruth_device.cameras.aravis_library import SONAME, Aravis
from airtruth_device.cameras.clock import SystemClock

ffi = FFI()
ffi.cdef("""
void arv_disable_interface(const char *);
void *arv_camera_get_device(void *);
const char *arv_device_get_genicam_xml(void *, size_t *);
void arv_set_fake_camera_genicam_filename(const char *);
void *arv_fake_device_get_fake_camera(void *);
typedef void (*Fill)(void *, void *, uint32_t, uint32_t, uint32_t);
void arv_fake_camera_set_fill_pattern(void *, Fill, void *);
void *arv_buffer_get_data(void *, size_t *);
uint64_t arv_buffer_get_timestamp(void *);
void arv_stream_get_statistics(void *, uint64_t *, uint64_t *, uint64_t *);
""")


def fake_only():
    """The library, with the network and USB switched off apart from the code under test."""
    lib = ffi.dlopen(SONAME)
    for interface in (b"GigEVision", b"USB3Vision"):
        lib.arv_disable_interface(interface)
    return lib


class FakeCamera(AravisCamera):
    """The real adapter. The Fake camera's own pattern is replaced by `images`, in a loop."""

    def __init__(self, images, device_id="Fake_1", **wanted):
        self.extra = fake_only()
        height_px, width_px = images[0].shape
        size = {"width_px": width_px, "height_px": height_px, "bits": 8 * images[0].itemsize}
        super().__init__(SystemClock(), Settings(**size | wanted), device_id, Aravis("Fake"))
        self.images = images
        self.filled = 0
        self.index_at = {}  # by a buffer's address, the count of the frame in it
        self._fill = ffi.callback("Fill", self._fill_buffer)  # must outlive the stream

    def _start_stream(self):
        fake = self.extra.arv_fake_device_get_fake_camera(self.device())
        self.extra.arv_fake_camera_set_fill_pattern(fake, self._fill, ffi.NULL)
        super()._start_stream()

    def _fill_buffer(self, buffer, *_):
        image = np.ascontiguousarray(self.images[self.filled % len(self.images)])
        data = self.extra.arv_buffer_get_data(buffer, ffi.NULL)
        np.frombuffer(ffi.buffer(data, image.nbytes), image.dtype)[:] = image.ravel()
        self.index_at[int(ffi.cast("uintptr_t", data))] = self.filled
        self.filled += 1

    def device(self):
        return self.extra.arv_camera_get_device(self._camera)

    def index_of(self, frame):
        """Fails unless the pixels are the very memory that the camera filled."""
        return self.index_at[frame.pixels.ctypes.data]

    def underruns(self):
        """Frames that found no free buffer."""
        counts = ffi.new("uint64_t[3]")
        self.extra.arv_stream_get_statistics(self._stream, counts, counts + 1, counts + 2)
        return counts[2]
