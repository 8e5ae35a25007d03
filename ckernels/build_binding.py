"""Describes the compiled extension to cffi. The declarations are read from the public header."""

import re
import sysconfig
from pathlib import Path

from cffi import FFI

HEADER = Path("ckernels/include/airtruth.h")
SOURCES = Path("ckernels/src")

# Without fused multiply-add every processor rounds alike; without errno, sqrt is one instruction.
FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]
if sysconfig.get_platform().startswith("win"):  # MSVC; MinGW's platform starts with "mingw"
    FLAGS = ["/std:c11", "/O2", "/fp:precise"]


def declarations() -> str:
    """The header without the preprocessor lines that cffi cannot read."""
    text = re.sub(r"#ifdef __cplusplus.*?#endif", "", HEADER.read_text("utf-8"), flags=re.DOTALL)
    return re.sub(r"^#(?!define \w+ +\d).*$", "", text, flags=re.MULTILINE)


builder = FFI()
builder.cdef(declarations())
builder.set_source(
    "airtruth_kernels._native",
    f'#include "{HEADER.name}"',
    sources=sorted(str(path) for path in SOURCES.rglob("*.c")),
    depends=[str(HEADER), *sorted(str(path) for path in SOURCES.rglob("*.h"))],
    include_dirs=[str(HEADER.parent), str(SOURCES)],
    extra_compile_args=FLAGS,
)
