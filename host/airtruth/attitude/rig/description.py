"""A rig as its file describes it: camera, pivot and LED boards."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings, FixedLeds, RigModel, TrackerSettings, Unmodelled
from airtruth_models.rotation import normalize, rotate

from .level import Level

Vector = tuple[float, float, float]

METHODS = ("refined", "paper")
BOARD_MODES = ("coplanar", "free")


def vector(values: Iterable[float]) -> Any:
    """An array as a rig holds it: a tuple of plain floats."""
    return tuple(map(float, values))


@dataclass(frozen=True)
class Board:
    name: str
    origin_m: Vector
    rotation_wxyz: tuple[float, float, float, float]
    leds_m: tuple[Vector, ...]


@dataclass(frozen=True)
class Sigmas:
    """One standard deviation of each of a rig's values; 0 for one that was not estimated."""

    focal_px: tuple[float, float]
    center_px: tuple[float, float]
    radial: Vector
    pivot_in_camera_m: Vector
    body_origin_from_pivot_m: Vector
    origin_m: tuple[Vector, ...]  # one for each board
    rotation_rad: tuple[Vector, ...]  # the same, about the axes of B
    leds_m: tuple[Vector, ...]  # board after board
    tangential: tuple[float, float] = (0.0, 0.0)
    readout_s: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """How a rig was calibrated. Tracking does not use it."""

    method: str
    boards: str  # one of BOARD_MODES
    frames: int
    spots: int
    residual_px2: float
    noise_px: float
    led_sigma_m: float
    held: str  # the lens terms left at their starting values, such as "k2 k3"
    sigma: Sigmas


@dataclass(frozen=True)
class Rig:
    camera: Camera
    pivot_in_camera_m: Vector
    body_origin_from_pivot_m: Vector
    max_tilt_deg: float
    boards: tuple[Board, ...]
    detector: DetectorSettings = field(default_factory=DetectorSettings)
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    calibration: Calibration | None = None
    level: Level | None = None
    unmodelled: Unmodelled = field(default_factory=Unmodelled)
    fixed: FixedLeds = field(default_factory=FixedLeds)

    def model(self) -> RigModel:
        """The flat form that the kernel and the device use."""
        leds_from_pivot_m = []
        for board in self.boards:
            # A typed quaternion is only roughly of unit length.
            rotation = normalize(board.rotation_wxyz)
            for led_m in board.leds_m:
                parts = (
                    self.body_origin_from_pivot_m,
                    board.origin_m,
                    rotate(rotation, led_m),
                )
                x, y, z = (float(sum(axis)) for axis in zip(*parts, strict=True))
                leds_from_pivot_m.append((x, y, z))
        return RigModel(
            self.camera,
            self.pivot_in_camera_m,
            tuple(leds_from_pivot_m),
            self.max_tilt_deg,
            self.detector,
            self.tracker,
            self.unmodelled,
            self.fixed,
        )
