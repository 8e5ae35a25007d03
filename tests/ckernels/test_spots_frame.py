"""Arrays of every layout reach the kernel whole, and the common ones without a copy."""

import numpy as np
import pytest

from airtruth_kernels._native import ffi
from airtruth_kernels.frame import bind_frame
from airtruth_models.errors import AirtruthError

LAYOUTS = {
    "plain": (lambda a: a, True),
    "padded": (lambda a: a[2:, 3:-4], True),
    "read-only": (lambda a: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape)[:, :9], True),
    "transposed": (lambda a: a.T, False),
    "upside down": (lambda a: a[::-1], False),
    "thinned": (lambda a: a[:, ::2], False),
    "broadcast": (lambda a: np.broadcast_to(a[0], a.shape), False),
    "swapped": (lambda a: a.astype(">u2"), False),
    "unaligned": (lambda a: np.ndarray((4, 5), np.uint16, a.tobytes(), offset=1), False),
}


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, dtype):
    arrange, shared = LAYOUTS[layout]
    array = arrange(np.random.default_rng(0).integers(0, 256, (12, 20)).astype(dtype))
    frame = ffi.new("at_frame *")
    kept = bind_frame(frame, array)
    depth, stride = frame.bytes_per_pixel, frame.stride_bytes
    memory = ffi.buffer(frame.pixels, (frame.height_px - 1) * stride + frame.width_px * depth)
    shape = (frame.height_px, frame.width_px)
    assert np.array_equal(np.ndarray(shape, f"u{depth}", memory, strides=(stride, depth)), array)
    assert (int(ffi.cast("uintptr_t", frame.pixels)) == array.ctypes.data) == shared
    del kept


@pytest.mark.parametrize(
    ("array", "remedy"),
    [
        ([[1, 2]], "NumPy array"),
        (np.zeros((4, 4, 3), np.uint8), "grey"),
        (np.zeros((4, 4)), "uint8 or uint16"),
        (np.zeros((4, 4), np.int16), "uint8 or uint16"),
        (np.zeros((0, 4), np.uint8), "sides"),
        (np.zeros((1, 20000), np.uint8), "sides"),
    ],
)
def test_other_things_are_refused(array, remedy):
    with pytest.raises(AirtruthError, match=remedy):
        bind_frame(ffi.new("at_frame *"), array)
