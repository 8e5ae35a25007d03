"""Poses from Lighthouse base stations, and the stations' geometry.

found = airtruth.lighthouse.calibrate(["waving.bin"], station_distance=(0, 1, 4.15))
airtruth.lighthouse.save_config(found.config, "system-config.yaml")
table = airtruth.lighthouse.track("flight.bin", found.config, smooth=True)
table["x_m"][table["status"] == "ok"]
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["calibrate", "load_config", "save_config", "track"]

_HOMES = {
    "calibrate": ".geometry.from_logs",
    "load_config": ".config",
    "save_config": ".config",
    "track": ".tracking.from_log",
}

if TYPE_CHECKING:
    from .config import load_config, save_config
    from .geometry.from_logs import calibrate
    from .tracking.from_log import track
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return list(__all__)
