"""Skips a test that lacks a tool or data, with the reason; under CI it fails instead."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def lacking(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def need_tool(name):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=search) or lacking(f"{name} is not installed")


def need_module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        lacking(f"the Python package {name} is not installed")


def need_shared(relative):
    """A file or folder of the real recordings, which sit beside the checkout."""
    path = ROOT.parent / "shared" / relative
    return path if path.exists() else lacking(f"../shared/{relative} is absent")
