"""What every image reader returns: a 2-D array of native uint8 or uint16 counts."""

import numpy as np
from numpy.typing import NDArray

from airtruth.arrays import Array
from airtruth_models.rig import MAX_SIDE_PX

Pixels = NDArray[np.uint8] | NDArray[np.uint16]
Size = tuple[int, int]  # width, height

MIN_SIDE_PX = 8


class BadImage(Exception):
    """A cause and its remedy; whoever catches it adds the file's name."""


def check_size(size: Size, expected: Size | None) -> None:
    """Called before decoding, so that a wrong or huge image costs no time or memory.

    Twice the expected size passes, since only its pixels can tell whether it is a raw colour frame.
    """
    shown = f"is {size[0]} by {size[1]} pixels"
    if expected and expected not in (size, (size[0] // 2, size[1] // 2)):
        raise BadImage(wrong_size(size, expected))
    if min(size) < MIN_SIDE_PX or max(size) > MAX_SIDE_PX:
        raise BadImage(f"{shown}. Give frames of {MIN_SIDE_PX} to {MAX_SIDE_PX} pixels a side.")


def wrong_size(size: Size, expected: Size) -> str:
    return (
        f"is {size[0]} by {size[1]} pixels, but the rig's camera is {expected[0]} by "
        f"{expected[1]}. Use the camera's whole frames, or correct width_px and height_px in the "
        "rig."
    )


def to_grey(array: Array) -> Pixels:
    """From (height, width) or (height, width, channels), with counts unchanged.

    Colour becomes its brightest channel. Luminance would dim a blue LED to a ninth, and hide that
    one channel is saturated. Alpha is ignored.
    """
    if array.ndim == 3 and array.shape[2] >= 3:
        array = np.maximum(np.maximum(array[..., 0], array[..., 1]), array[..., 2])
    elif array.ndim == 3:
        array = array[..., 0]
    if array.dtype.kind == "b":
        return np.where(array, np.uint8(255), np.uint8(0))
    if array.dtype.kind == "u" and array.itemsize == 1:
        return np.ascontiguousarray(array, np.uint8)
    if not (array.dtype.kind == "u" and array.itemsize == 2) and not _holds_counts(array):
        raise BadImage(
            f"has {array.dtype.name} pixels that are not whole counts from 0 to 65535. "
            "Save the camera's own 8- or 16-bit values."
        )
    return np.ascontiguousarray(array, np.uint16)


def _holds_counts(array: Array) -> bool:
    if array.dtype.kind not in "iuf" or not 0 <= float(array.min()) <= float(array.max()) <= 65535:
        return False
    return array.dtype.kind != "f" or bool((array == np.rint(array)).all())
