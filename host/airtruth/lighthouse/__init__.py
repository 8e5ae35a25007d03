"""Poses from Lighthouse base stations, and the stations' geometry.

found = airtruth.lighthouse.calibrate(["waving.bin"], station_distance=(0, 1, 4.15))
airtruth.lighthouse.save_config(found.config, "system-config.yaml")
table = airtruth.lighthouse.track("flight.bin", found.config, smooth=True)
table["x_m"][table["status"] == "ok"]
"""

from typing import TYPE_CHECKING

from airtruth.lazy import lazy_names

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
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
