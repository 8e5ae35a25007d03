"""A pinhole camera with three radial terms, as OpenCV's k1, k2 and k3."""

from .record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._types import Components, Pair, Real, Vector


class Camera(Record):
    def __init__(
        self,
        width_px: int,
        height_px: int,
        focal_px: "Pair",
        center_px: "Pair",
        radial: "Vector" = (0.0, 0.0, 0.0),
    ) -> None:
        self.width_px = width_px
        self.height_px = height_px
        self.focal_px = focal_px
        self.center_px = center_px
        self.radial = radial


def distortion(camera: Camera, radius2: "Real") -> "Pair":
    """The radial gain at a squared normalised radius, and its derivative by that square."""
    k1, k2, k3 = camera.radial
    return (
        1.0 + radius2 * (k1 + radius2 * (k2 + radius2 * k3)),
        k1 + radius2 * (2.0 * k2 + radius2 * 3.0 * k3),
    )


def project(camera: Camera, point_c_m: "Components") -> "Pair":
    """The pixel at which a point in C appears."""
    x, y = point_c_m[0] / point_c_m[2], point_c_m[1] / point_c_m[2]
    gain = distortion(camera, x * x + y * y)[0]
    return (
        camera.focal_px[0] * gain * x + camera.center_px[0],
        camera.focal_px[1] * gain * y + camera.center_px[1],
    )


def project_gradients(camera: Camera, point_c_m: "Components") -> "tuple[Vector, Vector]":
    """The gradients of the pixel's x and of its y by the point in C, in px/m."""
    inverse_z = 1.0 / point_c_m[2]
    x, y = point_c_m[0] * inverse_z, point_c_m[1] * inverse_z
    gain, slope = distortion(camera, x * x + y * y)
    xx, xy, yy = gain + 2.0 * slope * x * x, 2.0 * slope * x * y, gain + 2.0 * slope * y * y
    fx, fy = camera.focal_px[0] * inverse_z, camera.focal_px[1] * inverse_z
    return (
        (fx * xx, fx * xy, -fx * (xx * x + xy * y)),
        (fy * xy, fy * yy, -fy * (xy * x + yy * y)),
    )
