"""The lens and the shutter. ckernels/src/attitude/lens.c is this file's twin.

A point in C is projected, by OpenCV's formula with k1, k2, k3, p1 and p2, to an *ideal* pixel. What
no formula describes is a smooth field across the image: ideal = measured - field(measured). So a
spot is corrected once, before any geometry.
"""

from .record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ._types import Components, Pair, Real, Vector

# Newton's method reaches rounding error in 5 steps at the corner of a 120 degree lens.
_UNDISTORT_STEPS = 8


class LensField(Record):
    """A uniform cubic B-spline for each of x and y, as `rows` runs of `columns` knots.

    The image, from the outer edge of its first pixel to that of its last, is `columns - 3` cells
    wide and `rows - 3` high. Outside it the field keeps its value at the edge.
    """

    def __init__(
        self, columns: int, rows: int, x_px: tuple[float, ...], y_px: tuple[float, ...]
    ) -> None:
        self.columns = columns
        self.rows = rows
        self.x_px = x_px
        self.y_px = y_px


class Camera(Record):
    """`readout_s` runs from the top row to the bottom one, and is 0 for a global shutter."""

    def __init__(
        self,
        width_px: int,
        height_px: int,
        focal_px: "Pair",
        center_px: "Pair",
        radial: "Vector" = (0.0, 0.0, 0.0),
        tangential: "Pair" = (0.0, 0.0),
        readout_s: float = 0.0,
        field: "LensField | None" = None,
    ) -> None:
        self.width_px = width_px
        self.height_px = height_px
        self.focal_px = focal_px
        self.center_px = center_px
        self.radial = radial
        self.tangential = tangential
        self.readout_s = readout_s
        self.field = field


def distortion(camera: Camera, radius2: "Real") -> "Pair":
    """The radial gain at a squared normalised radius, and its derivative by that square."""
    k1, k2, k3 = camera.radial
    return (
        1.0 + radius2 * (k1 + radius2 * (k2 + radius2 * k3)),
        k1 + radius2 * (2.0 * k2 + radius2 * 3.0 * k3),
    )


def _distorted(camera: Camera, x: "Real", y: "Real") -> "Pair":
    radius2 = x * x + y * y
    k1, k2, k3 = camera.radial
    p1, p2 = camera.tangential
    gain = 1.0 + radius2 * (k1 + radius2 * (k2 + radius2 * k3))
    if not (p1 or p2):
        return gain * x, gain * y
    gain = gain + 2.0 * (p1 * y + p2 * x)
    return gain * x + p2 * radius2, gain * y + p1 * radius2


def _distorted_slopes(camera: Camera, x: "Real", y: "Real") -> "Vector":
    """The symmetric Jacobian of `_distorted`: xx, xy, yy."""
    gain, slope = distortion(camera, x * x + y * y)
    xx, xy, yy = gain + 2.0 * slope * x * x, 2.0 * slope * x * y, gain + 2.0 * slope * y * y
    p1, p2 = camera.tangential
    if not (p1 or p2):
        return xx, xy, yy
    return (
        xx + 2.0 * p1 * y + 6.0 * p2 * x,
        xy + 2.0 * (p1 * x + p2 * y),
        yy + 6.0 * p1 * y + 2.0 * p2 * x,
    )


def project(camera: Camera, point_c_m: "Components") -> "Pair":
    """The ideal pixel of a point in C."""
    x, y = _distorted(camera, point_c_m[0] / point_c_m[2], point_c_m[1] / point_c_m[2])
    return (
        camera.focal_px[0] * x + camera.center_px[0],
        camera.focal_px[1] * y + camera.center_px[1],
    )


def project_gradients(camera: Camera, point_c_m: "Components") -> "tuple[Vector, Vector]":
    """The gradients of the ideal pixel's x and of its y by the point in C, in px/m."""
    inverse_z = 1.0 / point_c_m[2]
    x, y = point_c_m[0] * inverse_z, point_c_m[1] * inverse_z
    xx, xy, yy = _distorted_slopes(camera, x, y)
    fx, fy = camera.focal_px[0] * inverse_z, camera.focal_px[1] * inverse_z
    return (
        (fx * xx, fx * xy, -fx * (xx * x + xy * y)),
        (fy * xy, fy * yy, -fy * (xy * x + yy * y)),
    )


def lens_gradients(camera: Camera, point_c_m: "Components") -> "tuple[Pair, ...]":
    """How the ideal pixel's (x, y) changes with each of fx, fy, cx, cy, k1, k2, k3, p1 and p2."""
    x, y = point_c_m[0] / point_c_m[2], point_c_m[1] / point_c_m[2]
    fx, fy = camera.focal_px
    seen_x, seen_y = _distorted(camera, x, y)
    radius2, twice_xy = x * x + y * y, 2.0 * x * y
    k1 = (fx * x * radius2, fy * y * radius2)
    k2 = (k1[0] * radius2, k1[1] * radius2)
    return (
        (seen_x, 0.0),
        (0.0, seen_y),
        (1.0, 0.0),
        (0.0, 1.0),
        k1,
        k2,
        (k2[0] * radius2, k2[1] * radius2),
        (fx * twice_xy, fy * (radius2 + 2.0 * y * y)),
        (fx * (radius2 + 2.0 * x * x), fy * twice_xy),
    )


def undistort(camera: Camera, ideal: "Components") -> "Pair":
    """The direction (x, y, 1) in C of an ideal pixel.

    Beyond the fold of the radial polynomial no direction fits, and the answer is merely finite.
    """
    seen_x = (ideal[0] - camera.center_px[0]) / camera.focal_px[0]
    seen_y = (ideal[1] - camera.center_px[1]) / camera.focal_px[1]
    x, y = seen_x, seen_y
    reach = 3.0 * (abs(x) + abs(y))
    for _ in range(_UNDISTORT_STEPS if any(camera.radial) or any(camera.tangential) else 0):
        at_x, at_y = _distorted(camera, x, y)
        xx, xy, yy = _distorted_slopes(camera, x, y)
        miss_x, miss_y = seen_x - at_x, seen_y - at_y
        scale = 1.0 / _clamp(xx * yy - xy * xy, 0.05, 1e6)
        x = _clamp(x + (yy * miss_x - xy * miss_y) * scale, -reach, reach)
        y = _clamp(y + (xx * miss_y - xy * miss_x) * scale, -reach, reach)
    return x, y


def field_basis(
    camera: Camera, columns: int, rows: int, measured: "Components"
) -> "list[tuple[Any, Real]]":
    """The 16 knots that a pixel depends on, as (index, weight). A NaN pixel has NaN weights."""
    column, across = _spline((measured[0] + 0.5) / camera.width_px, columns - 3)
    row, down = _spline((measured[1] + 0.5) / camera.height_px, rows - 3)
    first = row * columns + column
    return [(first + (j * columns + i), down[j] * across[i]) for j in range(4) for i in range(4)]


def field_px(camera: Camera, measured: "Components") -> "Pair":
    field = camera.field
    if field is None:
        return 0.0, 0.0
    knots_x, knots_y = _table(field.x_px, measured[0]), _table(field.y_px, measured[0])
    x = y = 0.0
    for index, weight in field_basis(camera, field.columns, field.rows, measured):
        x, y = x + weight * knots_x[index], y + weight * knots_y[index]
    return x, y


def ideal_px(camera: Camera, measured: "Components") -> "Pair":
    """A measured spot without the field, to be compared with `project`."""
    x, y = field_px(camera, measured)
    return measured[0] - x, measured[1] - y


def measured_px(camera: Camera, ideal: "Components") -> "Pair":
    """Where the sensor shows an ideal pixel. A field's slope is under 1 %, so few steps suffice."""
    measured = (ideal[0], ideal[1])
    for _ in range(3 if camera.field else 0):
        x, y = field_px(camera, measured)
        measured = (ideal[0] + x, ideal[1] + y)
    return measured


def row_delay_s(camera: Camera, y_px: "Real") -> "Real":
    """How long after the frame's time stamp a row was exposed."""
    return (y_px / (camera.height_px - 1) - 0.5) * camera.readout_s


def _spline(fraction: "Real", cells: int) -> "tuple[Any, tuple[Real, ...]]":
    """The cell that a fraction of the image falls in, and the weights of its four knots."""
    place = _clamp(fraction, 0.0, 1.0) * cells
    if _is_array(place):
        cell = place.clip(0, cells - 1)
        cell[cell != cell] = 0
        cell = cell.astype(int)
    else:
        cell = int(min(place, cells - 1)) if place == place else 0
    t = place - cell
    s, t2 = 1.0 - t, t * t
    first, second, last = s * s * s / 6.0, 2.0 / 3.0 + t2 * (0.5 * t - 1.0), t2 * t / 6.0
    return cell, (first, second, 1.0 - first - second - last, last)


def _is_array(value: "Real") -> bool:
    return bool(getattr(value, "ndim", 0))


def _clamp(value: "Real", low: "Real", high: "Real") -> "Real":
    return value.clip(low, high) if _is_array(value) else min(max(value, low), high)


def _table(values: tuple[float, ...], like: "Real") -> "Any":
    """The values in a form that `like`'s indices can index. The models cannot import NumPy."""
    if not _is_array(like):
        return values
    table = type(like)(len(values))
    table[:] = values
    return table
