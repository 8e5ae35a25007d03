"""The public tracker."""

from airtruth_kernels.tracker import Fix, KernelTracker

from .rig import Rig
from .rig_checks import check_rig

__all__ = ["Fix", "Tracker"]


class Tracker(KernelTracker):
    """Turns a rig's frames, in order, into attitudes.

        tracker = airtruth.Tracker(airtruth.load_rig("rig.toml"))
        fix = tracker.process(frame)
        if fix.status == "ok":
            w, x, y, z = fix.quaternion

    Earlier frames only say where to look first: every answer is measured from its own frame.
    """

    def __init__(self, rig: Rig) -> None:
        check_rig(rig)
        super().__init__(rig.model())
