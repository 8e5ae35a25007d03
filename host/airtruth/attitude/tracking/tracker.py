"""The public tracker."""

from airtruth.attitude.rig.checks import check_rig
from airtruth.attitude.rig.description import Rig
from airtruth_kernels.tracker import Fix, KernelTracker

__all__ = ["Fix", "Tracker"]


class Tracker(KernelTracker):
    """Turns a rig's frames, in order, into attitudes.

        tracker = airtruth.Tracker(airtruth.load_rig("rig.toml"))
        fix = tracker.process(frame, time_s)
        if fix.status == "ok":
            w, x, y, z = fix.quaternion

    Every attitude is measured from its own frame, and none is smoothed. Earlier frames say where to
    look first, what rate a rolling shutter saw, and how the camera has drifted.
    """

    def __init__(self, rig: Rig) -> None:
        check_rig(rig)
        super().__init__(rig.model())
