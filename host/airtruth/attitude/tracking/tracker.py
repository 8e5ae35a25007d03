"""The public tracker."""

from airtruth.attitude.rig.checks import check_rig
from airtruth.attitude.rig.description import Rig
from airtruth_kernels.tracker import Fix, KernelTracker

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
