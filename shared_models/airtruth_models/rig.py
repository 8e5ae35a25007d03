"""A rig as the tracker needs it: no boards, only each LED's place about the pivot."""

from .camera import Camera
from .record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._types import Vector

CENTROIDS = ("windowed", "squared")


class DetectorSettings(Record):
    """Counts of 0 are found from the image. A mask is (left, top, right, bottom), inclusive."""

    def __init__(
        self,
        centroid: str = "windowed",
        threshold_counts: int = 0,
        saturation_counts: int = 0,
        masks_px: tuple[tuple[int, int, int, int], ...] = (),
    ) -> None:
        self.centroid = centroid
        self.threshold_counts = threshold_counts
        self.saturation_counts = saturation_counts
        self.masks_px = masks_px


class TrackerSettings(Record):
    """`max_step_deg` promises a largest turn between frames; 0 promises nothing."""

    def __init__(self, max_residual_px: float = 2.0, max_step_deg: float = 0.0) -> None:
        self.max_residual_px = max_residual_px
        self.max_step_deg = max_step_deg


class RigModel(Record):
    """`leds_from_pivot_m` is in B, board after board."""

    def __init__(
        self,
        camera: Camera,
        pivot_in_camera_m: "Vector",
        leds_from_pivot_m: "tuple[Vector, ...]",
        max_tilt_deg: float,
        detector: DetectorSettings,
        tracker: TrackerSettings,
    ) -> None:
        self.camera = camera
        self.pivot_in_camera_m = pivot_in_camera_m
        self.leds_from_pivot_m = leds_from_pivot_m
        self.max_tilt_deg = max_tilt_deg
        self.detector = detector
        self.tracker = tracker
