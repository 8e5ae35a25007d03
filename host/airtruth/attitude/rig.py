"""A rig as its file describes it: camera, pivot and LED boards."""

from dataclasses import dataclass, field

from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings, RigModel, TrackerSettings
from airtruth_models.rotation import normalize, rotate

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Board:
    name: str
    origin_m: Vector
    rotation_wxyz: tuple[float, float, float, float]
    leds_m: tuple[Vector, ...]


@dataclass(frozen=True)
class Rig:
    camera: Camera
    pivot_in_camera_m: Vector
    body_origin_from_pivot_m: Vector
    max_tilt_deg: float
    boards: tuple[Board, ...]
    detector: DetectorSettings = field(default_factory=DetectorSettings)
    tracker: TrackerSettings = field(default_factory=TrackerSettings)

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
        )
