"""Where the LEDs appear for an attitude, and the attitude that best explains labelled spots.

This is the reference for the C kernel. After Ornati et al., arXiv 2312.08146, sections 2.3 and 2.4,
but each step is a small rotation about N's axes, so that a half turn in yaw is no special case.
"""

from .camera import project, project_gradients
from .rig import RigModel
from .rotation import cross, dot, nudge, rotate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ._types import Components, Pair, Quaternion, Real, Vector

    # A symmetric 3 by 3 matrix: xx, yy, zz, xy, xz, yz.
    Symmetric = tuple[Real, Real, Real, Real, Real, Real]
    # Each LED's index and its spot.
    Matches = Sequence[tuple[int, Components]]


def to_camera(pivot_in_camera_m: "Components", point_n_m: "Components") -> "Vector":
    return (
        pivot_in_camera_m[0] + point_n_m[0],
        pivot_in_camera_m[1] - point_n_m[1],
        pivot_in_camera_m[2] - point_n_m[2],
    )


def led_pixel(rig: RigModel, q: "Components", led_from_pivot_m: "Components") -> "Pair":
    return project(rig.camera, to_camera(rig.pivot_in_camera_m, rotate(q, led_from_pivot_m)))


def led_pixel_and_gradients(
    rig: RigModel, q: "Components", led_from_pivot_m: "Components"
) -> "tuple[Pair, Vector, Vector]":
    """The pixel, and the gradients of its x and y by a small rotation about N's axes, in px/rad."""
    point_n_m = rotate(q, led_from_pivot_m)
    point_c_m = to_camera(rig.pivot_in_camera_m, point_n_m)
    gx, gy = project_gradients(rig.camera, point_c_m)
    return (
        project(rig.camera, point_c_m),
        cross(point_n_m, (gx[0], -gx[1], -gx[2])),
        cross(point_n_m, (gy[0], -gy[1], -gy[2])),
    )


def invert(m: "Components") -> "Symmetric":
    xx, yy, zz, xy, xz, yz = m
    a, d, e = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    scale = 1.0 / (xx * a + xy * d + xz * e)
    b, c, f = xx * zz - xz * xz, xx * yy - xy * xy, xy * xz - xx * yz
    return (a * scale, b * scale, c * scale, d * scale, e * scale, f * scale)


def apply(m: "Symmetric", v: "Components") -> "Vector":
    xx, yy, zz, xy, xz, yz = m
    return (dot((xx, xy, xz), v), dot((xy, yy, yz), v), dot((xz, yz, zz), v))


def update(
    rig: RigModel, q: "Components", matches: "Matches"
) -> "tuple[Quaternion, Symmetric, Real]":
    """One Gauss-Newton step.

    Returns the new attitude, the inverse of the normal matrix (rad²/px²), and the sum of squared
    residuals before the step (px²).
    """
    normal: list[Real] = [0.0] * 6
    pull: list[Real] = [0.0] * 3
    squares_px2 = 0.0
    for led, spot_px in matches:
        pixel, gx, gy = led_pixel_and_gradients(rig, q, rig.leds_from_pivot_m[led])
        for g, residual_px in ((gx, spot_px[0] - pixel[0]), (gy, spot_px[1] - pixel[1])):
            for k, (i, j) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
                normal[k] = normal[k] + g[i] * g[j]
            for i in range(3):
                pull[i] = pull[i] + g[i] * residual_px
            squares_px2 = squares_px2 + residual_px * residual_px
    inverse = invert(normal)
    return nudge(q, apply(inverse, pull)), inverse, squares_px2


def spot_variance_px2(squares_px2: "Real", leds: int) -> "Real":
    """The spot variance that scales the covariance.

    The divisor is two less than the degrees of freedom, so that error over sigma, which follows
    Student's t, has an RMS of one however few LEDs there are.
    """
    return squares_px2 / (2 * leds - 5)


def solve(
    rig: RigModel, q: "Components", matches: "Matches", steps: int = 6
) -> "tuple[Quaternion, tuple[Real, ...], Real]":
    """The best attitude near q, its covariance about N's axes (rad²), and the RMS residual (px)."""
    for _ in range(steps - 1):
        q = update(rig, q, matches)[0]
    best, inverse, squares_px2 = update(rig, q, matches)
    variance_px2 = spot_variance_px2(squares_px2, len(matches))
    return best, tuple(variance_px2 * v for v in inverse), (squares_px2 / len(matches)) ** 0.5
