"""Feeds the page from a device."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.derived import FIXED, LEVEL, Derived
from airtruth.files.console import warn
from airtruth.link import Link
from airtruth.link.connection import Stale, Unreachable
from airtruth.link.readings import Reading, Readings
from airtruth.link.spots import SpotsFrame
from airtruth_models.parameters import RIG, decode_rig

from ..rates.causal import CausalRates
from .feed import Feed
from .sample import Sample
from .scene import Scene

# An attitude may have to wait for the line behind spots, so a tracking device sends few.
SPOTS_HZ = 5.0


def device_scene(port: str, rig: Rig | None, tables: tuple[str, ...], in_level: bool) -> Scene:
    """What is known before the device has been asked."""
    level = rig.level if rig and in_level else None
    return Scene(
        port,
        is_live=True,
        rig=rig,
        size_px=(rig.camera.width_px, rig.camera.height_px) if rig else None,
        outputs=tables,
        reference=LEVEL if level else FIXED,
        level=level,
    )


class DeviceSource:
    """Give `notify` to the link, record what `frames` yields, and then `show` it."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._readings: Readings | None = None
        self._boot: int | None = None
        self._rough = feed.scene
        self._derived, self._rates = Derived(feed.scene.level, None, False), CausalRates()

    @property
    def lost(self) -> Counter[str]:
        return self._readings.lost if self._readings else Counter()

    def notify(self, text: str) -> None:
        warn(text)
        self._feed.explain_silence(text)
        self._pass_on_warnings()

    def frames(
        self, link: Link, every: int | None, wait_s: float | None
    ) -> Iterator[tuple[Reading, SpotsFrame | None]]:
        """Each reading, with the spots that have come since the one before."""
        self._learn_scene(link)
        if every is None:
            rate_hz = link.connection.status().get("camera", {}).get("rate_hz") or DEFAULT_RATE_HZ
            every = min(max(round(rate_hz / SPOTS_HZ), 1), 65535) if self._feed.scene.model else 1
        self._readings = readings = link.readings(wait_s, every)
        return self._paired(link, readings)

    def show(self, reading: Reading, spots: SpotsFrame | None) -> None:
        self._pass_on_warnings()
        self._feed.set_causes(self.lost)
        rate = self._rates.update(reading.time_s, reading.quaternion, reading.sigma_arcsec)
        shown = self._derived.show(reading)
        sample = Sample.of(reading.frame, reading.time_s, reading.status, reading, rate)._replace(
            quaternion=shown.quaternion, sigma_arcsec=shown.sigma_arcsec, age_s=reading.age_s
        )
        self._feed.add(sample, spots)

    def _paired(
        self, link: Link, readings: Readings
    ) -> Iterator[tuple[Reading, SpotsFrame | None]]:
        camera, last_spots = readings.subscription.status.get("camera"), None
        for reading in readings:
            subscription = readings.subscription
            # A restarted device may hold another rig, and a camera may open late.
            if subscription.boot != self._boot or subscription.status.get("camera") is not camera:
                camera = subscription.status.get("camera")
                with suppress(Unreachable, Stale):
                    self._learn_scene(link)
            yield reading, None if readings.spots is last_spots else readings.spots
            last_spots = readings.spots

    def _learn_scene(self, link: Link) -> None:
        scene, status = self._rough, link.connection.status()
        if link.connection.boot == self._boot:
            model = self._feed.scene.model
        else:
            model = decode_rig(data) if (data := link.parameters(RIG)) else None
        self._boot, camera = link.connection.boot, status.get("camera", {})
        if model:
            name = (status["parameters"]["active"] or {}).get("sections", {}).get(RIG) or "flashed"
            size_px = (model.camera.width_px, model.camera.height_px)
            scene = replace(scene, model=model, rig_name=str(name), size_px=size_px)
        if camera.get("width_px"):
            scene = replace(scene, size_px=(camera["width_px"], camera["height_px"]))
        full_scale = model.detector.saturation_counts if model else 0
        scene = replace(scene, full_scale_counts=full_scale or camera.get("full_scale_counts", 0))
        if scene != self._feed.scene:
            self._feed.set_scene(scene)

    def _pass_on_warnings(self) -> None:
        if self._readings:
            warnings = self._readings.subscription.status.get("warnings", {})
            self._feed.set_warnings({topic: str(text) for topic, text in warnings.items()})
