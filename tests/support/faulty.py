"""The Pi's entry point, with a simulated camera that fails as drivers do while a file exists.

    python faulty.py FOLDER GIVE_UP_S OPTIONS...

With FOLDER/hang, a grab never returns and holds the GIL. With FOLDER/busy, the camera is lost and
cannot be opened, and a process that has once failed to open it never succeeds.
"""

import ctypes
import sys
from pathlib import Path

from airtruth_device import service
from airtruth_device.__main__ import main
from airtruth_device.cameras import CameraError
from airtruth_device.cameras.sim import SimCamera


class FaultyCamera(SimCamera):
    is_spoilt = False

    def _start(self):
        self.is_spoilt |= (folder / "busy").exists()
        if self.is_spoilt:
            raise CameraError("the camera is busy")
        return super()._start()

    def _newest(self, timeout_us):
        while (folder / "hang").exists():
            ctypes.PyDLL(None).sleep(3600)
        if (folder / "busy").exists():
            raise CameraError("the camera was taken away")
        return super()._newest(timeout_us)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if sys.argv[2]:
        service._GIVE_UP_S = float(sys.argv[2])
    service.make_camera = lambda text, clock, wanted, *_: FaultyCamera(clock, wanted)
    main(sys.argv[3:])
