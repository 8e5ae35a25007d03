"""The two rigs that the simulated camera knows: the reference rig, and the one to start from.

The reference rig has the camera and geometry of Ornati et al., arXiv 2312.08146, Table 3. The
layout is our own: a cross of five LEDs at each corner of a square, and one more LED on the first
board, without which every quarter turn would look the same.
"""

from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings, RigModel, TrackerSettings

CAMERA = Camera(2048, 1536, focal_px=(3478.0, 3478.0), center_px=(1024.0, 768.0))
PIVOT_IN_CAMERA_M = (0.0, 0.0, 1.27)
BODY_ORIGIN_FROM_PIVOT_M = (0.0, 0.0, 0.042)
MAX_TILT_DEG = 32.0
# Six places on the stand, in N, that the platform's LEDs never reach in the image.
FIXED_LEDS_M = (
    (0.30, 0.21, 0.0),
    (-0.31, 0.19, 0.02),
    (-0.29, -0.22, -0.01),
    (0.32, -0.20, 0.01),
    (0.33, 0.03, -0.04),
    (-0.32, -0.04, 0.03),
)

_ARM_M, _CORNER_M = 0.03, 0.105
_CROSS_M = tuple(
    (x * _ARM_M, y * _ARM_M, 0.0) for x, y in ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1))
)
# (name, origin_m, leds_m). No board is rotated.
BOARDS = tuple(
    (
        name,
        (x * _CORNER_M, y * _CORNER_M, 0.0),
        (*_CROSS_M, (-0.05, 0.05, 0.0)) if name == "a" else _CROSS_M,
    )
    for name, x, y in (("a", -1, 1), ("b", 1, 1), ("c", 1, -1), ("d", -1, -1))
)


# The starting layout, in mm: four copies of one board, all facing the same way, at the corners of a
# rectangle. The rectangle tells a quarter turn, and the board's lopsided pattern a half turn.
STARTER_SPAN_MM = 300
STARTER_CORNERS_MM = {"a": (-120, 85), "b": (120, 85), "c": (120, -85), "d": (-120, -85)}
STARTER_PATTERN_MM = ((-30, -30), (0, -30), (30, -30), (-30, 10), (10, 30))


def starter_model() -> RigModel:
    """The rig that `airtruth init` writes when it is given no option."""
    leds_m = tuple(
        ((corner[0] + x) / 1000, (corner[1] + y) / 1000, 0.1)
        for corner in STARTER_CORNERS_MM.values()
        for x, y in STARTER_PATTERN_MM
    )
    camera = CAMERA.replace(focal_px=(3478.3, 3478.3))
    return RigModel(camera, (0.0, 0.0, 1.24), leds_m, 30.0, DetectorSettings(), TrackerSettings())


def reference_model() -> RigModel:
    leds_from_pivot_m = []
    for _, origin_m, leds_m in BOARDS:
        for led_m in leds_m:
            x, y, z = (sum(axis) for axis in zip(BODY_ORIGIN_FROM_PIVOT_M, origin_m, led_m))
            leds_from_pivot_m.append((x, y, z))
    return RigModel(
        CAMERA,
        PIVOT_IN_CAMERA_M,
        tuple(leds_from_pivot_m),
        MAX_TILT_DEG,
        DetectorSettings(),
        TrackerSettings(),
    )
