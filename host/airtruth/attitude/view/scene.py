"""What stays the same from frame to frame: the source, the rig and the camera."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.level import Level
from airtruth.attitude.tables.derived import FIXED
from airtruth_device.simulation import project_leds
from airtruth_models.rig import RigModel
from airtruth_models.rotation import conjugate, multiply

_DISC_SHARE = 0.9


@dataclass(frozen=True)
class Scene:
    source: str
    is_live: bool
    model: RigModel | None = None  # the one that tracks
    rig: Rig | None = None  # for its boards' names, if it has the model's LEDs
    rig_name: str = ""
    size_px: tuple[int, int] | None = None
    full_scale_counts: int = 0  # unknown
    outputs: tuple[str, ...] = ()
    reference: str = FIXED
    is_table: bool = False
    level: Level | None = None  # if attitudes are shown in L, but measured in N
    track: dict[str, Any] | None = None  # a recording's outline, for the scrubber

    def described(self) -> dict[str, Any]:
        return {
            "source": shown_name(self.source) if self.is_live else _file_name(self.source),
            "is_live": self.is_live,
            "is_table": self.is_table,
            "rig": _file_name(self.rig_name),
            "track": self.track,
            "outputs": [_file_name(path) for path in self.outputs],
            "reference": self.reference,
            "size_px": self.size_px,
            "led_names": self._led_names(),
            "fixed_px": [px for px in self.model.fixed.seen_px if px] if self.model else [],
            "leds_on_disc": self._leds_on_disc(),
        }

    def in_fixed(self, quaternion: Any) -> Any:
        if self.level is None or quaternion is None:
            return quaternion
        return multiply(conjugate(self.level.level_from_fixed_wxyz()), quaternion)

    def leds(self, quaternion: Any, led_mask: int) -> list[tuple[float, float, int]] | None:
        """Each LED's pixel at this attitude in N, and whether the attitude rests on it."""
        if self.model is None:
            return None
        with np.errstate(all="ignore"):
            leds_px = np.nan_to_num(project_leds(self.model, quaternion)).clip(-1e6, 1e6)
        return [(x, y, led_mask >> led & 1) for led, (x, y) in enumerate(leds_px.round(1).tolist())]

    def _led_names(self) -> list[str]:
        count = len(self.model.leds_from_pivot_m) if self.model else 0
        if self.rig and self.model and self._is_layout_of(self.rig, self.model):
            return [
                f"{shown_name(board.name)} {number + 1}"
                for board in self.rig.boards
                for number in range(len(board.leds_m))
            ]
        return [f"LED {number + 1}" for number in range(count)]

    @staticmethod
    def _is_layout_of(rig: Rig, model: RigModel) -> bool:
        """Calibration moves LEDs a little; another order or layout would misname them."""
        ours: Array = np.array(rig.model().leds_from_pivot_m)[:, :2]
        theirs: Array = np.array(model.leds_from_pivot_m)[:, :2]
        if ours.shape != theirs.shape:
            return False
        gaps_m = (ours - ours.mean(axis=0))[:, None] - (theirs - theirs.mean(axis=0))
        return bool((np.square(gaps_m).sum(axis=2).argmin(axis=1) == range(len(ours))).all())

    def _leds_on_disc(self) -> list[list[float]]:
        if self.model is None:
            return []
        leds_m = np.array(self.model.leds_from_pivot_m) * (1, 1, 0)
        radius_m = np.linalg.norm(leds_m, axis=1).max() or 1.0
        return list((_DISC_SHARE * leds_m / radius_m).round(3).tolist())


def shown_name(name: str) -> str:
    """Without the control characters that could reorder or hide the text around it."""
    return "".join(character if character.isprintable() else "?" for character in name)


def sentence(text: str) -> str:
    return shown_name(f"{text[:1].upper()}{text[1:].rstrip('.')}.")


def _file_name(path: str) -> str:
    return shown_name(os.path.basename(path.rstrip("/\\")) or path)
