"""What the detector threw away in a recording, and what to do about it."""

from collections import Counter

import numpy as np

from airtruth.attitude.tables.statuses import ADVICE, DARK, OK, status_summary
from airtruth.files.pixels import Pixels
from airtruth_kernels.detector import Detection, Detector
from airtruth_models.rig import DetectorSettings

# Of the frames that a tracker fails on, this many are searched again to learn why.
MAX_LOOKS = 100
# Below this width, whether an LED passes for a hot pixel depends on where in a pixel it falls.
SHARP_SIGMA_PX = 0.5
# A frame whose brightest pixel is above this share of full scale needs no more exposure.
LIT_SHARE = 0.3

_REASONS = {
    "hot_pixels": "one or two pixels wide. If they are LEDs, defocus the lens a little, or use "
    "`detect --sharp` and `sharp = true` in the rig's [detector] table.",
    "merged": "touching another spot, or unlike the rest in shape. Sharpen the focus, shorten the "
    "exposure, or move the LEDs apart.",
    "cut": "cut by the frame's edge. Centre the platform in the view, or move the camera back.",
    "masked": "masked. If they are LEDs, shrink the masks in the rig's [detector] table.",
    "oversized": "too wide for an LED. Focus the lens, or shade what is lit.",
    "indistinct": "lost in the light round them. Shade the scene, or focus the lens.",
}


class Rejections:
    """Give it each detection with `add`, or each tracked frame with `look`."""

    def __init__(self, settings: DetectorSettings) -> None:
        self.counts: Counter[str] = Counter()
        self._settings, self._detector = settings, Detector(settings)
        self._frames = self._spots = self._sharp_spots = 0
        self._lit_peak_counts = 0  # the most in a frame that is `dark` though it has light

    def add(self, found: Detection, pixels: Pixels) -> None:
        self._frames += 1
        self._spots += len(found.spots)
        self._sharp_spots += int(np.sum(found.spots["sigma_px"] < SHARP_SIGMA_PX))
        self.counts.update(found.rejected)
        if found.status == DARK and self._is_lit(pixels):
            self._lit_peak_counts = max(self._lit_peak_counts, int(pixels.max()))

    def look(self, pixels: Pixels, status: str) -> None:
        """The first frame is searched even if it is ok, since a few LEDs are enough for that."""
        if not self._frames or (status != OK and self._frames < MAX_LOOKS):
            self.add(self._detector.detect(pixels), pixels)

    def advice(self) -> list[str]:
        """A sentence for each reason that seems to cost LEDs, and for light in dark frames."""
        lines = [
            f"In each frame, about {self.counts[reason] / self._frames:.3g} peaks are rejected as "
            + words
            for reason, words in _REASONS.items()
            if self._matters(reason)
        ]
        return lines + ([self._why_dark()] if self._lit_peak_counts else [])

    def summary(self, statuses: Counter[str]) -> str:
        """The count of each status with its advice, and then why light was rejected."""
        lines = self.advice()
        explained = {"rejected": bool(lines), DARK: bool(self._lit_peak_counts)}
        general = {word: text for word, text in ADVICE.items() if not explained.get(word)}
        return "\n  ".join([status_summary(statuses, general), *lines])

    def _matters(self, reason: str) -> bool:
        if not self.counts[reason]:
            return False
        if self._spots < self._frames:
            return True
        # Every sensor has hot pixels, and masks are meant to hide light.
        if reason == "hot_pixels":
            return 2 * self._sharp_spots > self._spots
        return reason != "masked" and 4 * self.counts[reason] > self._spots

    def _is_lit(self, pixels: Pixels) -> bool:
        if self._settings.threshold_counts:
            unbounded = Detector(self._settings.replace(threshold_counts=0), capacity=256)
            if not self._lit_peak_counts and unbounded.detect(pixels).status != DARK:
                return True
        peak = int(pixels.max())
        depths = (255,) if pixels.itemsize == 1 else (1023, 4095, 65535)
        full_scale = self._settings.saturation_counts or min(d for d in depths if d >= peak)
        return peak > LIT_SHARE * full_scale

    def _why_dark(self) -> str:
        peak, threshold = self._lit_peak_counts, self._settings.threshold_counts
        if threshold:
            return (
                f"dark: there is light of up to {peak} counts, but no spot above the threshold of "
                f"{threshold}. Lower it, or set it to 0."
            )
        return (
            f"dark: there is light of up to {peak} counts, but no spot stands out from it. Check "
            "that the LEDs are on and in focus, and shade the scene."
        )
