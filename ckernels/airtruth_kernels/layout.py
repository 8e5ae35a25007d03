"""The layouts of the header's structs, as cffi knows them."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from ._native import ffi

_CODES = {"double": "d", "float": "f", "int32_t": "i", "uint64_t": "Q"}


def dtype_of(name: str) -> np.dtype[Any]:
    def of(kind: Any) -> Any:
        return (of(kind.item), kind.length) if kind.kind == "array" else _CODES[kind.cname]

    return np.dtype([(key, of(field.type)) for key, field in ffi.typeof(name).fields], align=True)


def flat_layout(name: str) -> tuple[Callable[[Any], tuple[Any, ...]], dict[str, int]]:
    """A function from a struct's bytes to all its numbers, and where each member starts in them."""
    dtype, codes, starts = dtype_of(name), "", {}
    for key in dtype.names or ():
        starts[key] = len(codes)
        codes += dtype[key].base.char * (dtype[key].itemsize // dtype[key].base.itemsize)
    return struct.Struct(codes).unpack_from, starts
