"""Checks an installation: `python -m airtruth_device.selftest`. It opens no camera and no port."""

import argparse
import importlib
import sys

import numpy as np

from airtruth_kernels.detector import Detector
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from .cameras import Settings, make_camera, parse_camera
from .cameras.clock import SystemClock
from .cameras.sim import SimCamera

# Neighbours are followed in windows, and the jumps between them need a search.
_FRAMES = (0, 1, 2, 300, 301, 777, 778)
# Ten times the simulated noise.
_MAX_ERROR_ARCSEC = 30.0


def check_kernel() -> float:
    """The largest error in arcseconds on simulated frames, at both pixel sizes."""
    worst_arcsec = 0.0
    for bits in (8, 12):
        camera = SimCamera(SystemClock(), Settings(bits=bits))
        camera.open()
        tracker = KernelTracker(camera.truth)
        for number in _FRAMES:
            fix = tracker.process(camera.render(number))
            if fix.quaternion is None:
                raise AirtruthError(f"the kernel calls a good {bits}-bit frame {fix.status}")
            truth = camera.attitude(number)
            chord = min(float(np.linalg.norm(sign * truth - fix.quaternion)) for sign in (1, -1))
            error_arcsec = 2 * chord * ARCSEC_PER_RAD
            if not error_arcsec <= _MAX_ERROR_ARCSEC:
                raise AirtruthError(f"the kernel is {error_arcsec:.0f} arcsec off at {bits} bits")
            worst_arcsec = max(worst_arcsec, error_arcsec)
    return worst_arcsec


def check_camera_library(text: str) -> None:
    kind = parse_camera(text)[0]
    if kind == "picamera2":
        from .cameras.picamera import import_library

        import_library()
    elif kind == "aravis":
        from .cameras.aravis_library import open_library

        open_library()
    else:
        make_camera(text, SystemClock())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--camera", default="sim", help="also check this camera's library")
    parser.add_argument("--strict", action="store_true", help="fail, not warn, if that is missing")
    arguments = parser.parse_args()
    try:
        importlib.import_module("airtruth_device.__main__")
        error_arcsec = check_kernel()
    except (AirtruthError, ImportError) as error:
        sys.exit(str(error))
    try:
        check_camera_library(arguments.camera)
    except AirtruthError as error:
        if arguments.strict:
            sys.exit(str(error))
        print(f"Warning: {error}")
    print(
        f"Self-test passed: within {error_arcsec:.1f} arcsec on simulated frames, with "
        f"{Detector().vector_name} and NumPy {np.__version__}"
    )


if __name__ == "__main__":
    main()
