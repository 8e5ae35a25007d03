"""Attitudes for a simulated platform, as quaternions along the last axis."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.rotation import multiply


def from_yaw_pitch_roll(
    yaw_rad: ArrayLike, pitch_rad: ArrayLike, roll_rad: ArrayLike
) -> NDArray[np.float64]:
    """Rz(yaw) Ry(pitch) Rx(roll). The sign is continuous in the angles."""
    z, y, x = (0.5 * np.asarray(angle, float) for angle in (yaw_rad, pitch_rad, roll_rad))
    tilt = multiply((np.cos(y), 0.0, np.sin(y), 0.0), (np.cos(x), np.sin(x), 0.0, 0.0))
    return np.stack(multiply((np.cos(z), 0.0, 0.0, np.sin(z)), tilt), axis=-1)


def random_attitudes(
    rng: np.random.Generator, count: int, max_pitch_roll_deg: float = 22.0
) -> NDArray[np.float64]:
    """Uniform in yaw, pitch and roll. Together the last two tilt by up to 1.42 times the bound."""
    yaw, pitch, roll = rng.uniform(-1.0, 1.0, (count, 3)).T
    bound_rad = np.radians(max_pitch_roll_deg)
    return from_yaw_pitch_roll(np.pi * yaw, bound_rad * pitch, bound_rad * roll)


def platform_motion(time_s: ArrayLike, max_tilt_deg: float) -> NDArray[np.float64]:
    """A platform that spins and nods, within `max_tilt_deg`: (4,) for one time, (n, 4) for n.

    Yaw passes 180 degrees after about 2 s and then every 12 s. The periods share no short common
    multiple, so a long run covers the rig's range, as a calibration needs.
    """
    t = np.asarray(time_s, float)
    swing_rad = np.radians(max_tilt_deg) * 2 / 3
    return from_yaw_pitch_roll(
        np.radians(110.0 + 30.0 * t + 10.0 * np.sin(2 * np.pi * t / 7.3)),
        swing_rad * np.sin(2 * np.pi * t / 5.3),
        swing_rad * np.sin(2 * np.pi * t / 3.7 + 1.0),
    )
