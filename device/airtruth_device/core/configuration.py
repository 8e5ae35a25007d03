"""The stored parameters, decoded and ready for use."""

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import (
    RIG,
    SENSORS,
    SOURCE,
    checksum,
    decode_rig,
    decode_set,
    sensor_wire,
)
from airtruth_models.rig import DetectorSettings, RigModel

from .store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .health import Health
    from .parts import Storage, Tracker, Vision


class Configuration:
    """`on_rig` is told of each rig that comes into use."""

    def __init__(
        self,
        storage: "Storage",
        vision: "Vision",
        health: "Health",
        on_rig: "Callable[[RigModel], None]",
    ) -> None:
        self._on_rig = on_rig
        self.store = Store(storage)
        self._vision = vision
        self._health = health
        self._full_scale_counts = 0
        self._apply()

    def switch(self, parameter_set: bytes, operation: int) -> None:
        """Refuses a set with a new section that could not be used."""
        for kind, data in decode_set(parameter_set).items():
            if data != self._sections.get(kind):
                self._decoded(kind, data)
        try:
            self.store.switch(parameter_set, operation)
        finally:
            self._apply()

    def use_full_scale(self, counts: int) -> None:
        if counts != self._full_scale_counts:
            self._full_scale_counts = counts
            self._apply()

    def for_camera(self, settings: DetectorSettings) -> DetectorSettings:
        """The camera knows its full scale better than an image can show it."""
        if settings.saturation_counts or settings.threshold_counts >= self._full_scale_counts:
            return settings
        return settings.replace(saturation_counts=self._full_scale_counts)

    def record(self) -> dict[str, object]:
        store = self.store
        return {
            "generation": store.generation,
            "active": _describe(store.active),
            "previous": _describe(store.previous),
        }

    def _decoded(self, kind: str, data: bytes) -> "Any":
        if kind == RIG:
            rig = decode_rig(data)
            return rig, self._vision.tracker(rig.replace(detector=self.for_camera(rig.detector)))
        return sensor_wire(kind).decode_parameters(data) if kind in SENSORS else None

    def _apply(self) -> None:
        faults = []
        self._sections: dict[str, bytes] = {}
        self.models: dict[str, Any] = {}
        try:
            self._sections = decode_set(self.store.active)
        except AirtruthError as error:
            faults.append(str(error))
        for kind, data in self._sections.items():
            try:
                self.models[kind] = self._decoded(kind, data)
            except AirtruthError as error:
                faults.append(f"the stored {kind} cannot be used: {error}")
        rig, tracker = self.models.get(RIG) or (None, None)
        self.tracker: Tracker | None = tracker
        self.detector: DetectorSettings = rig.detector if rig else DetectorSettings()
        if rig:
            self._on_rig(rig)
        self._health.warn("store", self.store.warning)
        self._health.warn("parameters", "; ".join(faults))
        self._health.warn("rig", "")
        self._health.warn("drift", "")


def _describe(parameter_set: bytes) -> "dict[str, object] | None":
    """The checksum, and the file that each section came from."""
    if not parameter_set:
        return None
    try:
        sections = decode_set(parameter_set)
        sources = {k: sections.get(k + SOURCE, b"").decode() for k in sections if "." not in k}
    except (AirtruthError, UnicodeError):
        sources = {}
    return {"checksum": f"{checksum(parameter_set):08x}", "sections": sources}
