"""A tilting LiDAR: recording, point clouds and self-calibration.

result = airtruth.lidar.calibrate("room.bag", "lidar.toml", floor=True)
result.save("calibrated.toml")
airtruth.lidar.cloud("room.bag", result.mount)["x_m"]
"""

from typing import TYPE_CHECKING

from airtruth.lazy import lazy_names

__all__ = ["Calibration", "calibrate", "cloud", "evaluate", "load_mount", "save_cloud", "scan"]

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
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
