"""A rig as the tracker needs it: no boards, only each LED's place about the pivot."""

from .camera import Camera
from .record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._types import Vector

CENTROIDS = ("windowed", "squared")

# The kernel's limits, for code that runs without the kernel. A test holds them equal to airtruth.h.
MIN_LEDS = 4
MAX_LEDS = 64
MIN_FIXED_LEDS = 3
MAX_FIXED_LEDS = 16
MAX_MASKS = 32
MAX_SIDE_PX = 16384
MIN_FIELD_KNOTS = 4
MAX_FIELD_KNOTS = 32  # along each side of the image


class DetectorSettings(Record):
    """Counts of 0 are found from the image. A mask is (left, top, right, bottom), inclusive.

    `sharp` takes spots one or two pixels wide for LEDs, and not for hot pixels.
    """

    def __init__(
        self,
        centroid: str = "windowed",
        threshold_counts: int = 0,
        saturation_counts: int = 0,
        masks_px: tuple[tuple[int, int, int, int], ...] = (),
        sharp: bool = False,
    ) -> None:
        self.centroid = centroid
        self.threshold_counts = threshold_counts
        self.saturation_counts = saturation_counts
        self.masks_px = masks_px
        self.sharp = sharp


class TrackerSettings(Record):
    """`max_step_deg` promises a largest turn between frames; 0 promises nothing."""

    def __init__(
        self, max_residual_px: float = 2.0, max_step_deg: float = 0.0, correct_drift: bool = True
    ) -> None:
        self.max_residual_px = max_residual_px
        self.max_step_deg = max_step_deg
        self.correct_drift = correct_drift


class Unmodelled(Record):
    """Errors that calibration saw beyond white noise, each one standard deviation.

    `led_px` is of each coordinate of each spot, and reaches the attitude through the geometry.
    `attitude_arcsec` is what that leaves out, about the axes of N. `pivot_m`, in C, is how far the
    pivot seems to move from one attitude to another although nothing drifts.
    """

    def __init__(
        self,
        led_px: float = 0.0,
        attitude_arcsec: "Vector" = (0.0, 0.0, 0.0),
        pivot_m: "Vector" = (0.0, 0.0, 0.0),
    ) -> None:
        self.led_px = led_px
        self.attitude_arcsec = attitude_arcsec
        self.pivot_m = pivot_m


class FixedLeds(Record):
    """LEDs that stand with the bearing, at `leds_m` in N.

    `seen_px` is empty until calibration. Then it holds, for each LED, the measured pixel at which
    it was seen, or () if it was not. Only the LEDs that were seen serve to cancel drift.
    """

    def __init__(
        self, leds_m: "tuple[Vector, ...]" = (), seen_px: tuple[tuple[float, ...], ...] = ()
    ) -> None:
        self.leds_m = leds_m
        self.seen_px = seen_px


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
        unmodelled: "Unmodelled | None" = None,
        fixed: "FixedLeds | None" = None,
    ) -> None:
        self.camera = camera
        self.pivot_in_camera_m = pivot_in_camera_m
        self.leds_from_pivot_m = leds_from_pivot_m
        self.max_tilt_deg = max_tilt_deg
        self.detector = detector
        self.tracker = tracker
        self.unmodelled = unmodelled or Unmodelled()
        self.fixed = fixed or FixedLeds()
