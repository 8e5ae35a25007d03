"""Open optical ground truth for motion labs. The names in `__all__` are public, and are kept.

    import airtruth

    tracker = airtruth.Tracker(airtruth.load_rig("rig.toml"))
    fix = tracker.process(frame)
    fix.status, fix.quaternion

Functions take paths or loaded objects, print nothing, and raise `AirtruthError`.
"""

from typing import TYPE_CHECKING

from airtruth.lazy import lazy_names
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
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
