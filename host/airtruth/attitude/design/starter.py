"""A rig to start from, and its file with every key explained."""

import math
from dataclasses import replace

from airtruth.attitude.rig.checks import MAX_DISTANCE_M
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.examples import starting_rig
from airtruth.attitude.rig.file import rig_text
from airtruth_models.camera import Camera
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import FixedLeds

from .fixed import SUGGESTED_FIXED_LEDS, suggested_places_m
from .view import least_margins_px

# Of the image's shorter side, left free for a camera that is aimed by eye.
_SPARE = 0.1

_HEAD = """\
# A starting rig. Lengths are in metres, and a ruler is enough to measure them.
#   1. Edit it to match what you will build, and check it with `airtruth design`.
#   2. Build it, record the platform turning and tilting, and run `airtruth calibrate`.
# Frame C is the camera's: x right and y down in the image, z along the view.
# Frame B is the platform's: z points at the camera when the platform is level.
"""
_TANGENTIAL = """\
# OpenCV's p1 and p2, if you know them. Calibration finds these too.
# tangential = [0.0, 0.0]
"""
_READOUT = "For a rolling shutter: the time from the first row to the last. Roughly is enough."
_FIXED = (
    "3 to 16 LEDs on the bearing's stand cancel the camera's drift.\n"
    "# Measure them to 1 cm from the pivot: x as in C, y opposite to C's, z towards the camera."
)
_COMMENTS = {
    "width_px": "The size of every frame, after any cropping or binning.",
    "focal_px": "The lens's focal length divided by the pixel pitch, for x and y.",
    "center_px": "Where the lens's axis meets the image. The top-left pixel is (0, 0).",
    "radial": "Distortion, as OpenCV's k1, k2 and k3. Calibration finds it.",
    "readout_s": _READOUT,
    "[fixed]": _FIXED,
    "pivot_in_camera_m": "The bearing's centre of rotation, in C.",
    "body_origin_from_pivot_m": "From the pivot to the origin of B, amid the boards.\n"
    "# The higher the LEDs stand above the pivot, the better tilt is measured.",
    "max_tilt_deg": "The furthest that the platform can lean from facing the camera.",
    "[[boards]]": "Four copies of one board. Mount them all facing the same way: turned to face\n"
    "# outwards, they would look the same after a half turn of the platform.",
    "origin_m": "The middle of the board, in B.",
    "rotation_wxyz": "From the board's axes to B, as a quaternion. This one is no rotation.",
    "leds_m": "Each LED's x, y and z on the board.",
}
_TAIL = """
# Optional. Without it, the threshold is found from each image.
# [detector]
# masks_px = [[0, 0, 15, 15]]  # left, top, right and bottom of each stray light to ignore
# sharp = true  # if the LEDs are only one or two pixels wide
"""


def starter_rig(
    camera: Camera,
    span_m: float,
    led_height_m: float,
    max_tilt_deg: float,
    distance_m: float | None,
    fixed_leds: int = 0,
) -> Rig:
    """Without a distance, the camera is as near as it can be with room to spare."""
    boards = starting_rig(span_m).boards
    rig = Rig(camera, (0.0, 0.0, 0.0), (0.0, 0.0, led_height_m), max_tilt_deg, boards)
    rig = _at_distance(rig, distance_m or _nearest_distance_m(rig))
    places_m = suggested_places_m(rig.model(), fixed_leds) if fixed_leds else []
    if len(places_m) < fixed_leds:
        raise AirtruthError(
            f"the image has no room for {fixed_leds} fixed LEDs round the platform. Ask for fewer, "
            f"or give a --distance-m over {rig.pivot_in_camera_m[2]:g}."
        )
    return replace(rig, fixed=FixedLeds(tuple(places_m)))


def commented_text(rig: Rig) -> str:
    """The rig's usual file, with a comment above the first use of each key. Optional keys
    that it lacks are there as comments."""
    comments, lines = dict(_COMMENTS), []
    for line in rig_text(rig).splitlines(keepends=True):
        if comment := comments.pop(line.split("=")[0].strip(), None):
            lines.append(f"# {comment}\n")
        lines.append(line)
        if line.startswith("radial"):
            lines.append(_TANGENTIAL)
            if not rig.camera.readout_s:
                lines.append(f"# {_READOUT}\n# readout_s = 0.015\n")
    if not rig.fixed.leds_m and (places_m := suggested_places_m(rig.model(), SUGGESTED_FIXED_LEDS)):
        lines.append(f"\n# Optional. {_FIXED}\n# [fixed]\n# leds_m = [\n")
        lines += [*(f"#     {list(place_m)},\n" for place_m in places_m), "# ]\n"]
    return "".join([_HEAD, *lines, _TAIL])


def _at_distance(rig: Rig, distance_m: float) -> Rig:
    return replace(rig, pivot_in_camera_m=(0.0, 0.0, distance_m))


def _nearest_distance_m(rig: Rig) -> float:
    spare_px = _SPARE * min(rig.camera.width_px, rig.camera.height_px)

    def fits(distance_m: float) -> bool:
        model = _at_distance(rig, distance_m).model()
        return bool(least_margins_px(model, rig.max_tilt_deg).min() >= spare_px)

    near_m, far_m = 0.0, MAX_DISTANCE_M
    if not fits(far_m):
        raise AirtruthError(
            f"this lens would have to be over {far_m:g} m from the platform. Check --focal-mm "
            "(millimetres), --pixel-um (micrometres) and --span-m (metres)."
        )
    while far_m - near_m > 0.002:
        middle_m = (near_m + far_m) / 2
        near_m, far_m = (near_m, middle_m) if fits(middle_m) else (middle_m, far_m)
    return math.ceil(far_m * 100) / 100
