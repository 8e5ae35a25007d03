"""Hooks the kernel into the build; everything else is in pyproject.toml."""

from setuptools import setup

setup(
    cffi_modules=["ckernels/build_binding.py:builder"],
    # File times miss a deleted source or a changed flag, and the kernel compiles in seconds.
    options={"build_ext": {"force": True}},
)
