"""A tilting LiDAR: recording, point clouds and self-calibration.

result = airtruth.lidar.calibrate("room.bag", "lidar.toml", floor=True)
result.save("calibrated.toml")
airtruth.lidar.cloud("room.bag", result.mount)["x_m"]
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Calibration", "calibrate", "cloud", "evaluate", "load_mount", "save_cloud", "scan"]

# Loaded on first use. No module here may share a name with these, or importing it would hide one.
_HOMES = {
    "Calibration": ".calibration.api",
    "calibrate": ".calibration.api",
    "cloud": ".clouds.api",
    "evaluate": ".calibration.api",
    "load_mount": ".mount_file",
    "save_cloud": ".clouds.api",
    "scan": ".hardware.sweep",
}

if TYPE_CHECKING:
    from .calibration.api import Calibration, calibrate, evaluate
    from .clouds.api import cloud, save_cloud
    from .hardware.sweep import scan
    from .mount_file import load_mount
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return list(__all__)
