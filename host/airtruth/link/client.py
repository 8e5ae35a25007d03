"""The public client."""

import logging
import os
from collections.abc import Iterator
from typing import Any, Self

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.files.text import PathLike

from . import DEFAULT_TIMEOUT_S
from .link import DEFAULT_WAIT_S, Link
from .rates import LiveRates
from .readings import Reading

__all__ = ["Client", "Reading"]


class Client:
    """A connection to a device, for one thread.

        with airtruth.Client("/dev/ttyUSB0") as client:
            client.flash("rig.toml")
            for reading in client.readings():
                if reading.status == "ok":
                    w, x, y, z = reading.quaternion

    `port` is a serial device, ssh://USER@HOST or a pyserial URL. Without a `baud`, the device's
    rate is found. A command fails after `timeout_s` seconds without an answer. The device's
    warnings go to the "airtruth" logger.
    """

    def __init__(
        self, port: str, *, baud: int | None = None, timeout_s: float = DEFAULT_TIMEOUT_S
    ) -> None:
        self._link = Link(str(port), baud, timeout_s, logging.getLogger("airtruth").warning)

    def flash(self, rig: Rig | PathLike) -> bool:
        """Stores a rig, or a rig file, on the device, which uses it at once and after a restart.

        It returns False if the device held that rig already.
        """
        if isinstance(rig, Rig):
            return self._link.flash_rig(rig.model())
        return self._link.flash_rig(load_rig(rig).model(), os.path.basename(rig))

    def readings(
        self, *, wait_s: float | None = DEFAULT_WAIT_S, rates: bool = True
    ) -> Iterator[Reading]:
        """One reading for every frame from now on, lost ones too, as `airtruth stream` writes.

        It raises AirtruthError after `wait_s` seconds without data; None waits for ever. Calling it
        again skips whatever has not been read, and ends the earlier iterator. Leaving out the
        `rates` saves 0.2 ms a frame.
        """
        live_rates = LiveRates() if rates else None
        readings = self._link.readings(wait_s)
        if live_rates:
            readings.amend = live_rates.added_to
        return readings

    def status(self) -> dict[str, Any]:
        """What `airtruth status --json` prints."""
        return self._link.status()

    def close(self) -> None:
        """Frees the port."""
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
