"""Attitudes for a simulated platform, as quaternions along the last axis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.rotation import multiply

Motion = Callable[[ArrayLike], NDArray[np.float64]]  # times (...) to quaternions (..., 4)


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


def waving(max_tilt_deg: float, max_rate_deg_s: float = 30.0, seed: int = 0) -> Motion:
    """A platform waved by hand: yaw goes round and back while it nods, within `max_tilt_deg`.

    At 30 degrees a second, the first 35 s or so pass through every yaw.
    """
    rng = np.random.default_rng([seed, 0x3A7E])
    phases = rng.uniform(0.0, 2 * np.pi, 4)
    # Radians a second: the turn round and back, a hesitation in it, pitch and roll.
    paces = 2 * np.pi / (np.array([60.0, 5.9, 9.7, 6.7]) * rng.uniform(0.95, 1.05, 4))
    swing_deg = max_tilt_deg * 2 / 3

    def unhurried(t: NDArray[np.float64]) -> NDArray[np.float64]:
        hesitation, pitch, roll = (np.sin(paces[i] * t + phases[i]) for i in (1, 2, 3))
        yaw_deg = np.degrees(phases[0]) - 190.0 * np.cos(paces[0] * t) + 4.0 * hesitation
        return from_yaw_pitch_roll(*np.radians([yaw_deg, swing_deg * pitch, swing_deg * roll]))

    step_s = 0.1
    steps = np.diff(unhurried(np.arange(0.0, 600.0, step_s)), axis=0)
    haste = np.radians(max_rate_deg_s) * step_s / (2 * np.linalg.norm(steps, axis=1).max())
    return lambda time_s: unhurried(haste * np.asarray(time_s, float))


def resting(q: ArrayLike = (1.0, 0.0, 0.0, 0.0)) -> Motion:
    return lambda time_s: np.zeros((*np.shape(time_s), 1)) + np.asarray(q, float)
