"""Shows a NumPy image to the kernel, without a copy where its layout allows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from airtruth_models.errors import AirtruthError

from ._native import ffi, lib

_UINT8 = np.dtype(np.uint8)
_UINT16 = np.dtype(np.uint16)
_MAX_SIDE_PX: int = lib.AT_MAX_SIDE_PX
_MAX_STRIDE_BYTES = 2**31 - 1
_BYTES = ffi.typeof("char[]")
_from_buffer = ffi.from_buffer


def bind_frame(c_frame: Any, array: NDArray[Any]) -> object:
    """Fill an `at_frame *` from a 2-D uint8 or uint16 array. Keep the result while it is in use."""
    try:
        height, width = array.shape
        stride, step = array.strides
        dtype = array.dtype
    except (AttributeError, TypeError, ValueError):
        return bind_frame(c_frame, _plain_copy(array))
    if not (
        (step == 1 if dtype is _UINT8 else dtype is _UINT16 and step == 2 and array.flags.aligned)
        and 0 < width <= _MAX_SIDE_PX
        and 0 < height <= _MAX_SIDE_PX
    ):
        return bind_frame(c_frame, _plain_copy(array))
    if stride == width * step:
        pixels = _from_buffer(_BYTES, array)
    elif width * step < stride <= _MAX_STRIDE_BYTES:
        # cffi takes only contiguous buffers. The first row is one, and keeps the rest alive.
        pixels = _from_buffer(_BYTES, array[0])
    else:
        return bind_frame(c_frame, _plain_copy(array))
    c_frame[0] = (pixels, width, height, stride, step)
    return pixels


def _plain_copy(array: object) -> NDArray[Any]:
    """The same pixels, row after row in native byte order, or the reason why that cannot be."""
    if not isinstance(array, np.ndarray):
        raise AirtruthError(
            f"the frame is a {type(array).__name__}: pass a 2-D NumPy array of uint8 or uint16"
        )
    if array.ndim != 2:
        raise AirtruthError(
            f"the frame has shape {array.shape}: pass one grey image of shape (height, width), "
            "for example one channel of a colour image"
        )
    if array.dtype.kind != "u" or array.itemsize > 2:
        raise AirtruthError(
            f"the frame holds {array.dtype}: convert it to the camera's counts, as uint8 or uint16"
        )
    height, width = array.shape
    if not (0 < width <= _MAX_SIDE_PX and 0 < height <= _MAX_SIDE_PX):
        raise AirtruthError(
            f"the frame is {width} by {height} pixels: pass one with sides of 1 to {_MAX_SIDE_PX}"
        )
    copy = np.empty(array.shape, _UINT8 if array.itemsize == 1 else _UINT16)
    copy[...] = array
    return copy
