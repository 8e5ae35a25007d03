"""Hooks the kernel into the build; everything else is in pyproject.toml."""

import os

from setuptools import setup

setup(
    # AIRTRUTH_NO_KERNEL=1 needs no compiler, and leaves the commands that only talk to a device.
    cffi_modules=[]
    if os.environ.get("AIRTRUTH_NO_KERNEL")
    else ["ckernels/build_binding.py:builder"],
    options={
        # File times miss a deleted source or a changed flag, and the kernel compiles in seconds.
        "build_ext": {"force": True},
        "bdist_wheel": {"py_limited_api": "cp311"},
    },
)
