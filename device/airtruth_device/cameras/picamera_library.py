"""Loads, opens and listens to picamera2, around its known faults."""

import os
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .base import CameraError

ROOT = Path("/")


def import_library() -> Any:
    if _is_too_early():
        raise CameraError(
            "the Pi 5's image processor is not ready. If this lasts after boot, check that the "
            "device's user is in the group `video`"
        )
    try:
        import picamera2  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except Exception as error:  # beside the wrong NumPy, its dependencies raise ValueError
        raise CameraError(
            f"picamera2 cannot be imported ({error}): run `sudo apt install python3-picamera2`, "
            "and use a venv that sees the system's packages and has no NumPy of its own"
        ) from error
    return picamera2


def _is_too_early() -> bool:
    """picamera2 looks for a Pi 5's processor once, at import, and else assumes a Pi 4 for good."""
    try:
        return b"bcm2712" in (ROOT / "proc/device-tree/compatible").read_bytes() and not any(
            name.read_text().startswith("pispbe")
            and os.access(ROOT / "dev" / name.parent.name, os.R_OK | os.W_OK)
            for name in ROOT.glob("sys/class/video4linux/video*/name")
        )
    except OSError:
        return False


def new_camera(library: Any, index: int) -> Any:
    """A Picamera2 that fails to open keeps a pipe, and only the traceback leads to it."""
    try:
        return library.Picamera2(index)
    except Exception as error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            half_made: Any = frame.f_locals.get("self")
            if hasattr(half_made, "notifymeread"):
                with suppress(Exception):
                    half_made.close()  # which leaves the pipe, unless the camera was acquired
                if not half_made.notifymeread.closed:
                    half_made.notifymeread.close()
                    os.close(half_made.notifyme_w)
                break
        raise


@contextmanager
def reported(doing: str) -> Iterator[None]:
    """picamera2 and libcamera raise all kinds of error."""
    try:
        yield
    except CameraError:
        raise
    except Exception as error:
        raise CameraError(
            f"picamera2 failed to {doing} ({type(error).__name__}: {error}): check the ribbon "
            "cable, and that no other program has the camera"
        ) from error


class Mailbox:
    """Keeps the newest request from picamera2's thread.

    `capture_request` would not do: a call that times out leaves a job behind, which takes a frame.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._request: Any = None
        self._overtaken = 0

    def put(self, request: Any) -> None:
        request.acquire()
        with self._changed:
            older, self._request = self._request, request
            self._overtaken += older is not None
            self._changed.notify()
        if older is not None:
            older.release()

    def take(self, timeout_us: float) -> tuple[Any, int]:
        """A request, which the caller releases, or None; and how many it overtook."""
        with self._changed:
            self._changed.wait_for(lambda: self._request is not None, timeout_us / 1e6)
            taken = (self._request, self._overtaken)
            self._request, self._overtaken = None, 0
        return taken
