"""Feeds the page from a device."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.attitude.tables.derived import FIXED, LEVEL, Derived
from airtruth.files.console import warn
from airtruth.link import Link
from airtruth.link.connection import Stale, Unreachable
from airtruth.link.rates import LiveRates
from airtruth.link.readings import Reading, Readings
from airtruth.link.spots import SpotsFrame
from airtruth_models.parameters import RIG, decode_rig
from airtruth_models.rig import DetectorSettings

from ..rates.causal import BodyRate
from .feed import Feed
from .sample import Sample
from .scene import Scene

# An attitude may have to wait for the line behind spots, so a tracking device sends few.
SPOTS_HZ = 5.0
# A hand gives new views no faster, and 350 of them should not be over before it has gone round.
WAVING_HZ = 20.0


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
    """Give `notify` to the link, record what `frames` yields, and then `show` it.

    Only `notice` may be called from another thread.
    """

    def __init__(self, feed: Feed) -> None:
        self.status: dict[str, Any] = {}
        self._feed = feed
        self._readings: Readings | None = None
        self._every: int | None = None
        self._waving_detector: DetectorSettings | None = None
        self._learnt: tuple[Any, ...] = ()
        self._unlearnt: dict[str, Any] | None = None  # a status that the scene lags behind
        self._rough = feed.scene
        self._derived, self._rates = Derived(feed.scene.level, None, False), LiveRates()

    @property
    def lost(self) -> Counter[str]:
        return self._readings.lost if self._readings else Counter()

    def notify(self, text: str) -> None:
        warn(text)
        self._feed.explain_silence(text)
        self._pass_on_warnings()

    def notice(self, status: dict[str, Any]) -> None:
        self._feed.set_drift(status.get("drift"))
        if _essence(status) != self._learnt:  # another host may have flashed a rig
            self._unlearnt = status

    def frames(
        self, link: Link, every: int | None, wait_s: float | None
    ) -> Iterator[tuple[Reading, SpotsFrame | None]]:
        """Each reading, with the spots that have come since the one before."""
        self._every = every
        self.learn_scene(link, link.connection.status())
        self._readings = readings = link.readings(wait_s, self._spots_every())
        return self._paired(link, readings)

    def show(self, reading: Reading, spots: SpotsFrame | None) -> None:
        self._pass_on_warnings()
        self._feed.set_causes(self.lost)
        reading, rate = self._rates.added_to(reading), None
        if reading.rate_rad_s and reading.rate_sigma_rad_s:
            rate = BodyRate(reading.rate_rad_s, reading.rate_sigma_rad_s)
        shown = self._derived.show(reading)
        sample = Sample.of(reading.frame, reading.time_s, reading.status, reading, rate)._replace(
            quaternion=shown.quaternion, sigma_arcsec=shown.sigma_arcsec, age_s=reading.age_s
        )
        self._feed.add(sample, spots)

    def ask_spots(self, detector: DetectorSettings | None) -> None:
        """With a detector, those of whole frames, for calibration; without, the tracker's own."""
        self._waving_detector = detector
        if self._readings:
            self._readings.ask_spots(self._spots_every(), detector, detector is not None)

    def learn_scene(self, link: Link, status: dict[str, Any]) -> None:
        scene, model, camera = self._rough, self._feed.scene.model, status.get("camera", {})
        if _essence(status)[:1] != self._learnt[:1]:
            model = decode_rig(data) if (data := link.parameters(RIG)) else None
        self.status, self._learnt = status, _essence(status)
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
            self.ask_spots(self._waving_detector)

    def _spots_every(self) -> int:
        rate_hz = self.status.get("camera", {}).get("rate_hz") or DEFAULT_RATE_HZ
        if self._waving_detector is None and (self._every or not self._feed.scene.model):
            return self._every or 1
        wanted_hz = SPOTS_HZ if self._waving_detector is None else WAVING_HZ
        return min(max(round(float(rate_hz) / wanted_hz), 1), 65535)

    def _paired(
        self, link: Link, readings: Readings
    ) -> Iterator[tuple[Reading, SpotsFrame | None]]:
        status, last_spots = readings.subscription.status, None
        for reading in readings:
            # It is read anew when the device restarts or its camera opens.
            if readings.subscription.status is not status:
                self.notice(status := readings.subscription.status)
            if newer := self._unlearnt:
                self._unlearnt = None
                with suppress(Unreachable, Stale):
                    self.learn_scene(link, newer)
            spots, last_spots = (
                None if readings.spots is last_spots else readings.spots,
                readings.spots,
            )
            yield reading, spots

    def _pass_on_warnings(self) -> None:
        if self._readings:
            warnings = self._readings.subscription.status.get("warnings", {})
            self._feed.set_warnings({topic: str(text) for topic, text in warnings.items()})


def _essence(status: dict[str, Any]) -> tuple[Any, ...]:
    """What of a status the scene depends on: the parameters first, and then the camera."""
    camera = status.get("camera", {})
    sizes = (camera.get(key) for key in ("width_px", "height_px", "full_scale_counts"))
    return (status.get("parameters", {}).get("active"), *sizes)
