"""The parts of a device, which its loop and its commands share."""

from airtruth_models.protocol.line import EASY_LOAD, FAST_BAUDS, USUAL_BAUDS, attitude_load
from airtruth_models.protocol.telemetry import encode_spots

from .configuration import Configuration
from .exposure import Exposure
from .health import Health
from .peer import SAMPLES, Peer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from airtruth_models.rig import DetectorSettings

    from ..cameras.base import Clock, Frame, FrameSource
    from .parts import Port, Storage, Vision
    from .samples import SampleReplay


class DeviceState:
    def __init__(
        self,
        camera: "FrameSource | None",
        vision: "Vision",
        port: "Port | None",
        storage: "Storage",
        clock: "Clock",
        boot: int,
        replays: "dict[str, SampleReplay]",
        about: "dict[str, object]",
        log: "Callable[[str], None]",
    ) -> None:
        self.camera = camera
        self.vision = vision
        self.boot = boot
        self.replays = replays
        self.health = Health(log)
        on_rig = getattr(camera, "adopt", lambda rig: None)  # only a simulated camera cares
        self.configuration = Configuration(storage, vision, self.health, on_rig)
        self.exposure = Exposure(camera, storage, self.health) if camera else None
        self.serial = Peer(port, clock, 0) if port else None
        self.peers = [self.serial] if self.serial else []
        self.camera_faults = self.faults_since_frame = 0
        self.next_frame = 0
        self._clock, self._about, self._started_us = clock, about, clock.now_us()

    def expect_layout(self, leds_from_pivot_m: "Sequence[Sequence[float]]") -> None:
        """A simulated camera then shows that rig, if it knows it."""
        if expect := getattr(self.camera, "expect", None):
            expect(leds_from_pivot_m)

    def is_sending_samples(self) -> bool:
        return any(peer.topics & SAMPLES for peer in self.peers)

    def check_line(self) -> None:
        """Compares the serial line with the camera's rate. Call it when either changes."""
        if not (self.serial and self.camera):
            return
        outbox, rate_hz, warning = self.serial.outbox, self.camera.settings.rate_hz or 0.0, ""
        outbox.expect(rate_hz)
        if outbox.is_overloaded:
            baud = self.serial.port.baud
            enough = [b for b in USUAL_BAUDS + FAST_BAUDS if attitude_load(rate_hz, b) < EASY_LOAD]
            remedy = f"give the device --baud {enough[0]} or more" if enough else "use ssh://"
            warning = (
                f"the serial line at {baud} baud is too slow for {rate_hz:.0f} frames a second, so "
                f"some of its attitudes are dropped: {remedy}, or lower --rate-hz"
            )
        self.health.warn("line", warning)

    def detected(self, frame: "Frame", settings: "DetectorSettings | None") -> bytes:
        """The encoded spots of a whole frame."""
        settings = self.configuration.for_camera(settings or self.configuration.detector)
        return encode_spots(*self.vision.detect(frame, settings))

    def image_of(self, frame: "Frame", region_px: "Sequence[int]", side_px: int) -> bytes:
        """The encoded, reduced image and the whole frame's spots."""
        return self.vision.reduce(frame, region_px, side_px) + self.detected(frame, None)

    def record(self, asker: "Peer | None" = None) -> dict[str, object]:
        """The health record. Hosts ignore the keys that they do not know."""
        record = self.health.record()
        record.update(self._about)
        record["tracker"] = self.vision.name
        record["uptime_s"] = (self._clock.now_us() - self._started_us) // 1_000_000
        record["parameters"] = self.configuration.record()
        tracker = self.configuration.tracker
        record["drift"] = tracker.drift() if tracker else None
        record["sources"] = sorted(self.replays)
        if line := self.serial or asker:
            record["link"] = line.record()
        record["clients"] = len(self.peers) - bool(self.serial)
        if camera := self.camera:
            about = {key: v for key, v in camera.settings.__dict__.items() if v is not None}
            about.update({"open": camera.is_open, "faults": self.camera_faults})
            about.update({"damaged": camera.damaged, "stale": camera.stale})
            about.update(camera.extras())
            record["camera"] = about
        return record
