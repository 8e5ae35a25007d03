"""Hooks the kernel into the build; everything else is in pyproject.toml."""

from setuptools import setup

setup(cffi_modules=["ckernels/build_binding.py:builder"])
