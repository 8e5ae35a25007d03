"""Cameras behind one interface. A back end is imported only when chosen, so this package loads
under MicroPython."""

from airtruth_models.errors import AirtruthError

from .base import CameraError, Frame, FrameSource, Settings, check_settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from airtruth_models.rig import RigModel

    from .base import Clock
    from .replay import Recording

__all__ = ["CameraError", "Frame", "FrameSource", "Settings", "check_settings", "make_camera"]

CHOICES = "picamera2[:NUMBER], aravis[:ID], sim or replay:FRAMES"


def parse_camera(text: str) -> tuple[str, str]:
    """The kind of camera that `--camera` names, and what follows the colon."""
    kind, _, detail = text.partition(":")
    kind = kind.lower()
    if (
        kind == "aravis"
        or (kind == "picamera2" and all(c in "0123456789" for c in detail) and len(detail) < 4)
        or (kind == "sim" and not detail)
        or (kind == "replay" and detail)
    ):
        return kind, detail
    raise AirtruthError(f"--camera is {text!r}: choose {CHOICES}")


def make_camera(
    text: str,
    clock: "Clock",
    wanted: "Settings | None" = None,
    read_recording: "Callable[[str], Recording] | None" = None,
    truth: "RigModel | None" = None,
) -> FrameSource:
    """The camera that `--camera` names, not yet open. It touches no hardware.

    `read_recording` reads the FRAMES of `replay:`; without it, only a .npy stack plays.
    `truth` is the rig that `sim` shows.
    """
    kind, detail = parse_camera(text)
    if kind == "sim":
        from .sim import SimCamera

        return SimCamera(clock, wanted, truth)
    if kind == "replay":
        from .replay import ReplayCamera

        if read_recording is not None:
            return ReplayCamera(read_recording(detail), clock, wanted)
        from .stack import load_stack

        return ReplayCamera(load_stack(detail), clock, wanted)
    if kind == "aravis":
        from .aravis import AravisCamera

        return AravisCamera(clock, wanted, detail)
    from .picamera import PiCamera

    return PiCamera(clock, wanted, int(detail or 0))
