"""From a return to a point, T7 ... T1 Pe, and back. The model is Harold F. Murcia's.

Every frame has x right, y forward and z up. The frames, in order: scanner, base (of the tilt unit),
rover, world. Positive beta is to the left and positive tilt is up.

The steps take an angle as a `turn`, its (cosine, sine), and so serve floats and arrays alike.
`to_point` and the two inverses take floats. They know of no motion, so they apply no lag or delay.
"""

import math

from .mount import TURNING, Mount, layer_index

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._types import Components, Pair, Real, Vector

# The rover's off_x_m, off_y_m and psi_rad.
NO_POSE = (0.0, 0.0, 0.0)

_MAX_ITERATIONS = 100


def turn(angle_rad: float) -> "Pair":
    return math.cos(angle_rad), math.sin(angle_rad)


def about_x(v: "Components", by: "Pair") -> "Vector":
    return v[0], by[0] * v[1] - by[1] * v[2], by[1] * v[1] + by[0] * v[2]


def about_y(v: "Components", by: "Pair") -> "Vector":
    return by[0] * v[0] + by[1] * v[2], v[1], by[0] * v[2] - by[1] * v[0]


def about_z(v: "Components", by: "Pair") -> "Vector":
    return by[0] * v[0] - by[1] * v[1], by[1] * v[0] + by[0] * v[1], v[2]


def true_tilt(
    mount: Mount, tilt_rad: "Real", direction: "Real" = 0.0, rate_rad_s: "Real" = 0.0
) -> "Real":
    """From the recorded tilt, the way that it last moved (1 up, -1 down) and its rate.

    The record trails the scanner by tilt_lag_rad at any speed, and by tilt_delay_s in time.
    """
    trail_rad = mount.tilt_lag_rad * direction + mount.tilt_delay_s * rate_rad_s
    return mount.tilt_gain * tilt_rad + (mount.tilt_offset_rad + trail_rad)


def scanner_point(range_m: "Real", alpha: "Pair", beta: "Pair") -> "Vector":
    """Pe. `beta` includes its layer's offset."""
    level_m = range_m * alpha[0]
    return -level_m * beta[1], level_m * beta[0], range_m * alpha[1]


def base_from_scanner(mount: Mount, point_m: "Components", tilt: "Pair") -> "Vector":
    """T2 T1. `tilt` is the true one."""
    l2 = mount.l2_m
    if mount.arm == TURNING:
        x, y, z = about_x((point_m[0] + l2[0], point_m[1] + l2[1], point_m[2] + l2[2]), tilt)
        return x, y, z + mount.l1z_m
    x, y, z = about_x(point_m, tilt)
    return x + l2[0], y + l2[1], z + (l2[2] + mount.l1z_m)


def rover_axes_from_base(mount: Mount, v: "Components") -> "Vector":
    """T5 T4 T3."""
    rolled = about_y(v, turn(mount.roll_rad))
    return about_z(about_x(rolled, turn(mount.pitch_rad)), turn(mount.yaw_rad))


def rover_from_base(mount: Mount, point_m: "Components") -> "Vector":
    """T6 T5 T4 T3."""
    x, y, z = rover_axes_from_base(mount, point_m)
    return x + mount.lo_m[0], y + mount.lo_m[1], z + mount.lo_m[2]


def world_from_rover(point_m: "Components", off_m: "Components", psi: "Pair") -> "Vector":
    """T7."""
    x, y, z = about_z(point_m, psi)
    return x + off_m[0], y + off_m[1], z


def to_point(
    mount: Mount,
    tilt_rad: float,
    beta_rad: float,
    layer: float,
    range_m: float,
    pose: "Components" = NO_POSE,
) -> "Vector":
    """Where a return lies in the world."""
    index = layer_index(mount, layer)
    beta = turn(beta_rad + mount.beta_offsets_rad[index])
    point_m = scanner_point(range_m, turn(mount.layer_angles_rad[index]), beta)
    point_m = base_from_scanner(mount, point_m, turn(true_tilt(mount, tilt_rad)))
    return world_from_rover(rover_from_base(mount, point_m), pose, turn(pose[2]))


def to_return(
    mount: Mount, point_m: "Components", tilt_rad: float, pose: "Components" = NO_POSE
) -> "tuple[float, int, float, float]":
    """The inverse at a known tilt: (beta_rad, layer, range_m, miss_rad).

    The layer is the nearest one, and the point lies miss_rad above it.
    """
    x, y, z = _from_joint(mount, point_m, pose)
    back, l2 = turn(-true_tilt(mount, tilt_rad)), mount.l2_m
    if mount.arm == TURNING:
        x, y, z = about_x((x, y, z), back)
        x, y, z = x - l2[0], y - l2[1], z - l2[2]
    else:
        x, y, z = about_x((x - l2[0], y - l2[1], z - l2[2]), back)
    alpha_rad = math.atan2(z, math.sqrt(x * x + y * y))
    layer = min((abs(alpha_rad - a), i) for i, a in enumerate(mount.layer_angles_rad))[1]
    beta_rad, range_m = _beta_and_range(mount, layer, x, y, z)
    return beta_rad, layer, range_m, alpha_rad - mount.layer_angles_rad[layer]


def aim(
    mount: Mount, point_m: "Components", layer: float, pose: "Components" = NO_POSE
) -> "Vector | None":
    """The inverse for a chosen layer: the (tilt_rad, beta_rad, range_m) that hit the point.

    Of the two solutions, this is the one ahead of the scanner. It is None for a point so near the
    tilt axis that the layer's cone passes it by.
    """
    index = layer_index(mount, layer)
    slope, l2 = math.tan(mount.layer_angles_rad[index]), mount.l2_m
    x, joint_y, joint_z = _from_joint(mount, point_m, pose)
    x, arm_y, arm_z = x - l2[0], l2[1], l2[2]
    if mount.arm != TURNING:
        joint_y, joint_z, arm_y, arm_z = joint_y - arm_y, joint_z - arm_z, 0.0, 0.0
    # Tilting keeps the distance from the axis. Newton's method finds the y that has it, from above.
    radius2 = joint_y * joint_y + joint_z * joint_z
    y = math.sqrt(radius2) + abs(arm_y)
    for _ in range(_MAX_ITERATIONS):
        level = math.sqrt(x * x + y * y)
        z = slope * level
        gradient = 2 * (y + arm_y + (z + arm_z) * slope * y / level) if level else 0.0
        if gradient <= 0:
            return None
        step = ((y + arm_y) ** 2 + (z + arm_z) ** 2 - radius2) / gradient
        if abs(step) <= 1e-13 * level:
            tilt_rad = math.atan2(joint_z, joint_y) - math.atan2(z + arm_z, y + arm_y)
            beta_rad, range_m = _beta_and_range(mount, index, x, y, z)
            return _wrapped(tilt_rad - mount.tilt_offset_rad) / mount.tilt_gain, beta_rad, range_m
        y -= step
    return None


def _from_joint(mount: Mount, point_m: "Components", pose: "Components") -> "Vector":
    """Undoes T7 to T2."""
    x, y, z = about_z((point_m[0] - pose[0], point_m[1] - pose[1], point_m[2]), turn(-pose[2]))
    v = about_z((x - mount.lo_m[0], y - mount.lo_m[1], z - mount.lo_m[2]), turn(-mount.yaw_rad))
    x, y, z = about_y(about_x(v, turn(-mount.pitch_rad)), turn(-mount.roll_rad))
    return x, y, z - mount.l1z_m


def _beta_and_range(mount: Mount, layer: int, x: float, y: float, z: float) -> "Pair":
    beta_rad = math.atan2(-x, y) - mount.beta_offsets_rad[layer]
    return _wrapped(beta_rad), math.sqrt(x * x + y * y + z * z)


def _wrapped(angle_rad: float) -> float:
    return math.atan2(math.sin(angle_rad), math.cos(angle_rad))
