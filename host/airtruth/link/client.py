"""The public client."""

import logging
from collections.abc import Iterator
from typing import Any, Self

from airtruth_device.ports import DEFAULT_BAUD

from .connection import DEFAULT_TIMEOUT_S
from .link import DEFAULT_WAIT_S, Link
from .readings import Reading

__all__ = ["Client", "Reading"]


class Client:
    """A connection to a device, for one thread.

        with airtruth.Client("/dev/ttyUSB0") as client:
            for reading in client.readings():
                if reading.status == "ok":
                    w, x, y, z = reading.quaternion

    `port` is a serial device or a pyserial URL. The device's warnings go to the "airtruth" logger.
    """

    def __init__(
        self, port: str, *, baud: int = DEFAULT_BAUD, timeout_s: float = DEFAULT_TIMEOUT_S
    ) -> None:
        self._link = Link(str(port), baud, timeout_s, logging.getLogger("airtruth").warning)

    def readings(self, *, wait_s: float | None = DEFAULT_WAIT_S) -> Iterator[Reading]:
        """One reading for every frame from now on, lost ones too, as `airtruth stream` writes.

        It raises AirtruthError after `wait_s` without data; None waits for ever. Calling it again
        skips whatever has not been read, and ends the earlier iterator.
        """
        return self._link.readings(wait_s)

    def status(self) -> dict[str, Any]:
        """What `airtruth status --json` prints."""
        return self._link.status()

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
