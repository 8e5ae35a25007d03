"""The public ways to calibrate a rig."""

from collections.abc import Iterable
from typing import Any

from airtruth.attitude.rig.checks import check_rig
from airtruth.attitude.rig.description import BOARD_MODES, Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

from . import pipeline
from .pivot import MovedPivot, recalibrate_pivot
from .recording import Recording, read_recording
from .result import CalibrationError, Result

Frames = PathLike | Iterable[Any] | Recording


def calibrate(
    rig: Rig | PathLike,
    frames: Frames,
    *,
    method: str = "refined",
    boards: str | None = None,
    rate_hz: float | None = None,
    times_s: Iterable[float] | None = None,
) -> Result:
    """Calibrates a rig from a recording of its platform being waved about.

        result = airtruth.calibrate("rough.toml", "waving/")
        print(result.summary(), *result.warnings)
        result.save("rig.toml")  # with its report and spots; or use result.rig

    rig: a rig or its file, with data-sheet and ruler values or from an earlier calibration.
    frames: the path of images, a video, a .npy stack or a spots table; or any iterable of 2-D
        uint8 or uint16 images, or of spots as n rows of (x, y) in pixels.
    method: "refined", or "paper" for the estimate of Ornati et al.
    boards: "coplanar" or "free". By default the rig and the data decide.
    rate_hz: frames a second, where the frames have no times. Only a rolling shutter needs it.
    times_s: each frame's time in seconds, in place of its own or of `rate_hz`.

    The result has `rig`, `warnings`, and `accuracy_arcsec`: the predicted error of a frame, in tilt
    and in yaw. A recording that gives no usable rig raises an AirtruthError that names the cause;
    its `result` can still `save` the report.
    """
    if boards not in (None, *BOARD_MODES):
        raise AirtruthError(f"boards {boards!r} is unknown. Use one of: {', '.join(BOARD_MODES)}.")
    start = _checked(rig)
    coplanar = None if boards is None else boards == "coplanar"
    recording = read_recording(start, frames, rate_hz, times_s)
    result = pipeline.calibrate(start, recording, method, coplanar)
    if not result.passed:
        raise CalibrationError(result)
    return result


def calibrate_pivot(
    rig: Rig | PathLike,
    frames: Frames,
    *,
    rate_hz: float | None = None,
    times_s: Iterable[float] | None = None,
) -> MovedPivot:
    """Finds the pivot again after the camera has moved, and keeps the rest of a calibrated rig.

    The arguments are those of `calibrate`. The result has `rig`, `shift_m` (in the camera's frame)
    and `warnings`. Raises AirtruthError unless one new pivot explains the frames.
    """
    start = _checked(rig)
    return recalibrate_pivot(start, read_recording(start, frames, rate_hz, times_s))


def _checked(rig: Rig | PathLike) -> Rig:
    if not isinstance(rig, Rig):
        return load_rig(rig)
    check_rig(rig)
    return rig
