"""A .npy stack for replay on the device, which lacks the host's readers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from airtruth_models.errors import AirtruthError


def load_stack(path: str) -> NDArray[Any]:
    """(n, height, width), mapped and not read, so its size does not matter."""
    try:
        with open(path, "rb") as file:
            is_stack = file.read(6) == b"\x93NUMPY"
        if not is_stack:
            raise AirtruthError(
                f"{path}: is not a .npy stack. Save the frames with numpy.save, or replay images "
                "and spots tables with `airtruth device` on a computer with the host tools."
            )
        stack = np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except AirtruthError:
        raise
    except OSError as error:
        raise AirtruthError(f"{path}: {error.strerror}. Give the path of a .npy stack.") from error
    except Exception as error:  # NumPy's header parser raises many kinds
        raise AirtruthError(f"{path}: is damaged or cut short ({error}). Save it again.") from error
    if stack.ndim not in (2, 3) or not stack.size or stack.dtype.str[1:] not in ("u1", "u2"):
        raise AirtruthError(
            f"{path}: holds {stack.dtype} of shape {stack.shape}. Save grey frames as uint8 or "
            "uint16, of shape (n, height, width)."
        )
    return stack if stack.ndim == 3 else stack[None]
