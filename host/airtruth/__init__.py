"""Open optical ground truth for motion labs. The names in `__all__` are public, and are kept.

    import airtruth

    tracker = airtruth.Tracker(airtruth.load_rig("rig.toml"))
    fix = tracker.process(frame)
    fix.status, fix.quaternion

Functions take paths or loaded objects, print nothing, and raise `AirtruthError`.
"""

import importlib
from typing import TYPE_CHECKING

from airtruth_models.errors import AirtruthError

__all__ = [
    "AirtruthError",
    "Client",
    "Fix",
    "Reading",
    "Rig",
    "Tracker",
    "balance",
    "calibrate",
    "compare",
    "inertia",
    "level",
    "lidar",
    "lighthouse",
    "load_rig",
    "save_rig",
    "track",
]

# Loaded on first use, so that a command pays only for what it runs.
_HOMES = {
    "Client": ".link.client",
    "Fix": ".attitude.tracking.tracker",
    "Reading": ".link.client",
    "Rig": ".attitude.rig.description",
    "Tracker": ".attitude.tracking.tracker",
    "balance": ".attitude.dynamics.balance",
    "calibrate": ".attitude.calibration.api",
    "compare": ".attitude.dynamics.comparison",
    "inertia": ".attitude.dynamics.inertia",
    "level": ".attitude.dynamics.vertical",
    "load_rig": ".attitude.rig.file",
    "save_rig": ".attitude.rig.file",
    "track": ".attitude.tracking.recording",
}

if TYPE_CHECKING:
    from . import lidar, lighthouse
    from .attitude.calibration.api import calibrate
    from .attitude.dynamics.balance import balance
    from .attitude.dynamics.comparison import compare
    from .attitude.dynamics.inertia import inertia
    from .attitude.dynamics.vertical import level
    from .attitude.rig.description import Rig
    from .attitude.rig.file import load_rig, save_rig
    from .attitude.tracking.recording import track
    from .attitude.tracking.tracker import Fix, Tracker
    from .link.client import Client, Reading
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name not in _HOMES:
            return importlib.import_module(f".{name}", __name__)
        globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
