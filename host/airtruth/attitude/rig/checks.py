"""Refuses rigs that cannot be physically right.

Geometry is judged by what the camera would see, not by size, so desk-top and room-sized rigs pass
while a length in the wrong unit does not.
"""

import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.toml import KeyPath, describe_key
from airtruth_models.attitude import to_camera
from airtruth_models.camera import project
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import (
    CENTROIDS,
    MAX_FIELD_KNOTS,
    MAX_FIXED_LEDS,
    MAX_LEDS,
    MAX_MASKS,
    MAX_SIDE_PX,
    MIN_FIELD_KNOTS,
    MIN_FIXED_LEDS,
    MIN_LEDS,
)
from airtruth_models.rotation import multiply, rotate

from .description import Rig

MAX_BOARDS = 8
MAX_COUNTS = 65535
MAX_DISTANCE_M = 100.0
# Ten times the worst published values, so that only a wrong unit or a wrong term is refused.
MAX_TANGENTIAL = 0.1
MAX_READOUT_S = 0.5
MAX_FIELD_PX = 100.0

Fault = tuple[KeyPath, str]

_PIVOT = ("geometry", "pivot_in_camera_m")
_BODY_ORIGIN = ("geometry", "body_origin_from_pivot_m")
_METRES = "Lengths are in metres: divide millimetres by 1000."


def check_rig(rig: Rig) -> None:
    """Raises AirtruthError for the first fault of a rig built in memory."""
    if fault := first_fault(rig):
        raise AirtruthError(f"rig, {describe_key(fault[0])}: {fault[1]}")


def first_fault(rig: Rig) -> Fault | None:
    """The key at fault, and the problem with its remedy."""
    # Each check relies on those before it having passed.
    values = (_counts, _numbers, _camera, _field, _settings, _unmodelled, _boards)
    for check in (*values, _lengths, _layout, _view, _fixed, _level):
        if fault := next(check(rig), None):
            return fault
    return None


def _counts(rig: Rig) -> Iterator[Fault]:
    if len(rig.boards) > MAX_BOARDS:
        yield ("boards",), f"there are {len(rig.boards)} boards. List at most {MAX_BOARDS}."
    leds = sum(len(board.leds_m) for board in rig.boards)
    if not MIN_LEDS <= leds <= MAX_LEDS:
        yield ("boards",), f"there are {leds} LEDs in leds_m. List {MIN_LEDS} to {MAX_LEDS} in all."


def _body_lengths(rig: Rig) -> Iterator[tuple[KeyPath, Any]]:
    yield _BODY_ORIGIN, rig.body_origin_from_pivot_m
    for b, board in enumerate(rig.boards):
        yield ("boards", b, "origin_m"), board.origin_m
        for i, led_m in enumerate(board.leds_m):
            yield ("boards", b, "leds_m", i), led_m


def _numbers(rig: Rig) -> Iterator[Fault]:
    vectors: list[tuple[KeyPath, Any, int]] = [
        (("camera", "focal_px"), rig.camera.focal_px, 2),
        (("camera", "center_px"), rig.camera.center_px, 2),
        (("camera", "radial"), rig.camera.radial, 3),
        (("camera", "tangential"), rig.camera.tangential, 2),
        (("unmodelled", "attitude_arcsec"), rig.unmodelled.attitude_arcsec, 3),
        (("unmodelled", "pivot_m"), rig.unmodelled.pivot_m, 3),
        *((("fixed", "leds_m", i), led_m, 3) for i, led_m in enumerate(rig.fixed.leds_m)),
        *((("fixed", "seen_px", i), px, 2) for i, px in enumerate(rig.fixed.seen_px) if len(px)),
        (_PIVOT, rig.pivot_in_camera_m, 3),
        *((key, value, 3) for key, value in _body_lengths(rig)),
        *((("boards", b, "rotation_wxyz"), x.rotation_wxyz, 4) for b, x in enumerate(rig.boards)),
    ]
    for key, value, length in vectors:
        if np.shape(value) != (length,) or not np.isfinite(value).all():
            yield key, f"{value} is not {length} finite numbers. Give the real values."


def _camera(rig: Rig) -> Iterator[Fault]:
    camera = rig.camera
    size_px = (camera.width_px, camera.height_px)
    for key, side in zip(("width_px", "height_px"), size_px, strict=True):
        if not _is_whole(side, 16, MAX_SIDE_PX):
            yield ("camera", key), f"is {side}. Give whole pixels, from 16 to {MAX_SIDE_PX}."
    shorter, longer = sorted(camera.focal_px)
    # Even a fisheye that fits a half sphere across the image has 0.32 of the width.
    if shorter < 0.2 * max(size_px) or longer > 1e6 or longer > 4 * shorter:
        yield (
            ("camera", "focal_px"),
            f"{list(camera.focal_px)} fits no lens on an image {camera.width_px} px wide. Give "
            "pixels: the focal length in millimetres divided by the pixel pitch in millimetres.",
        )
    # A cropped sensor can have its principal point outside the image.
    far = any(abs(c - s / 2) > 4 * s for c, s in zip(camera.center_px, size_px, strict=True))
    if far or max(map(abs, camera.center_px)) <= 1:
        yield (
            ("camera", "center_px"),
            f"{list(camera.center_px)} is far from the middle of the image. Give pixels from the "
            f"top-left corner, usually near [{size_px[0] / 2:g}, {size_px[1] / 2:g}].",
        )
    if max(map(abs, camera.radial)) > 1e9:
        yield ("camera", "radial"), "fits no lens. Give OpenCV's k1, k2 and k3, or zeros."
    if max(map(abs, camera.tangential)) > MAX_TANGENTIAL:
        yield (
            ("camera", "tangential"),
            f"{list(camera.tangential)} fits no lens. Give OpenCV's p1 and p2, the third and "
            "fourth of its coefficients, or zeros.",
        )
    if not abs(camera.readout_s) <= MAX_READOUT_S:
        yield (
            ("camera", "readout_s"),
            f"is {camera.readout_s:g}. Give seconds from the first row to the last, at most "
            f"{MAX_READOUT_S:g}: divide milliseconds by 1000.",
        )


def _field(rig: Rig) -> Iterator[Fault]:
    if field := rig.camera.field:
        key, sides = ("camera", "field"), (field.columns, field.rows)
        if not all(_is_whole(side, MIN_FIELD_KNOTS, MAX_FIELD_KNOTS) for side in sides):
            yield (
                key,
                f"has {field.columns} by {field.rows} knots, and each side must have "
                f"{MIN_FIELD_KNOTS} to {MAX_FIELD_KNOTS}. Calibrate again.",
            )
        for knots_px in (field.x_px, field.y_px):
            if np.shape(knots_px) != (field.columns * field.rows,):
                yield key, "does not have one value for each knot. Calibrate again."
            if not np.max(np.abs(knots_px)) <= MAX_FIELD_PX:
                yield key, f"has a value beyond {MAX_FIELD_PX:g} px. Calibrate again."


def _unmodelled(rig: Rig) -> Iterator[Fault]:
    for key, value in vars(rig.unmodelled).items():
        if not 0 <= np.min(value) <= np.max(value) <= 1e6:
            yield ("unmodelled", key), "is negative or far too large. Calibrate again."


def _settings(rig: Rig) -> Iterator[Fault]:
    detector, tracker = rig.detector, rig.tracker
    if not 0 < rig.max_tilt_deg <= 180:
        yield ("geometry", "max_tilt_deg"), f"is {rig.max_tilt_deg}. Give over 0 and up to 180."
    if not 0.01 <= tracker.max_residual_px <= 100:
        yield ("tracker", "max_residual_px"), "is out of range. Give 0.01 to 100."
    if not 0 <= tracker.max_step_deg <= 180:
        yield ("tracker", "max_step_deg"), "is out of range. Give 0 (no promise) to 180."
    if detector.centroid not in CENTROIDS:
        yield ("detector", "centroid"), f"is unknown. Use one of: {', '.join(CENTROIDS)}."
    for key in ("threshold_counts", "saturation_counts"):
        if not _is_whole(getattr(detector, key), 0, MAX_COUNTS):
            yield ("detector", key), f"is out of range. Give 0 (automatic) to {MAX_COUNTS}."
    if 0 < detector.saturation_counts <= detector.threshold_counts:
        yield ("detector", "threshold_counts"), "is not below saturation_counts. Lower it."
    if len(detector.masks_px) > MAX_MASKS:
        yield ("detector", "masks_px"), f"has over {MAX_MASKS} masks. Merge some."
    for index, mask in enumerate(detector.masks_px):
        if not (
            len(mask) == 4
            and all(_is_whole(side, 0, MAX_SIDE_PX) for side in mask)
            and mask[0] <= min(mask[2], rig.camera.width_px - 1)
            and mask[1] <= min(mask[3], rig.camera.height_px - 1)
        ):
            yield (
                ("detector", "masks_px", index),
                f"{list(mask)} is no rectangle in the image. Give [left, top, right, bottom].",
            )


def _boards(rig: Rig) -> Iterator[Fault]:
    for b, board in enumerate(rig.boards):
        if not board.leds_m:
            yield ("boards", b, "leds_m"), "is empty. List its LEDs, or remove the board."
        if any(board.name == other.name for other in rig.boards[:b]):
            yield ("boards", b, "name"), f"{board.name!r} is used twice. Rename one board."
        # Loose enough for 0.71 typed as the root of a half.
        if abs((norm := math.hypot(*board.rotation_wxyz)) - 1) > 0.01:
            yield (
                ("boards", b, "rotation_wxyz"),
                f"has length {norm:.4g}. Give a unit quaternion; [1, 0, 0, 0] is no rotation.",
            )


def _lengths(rig: Rig) -> Iterator[Fault]:
    distance_m = math.hypot(*rig.pivot_in_camera_m)
    if distance_m > MAX_DISTANCE_M:
        yield _PIVOT, f"puts the pivot {distance_m:.4g} m from the camera. {_METRES}"
    if rig.pivot_in_camera_m[2] <= 0:
        yield _PIVOT, "is not in front of the camera. Make z, along the view, positive."
    key, longest_m = max(_body_lengths(rig), key=lambda item: math.hypot(*item[1]))
    reach_m = max(math.hypot(*led_m) for led_m in rig.model().leds_from_pivot_m)
    if not reach_m < distance_m or math.hypot(*longest_m) > 10 * MAX_DISTANCE_M:
        yield (
            key,
            f"{list(longest_m)} puts an LED {reach_m:.4g} m from the pivot, but the camera is only "
            f"{distance_m:.4g} m from it (pivot_in_camera_m). {_METRES}",
        )


def _layout(rig: Rig) -> Iterator[Fault]:
    leds_m: Floats = np.array(rig.model().leds_from_pivot_m)
    keys = [key for key, _ in _body_lengths(rig) if "leds_m" in key]
    nearest_m = math.hypot(*rig.pivot_in_camera_m) - np.linalg.norm(leds_m, axis=1).max()
    px_per_m = max(rig.camera.focal_px) / max(nearest_m, 1e-6)
    gaps_m = np.linalg.norm(leds_m[:, None] - leds_m, axis=2)
    span_m = gaps_m.max()
    np.fill_diagonal(gaps_m, np.inf)
    first, second = sorted(divmod(int(gaps_m.argmin()), len(leds_m)))
    if gaps_m.min() <= 1e-3 * span_m:
        yield (
            keys[second],
            f"is in the same place as {describe_key(keys[first])}. Remove one, or correct it or "
            "its board's origin_m.",
        )
    if (gap_px := np.median(gaps_m.min(axis=1)) * px_per_m) < 3:
        yield (
            _PIVOT,
            f"from this far, neighbouring LEDs would be {gap_px:.2g} px apart and merge. Check it, "
            f"leds_m and focal_px. {_METRES}",
        )
    centred_m = leds_m - leds_m.mean(axis=0)
    across_m = centred_m @ np.linalg.svd(centred_m)[2][1:].T
    if np.linalg.norm(across_m, axis=1).max() < 0.005 * span_m:
        yield (
            ("boards",),
            "the LEDs in leds_m are collinear, so a turn about their line barely shows. Add an LED "
            "well off that line.",
        )


def _view(rig: Rig) -> Iterator[Fault]:
    camera = rig.camera
    leds_m: Floats = np.array(rig.model().leds_from_pivot_m).T[:, :, None]
    attitudes = _attitudes(math.radians(rig.max_tilt_deg))
    x, y, z = to_camera(rig.pivot_in_camera_m, rotate(attitudes, list(leds_m)))
    u, v = project(camera, (x, y, np.maximum(z, 1e-6)))
    # The margin allows for a rough rig and for the attitudes between the samples.
    seen = (abs(u / camera.width_px - 0.5) < 0.75) & (abs(v / camera.height_px - 0.5) < 0.75)
    if np.sum(seen & (z > 0), axis=0).max() < MIN_LEDS:
        yield (
            _PIVOT,
            f"leaves fewer than {MIN_LEDS} LEDs in the image at every attitude. Check it, "
            f"focal_px, center_px and radial. {_METRES}",
        )


def _fixed(rig: Rig) -> Iterator[Fault]:
    leds_m, seen_px = rig.fixed.leds_m, rig.fixed.seen_px
    if leds_m and not MIN_FIXED_LEDS <= len(leds_m) <= MAX_FIXED_LEDS:
        yield (
            ("fixed", "leds_m"),
            f"there are {len(leds_m)} fixed LEDs. List {MIN_FIXED_LEDS} to {MAX_FIXED_LEDS}, or "
            "remove [fixed].",
        )
    if seen_px and len(seen_px) != len(leds_m):
        yield (
            ("fixed", "seen_px"),
            f"has {len(seen_px)} entries for {len(leds_m)} LEDs. Remove it, and calibrate again.",
        )
    distance_m = math.hypot(*rig.pivot_in_camera_m)
    for i, led_m in enumerate(leds_m):
        key = ("fixed", "leds_m", i)
        if math.hypot(*led_m) > 10 * distance_m or led_m[2] >= rig.pivot_in_camera_m[2]:
            yield (
                key,
                f"{list(led_m)} is behind the camera or far out of its view. Give the place in N, "
                f"from the pivot. {_METRES}",
            )
        for other, other_m in enumerate(leds_m[:i], 1):
            if math.dist(led_m, other_m) < 1e-3 * distance_m:
                yield key, f"is in the same place as fixed.leds_m[{other}]. Remove one."


def _level(rig: Rig) -> Iterator[Fault]:
    if rig.level and not abs(math.hypot(*rig.level.up) - 1) <= 0.01:
        yield ("level", "up"), "is not a unit vector. Run `airtruth level` again."
    if rig.level and not 0 <= rig.level.sigma_arcsec < math.inf:
        yield ("level", "sigma_arcsec"), "is negative or not finite. Run `airtruth level` again."


def _attitudes(max_tilt_rad: float) -> tuple[Floats, ...]:
    """A grid over every yaw and tilt, as quaternion components."""
    turn_rad = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    grid = np.meshgrid(turn_rad, np.linspace(0, max_tilt_rad, 6), turn_rad)
    yaw, tilt, axis = (angles.ravel() for angles in grid)
    lean = (np.cos(tilt / 2), np.sin(tilt / 2) * np.cos(axis), np.sin(tilt / 2) * np.sin(axis), 0.0)
    return multiply(lean, (np.cos(yaw / 2), 0.0, 0.0, np.sin(yaw / 2)))


def _is_whole(value: object, low: int, high: int) -> bool:
    return isinstance(value, Integral) and low <= int(value) <= high
