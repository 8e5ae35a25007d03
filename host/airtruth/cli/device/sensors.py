"""Finds a sensor's side of the serial link by its name, so that only the one in use is loaded."""

import importlib
from typing import Any


def serial_source(kind: str) -> Any:
    """The module with `parameter_bytes(path)` and `replay_samples(path)`."""
    return importlib.import_module(f"airtruth.{kind}.sources.serial_source")
