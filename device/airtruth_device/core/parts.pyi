"""What the core is handed. Its camera and clock are described in `cameras.base`."""

from collections.abc import Sequence
from typing import Protocol

from airtruth_models.protocol.telemetry import Spot
from airtruth_models.rig import DetectorSettings, RigModel

from ..cameras.base import Frame

class Port(Protocol):
    """It never raises, and only `read` waits. `fault` says why it is closed, if it is.

    `baud` is 0 where there is no serial line.
    """

    baud: int
    fault: str
    losses: int
    def read(self, timeout_s: float) -> bytes: ...
    def write(self, data: bytes) -> int: ...
    def backlog(self) -> int: ...

class Switchboard(Protocol):
    def wait(self, timeout_s: float) -> Sequence[Port]:
        """Waits for bytes on any port, and returns the new ones. Theirs ends with a `fault`."""

class Storage(Protocol):
    """Both raise OSError. A write may be cut at any byte; one that returns is durable."""

    def read(self, name: str) -> bytes | None: ...
    def write(self, name: str, data: bytes) -> None: ...

class Tracker(Protocol):
    def measure(self, frame: Frame) -> bytes:
        """The encoded fix. An AirtruthError says why the rig does not suit the frame."""

    def skip(self) -> None:
        """Frames have passed unseen."""

    def labelled(self) -> Sequence[Spot]:
        """The spots of the frame just measured."""

    def watch(self, time_us: int) -> str:
        """The warning about drift, as of that frame."""

    def drift(self) -> dict[str, object] | None: ...

class Vision(Protocol):
    name: str
    def tracker(self, rig: RigModel) -> Tracker: ...
    def check(self, settings: DetectorSettings) -> None:
        """Raises if `detect` could not work with them."""

    def detect(self, frame: Frame, settings: DetectorSettings) -> tuple[int, Sequence[Spot]]: ...
    def reduce(self, frame: Frame, region_px: Sequence[int], side_px: int) -> bytes: ...
