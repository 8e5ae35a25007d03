"""Hamilton quaternions, scalar first."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._types import Components, Quaternion, Real, Vector

ARCSEC_PER_RAD = 206264.80624709636


def dot(a: "Components", b: "Components") -> "Real":
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: "Components", b: "Components") -> "Vector":
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def multiply(a: "Components", b: "Components") -> "Quaternion":
    """The rotation b followed by a."""
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def conjugate(q: "Components") -> "Quaternion":
    return (q[0], -q[1], -q[2], -q[3])


def normalize(q: "Components") -> "Quaternion":
    w, x, y, z = q
    scale = (w * w + x * x + y * y + z * z) ** -0.5
    return (w * scale, x * scale, y * scale, z * scale)


def rotate(q: "Components", v: "Components") -> "Vector":
    """R(q) v, for a unit q."""
    axis = (q[1], q[2], q[3])
    t = cross(axis, v)
    u = cross(axis, t)
    return (
        v[0] + 2.0 * (q[0] * t[0] + u[0]),
        v[1] + 2.0 * (q[0] * t[1] + u[1]),
        v[2] + 2.0 * (q[0] * t[2] + u[2]),
    )


def nudge(q: "Components", step_rad: "Components") -> "Quaternion":
    """q followed by a small rotation. No attitude is singular, a half turn included."""
    return normalize(multiply((1.0, 0.5 * step_rad[0], 0.5 * step_rad[1], 0.5 * step_rad[2]), q))
