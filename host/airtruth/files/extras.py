"""Libraries that only some inputs need, and that the base install leaves out."""

import importlib
from types import ModuleType

from airtruth_models.errors import AirtruthError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """`purpose` opens the message, as in "clip.mp4: reading a video"."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise AirtruthError(
            f"{purpose} needs the package {module.partition('.')[0]}. In airtruth's checkout, "
            f'run: python -m pip install ".[{extra}]"'
        ) from None
