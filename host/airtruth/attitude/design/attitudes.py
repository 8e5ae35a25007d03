"""Attitudes within a rig's tilt range, as (yaw, lean about x, lean about y) or as quaternions."""

import numpy as np

from airtruth.arrays import Floats
from airtruth_device.simulation.motion import from_yaw_pitch_roll
from airtruth_models.rotation import multiply

# Powers of the root of x^4 = x + 1, the golden ratio's counterpart in three dimensions.
_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4.0)


def quaternions(angles_rad: Floats) -> Floats:
    """A yaw, then a lean given as a rotation vector in N's xy plane. Its length is the tilt."""
    yaw, x, y = np.moveaxis(angles_rad, -1, 0) / 2
    half_tilt = np.hypot(x, y)
    scale = np.sinc(half_tilt / np.pi)
    lean = (np.cos(half_tilt), scale * x, scale * y, 0.0)
    return np.stack(multiply(lean, (np.cos(yaw), 0.0, 0.0, np.sin(yaw))), axis=-1)


def spread(count: int, max_tilt_deg: float) -> Floats:
    """Angles that cover the range evenly, as does any run of them. The first is level."""
    height, yaw, heading = _sequence(count)
    tilt = np.arccos(1 - height * (1 - np.cos(np.radians(max_tilt_deg))))
    heading = 2 * np.pi * heading
    return np.stack([2 * np.pi * yaw, tilt * np.cos(heading), tilt * np.sin(heading)], axis=-1)


def typical(count: int, max_tilt_deg: float) -> Floats:
    """Quaternions even in yaw, pitch and roll, as in the paper's study. The first is level."""
    yaw, pitch, roll = 2 * ((_sequence(count) + 0.5) % 1) - 1
    swing_rad = np.radians(swing_deg(max_tilt_deg))
    return from_yaw_pitch_roll(np.pi * yaw, swing_rad * pitch, swing_rad * roll)


def swing_deg(max_tilt_deg: float) -> float:
    """A bound on pitch and roll that keeps both together within the tilt: 22 degrees for 32."""
    return max_tilt_deg * 22 / 32


def tilt_deg(wxyz: Floats) -> Floats:
    cosine = 1 - 2 * (wxyz[..., 1] ** 2 + wxyz[..., 2] ** 2)
    return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def _sequence(count: int) -> Floats:
    return np.asarray(_STEPS[:, None] * np.arange(count) % 1)
