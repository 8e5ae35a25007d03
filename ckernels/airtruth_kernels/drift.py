"""The kernel's estimate of drift, as numbers and in words."""

import math
from typing import Any

from airtruth_models.rig import RigModel
from airtruth_models.rotation import ARCSEC_PER_RAD

# Worth a warning: drift that is left in the attitudes, from 10 um on the reference rig; and drift
# that no fixed LED sees, from more than a camera's warming explains.
_UNCORRECTED_ARCSEC = 35.0
_UNANCHORED_PX = 1.5
# A rig whose spots fit poorly has a pivot that wanders too, and that is no fault of the mount.
_PER_UNMODELLED_PX = 20.0
_REMEDY = "Fix the mount, then run `airtruth calibrate --pivot-only`."


class Drift:
    """How the camera has moved since calibration, as of a tracker's latest frame."""

    def __init__(self, raw: Any, rig: RigModel, fixed_numbers: list[int]) -> None:
        self._raw = raw
        self._fixed_leds = len(rig.fixed.leds_m)
        self._m_per_px = rig.pivot_in_camera_m[2] / rig.camera.focal_px[0]
        self._large_px = _UNANCHORED_PX + _PER_UNMODELLED_PX * rig.unmodelled.led_px
        self.enabled: bool = rig.tracker.correct_drift
        self.significant = bool(raw.significant)
        self.corrected = self.enabled and self.significant
        self.size_px: float = raw.size_px
        self.shift_m: tuple[float, ...] = tuple(raw.shift_m)  # of the pivot, in C
        self.sigma_m: float = raw.sigma_px * self._m_per_px
        self.size_m = math.hypot(*self.shift_m[:2])
        self.tilt_arcsec: float = raw.effect_rad * ARCSEC_PER_RAD
        self.doubt_arcsec: float = raw.doubt_rad * ARCSEC_PER_RAD
        # Counted from 1, in the order of the rig file.
        self.fixed_used = [n for i, n in enumerate(fixed_numbers) if raw.fixed_used >> i & 1]
        self.fixed_knocked = [n for i, n in enumerate(fixed_numbers) if raw.fixed_knocked >> i & 1]

    @property
    def warning(self) -> str:
        """What needs the user's hand, or "". It holds no figure, so it changes seldom."""
        faults = []
        if self.fixed_knocked:
            names = ", ".join(map(str, self.fixed_knocked))
            faults.append(
                f"fixed LED {names} has been knocked, and is left out. Put it back, or calibrate "
                "again."
            )
        if self._raw.displaced:
            faults.append(
                "the camera has moved against the pivot, so far that frames are `displaced`. "
                + _REMEDY
            )
        elif self.significant and not self.enabled and self.tilt_arcsec > _UNCORRECTED_ARCSEC:
            faults.append(
                "the camera has moved against the pivot, and the correction is switched off, so "
                f"the sigmas have grown to cover it. {_REMEDY}"
            )
        elif self.corrected and not self.fixed_used and self.size_px > self._large_px:
            faults.append(
                "the camera has moved against the pivot. That is corrected, but without fixed LEDs "
                f"in view a turn of the camera cannot be seen, so the sigmas have grown. {_REMEDY}"
            )
        return " ".join(faults)

    @property
    def text(self) -> str:
        """One sentence on the drift and its correction."""
        source = "the platform's LEDs"
        if self._fixed_leds:
            source = f"{len(self.fixed_used)} of {self._fixed_leds} fixed LEDs"
        if not self.significant:
            return f"None seen, from {source}."
        return (
            f"The image has moved by {self.size_px:.3f} px since calibration, from {source}: worth "
            f"{self.tilt_arcsec:.0f} arcsec, {'corrected' if self.enabled else 'not corrected'}, "
            f"and {self.doubt_arcsec:.0f} arcsec in the sigmas."
        )

    def record(self) -> dict[str, object] | None:
        """For JSON, as `airtruth status --json` shows it; None until a frame has given evidence."""
        if not self._raw.measured:
            return None
        known = self.fixed_used + self.fixed_knocked
        return {
            "text": self.text,
            "enabled": self.enabled,
            "corrected": self.corrected,
            "size_px": round(self.size_px, 4),
            "slide_px": [round(part, 4) for part in self._raw.slide_px],
            "turn_arcsec": round(self._raw.turn_rad * ARCSEC_PER_RAD, 1),
            "zoom_ppm": round(1e6 * self._raw.zoom, 1),
            "tilt_arcsec": round(self.tilt_arcsec, 1),
            "doubt_arcsec": round(self.doubt_arcsec, 1),
            "shift_um": [round(1e6 * part, 2) for part in self.shift_m],
            "size_um": round(1e6 * self.size_m, 2),
            "sigma_um": round(1e6 * self.sigma_m, 2),
            "since": "calibration",
            "fixed_leds": self._fixed_leds,
            "fixed_used": self.fixed_used,
            "fixed_knocked": self.fixed_knocked,
            "fixed_hidden": [n for n in range(1, self._fixed_leds + 1) if n not in known],
        }

    def __repr__(self) -> str:
        return f"Drift({self.text!r})"
