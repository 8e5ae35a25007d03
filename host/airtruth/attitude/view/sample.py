"""One frame, as the page needs it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from airtruth.attitude.tracking.tracker import Fix
from airtruth.link.readings import Reading

from ..rates.causal import BodyRate
from .scene import Scene


class Sample(NamedTuple):
    frame: int
    time_s: float
    status: str
    quaternion: Sequence[float] | None = None
    sigma_arcsec: Sequence[float] | None = None
    rate: BodyRate | None = None
    led_mask: int = 0
    leds: int | None = None
    rms_px: float | None = None
    correction_arcsec: float | None = None  # for drift
    age_s: float | None = None  # from mid-exposure to arrival

    @classmethod
    def of(
        cls, frame: int, time_s: float, status: str, fix: Fix | Reading, rate: BodyRate | None
    ) -> "Sample":
        measured = (fix.quaternion, fix.sigma_arcsec, rate, fix.led_mask, fix.leds, fix.rms_px)
        return cls(frame, time_s, status, *measured, fix.correction_arcsec)

    def row(self, gap_s: float) -> list[float | None]:
        """For the charts. `gap_s` is the time without frames before this one, or 0."""
        row: list[float | None] = [round(self.time_s, 4), round(gap_s, 4)]
        for values in (self._angles_deg(), _degrees(self.rate and self.rate.rad_s), self._sigmas()):
            row += values or [None] * 3
        return row

    def fix(self, scene: Scene) -> dict[str, Any] | None:
        if self.quaternion is None:
            return None
        return {
            "quaternion": _finite(self.quaternion, 9),
            "angles_deg": self._angles_deg(),
            "sigma_arcsec": self._sigmas(),
            "rate_deg_s": _degrees(self.rate and self.rate.rad_s),
            "rate_sigma_deg_s": _degrees(self.rate and self.rate.sigma_rad_s),
            "rms_px": self.rms_px if self.rms_px is None or math.isfinite(self.rms_px) else None,
            "leds": scene.leds(scene.in_fixed(self.quaternion), self.led_mask),
            "correction_arcsec": self.correction_arcsec,
            "led_count": self.leds,
        }

    def _sigmas(self) -> list[float] | None:
        return _finite(self.sigma_arcsec, 4)

    def _angles_deg(self) -> list[float] | None:
        """Roll, pitch and yaw, with R = Rz(yaw) Ry(pitch) Rx(roll)."""
        if self.quaternion is None:
            return None
        w, x, y, z = self.quaternion
        roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = math.asin(min(max(2 * (w * y - x * z), -1.0), 1.0))
        yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return _degrees((roll, pitch, yaw))


def _degrees(radians: Iterable[float] | None) -> list[float] | None:
    return None if radians is None else _finite(map(math.degrees, radians), 7)


def _finite(values: Iterable[float] | None, digits: int) -> list[float] | None:
    """JSON has no NaN."""
    rounded = [] if values is None else [round(float(value), digits) for value in values]
    return rounded if rounded and all(map(math.isfinite, rounded)) else None
