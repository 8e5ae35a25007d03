"""Platform motions whose body rates are known in closed form."""

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.attitude.rates.causal import CausalRates
from airtruth.rotations import from_rotation

SIGMA_ARCSEC = np.array([30.0, 30.0, 6.0])


def _wave(t, size, period_s, phase=0.0):
    w = 2 * np.pi / period_s
    return np.array([size * np.sin(w * t + phase), size * w * np.cos(w * t + phase)])


def _ramp(t, rate):
    return np.array([rate * t, np.full_like(t, rate)])


def _slews(t, acceleration, period_s):
    """A wheel's torque, reversed at once every half period."""
    half = period_s / 2
    u, sign = t % half, 1 - 2 * (t // half % 2)
    return sign * acceleration / 2 * np.array([u * (u - half), 2 * u - half])


def _knocks(t, rate, period_s):
    """The rate itself reverses, as against an end stop."""
    half = period_s / 2
    u, sign = (t + 0.007) % half, 1 - 2 * ((t + 0.007) // half % 2)
    return sign * rate * np.array([u - half / 2, np.ones_like(t)])


# Yaw, pitch and roll, each with its derivative.
MOTIONS = {
    "still": lambda t: (_ramp(t, 0), _ramp(t, 0), _ramp(t, 0)),
    "drifting": lambda t: (_ramp(t, 0.02), _wave(t, 0.05, 40), _wave(t, 0.03, 33, 1)),
    "swinging": lambda t: (_ramp(t, 0.1), _wave(t, 0.2, 6), _wave(t, 0.15, 5, 1)),
    "spinning": lambda t: (_ramp(t, 2.0), _wave(t, 0.1, 4), _wave(t, 0.1, 4.5, 1)),
    "shaken": lambda t: (_wave(t, 0.5, 3), _wave(t, 0.1, 1), _wave(t, 0.002, 0.2)),
    "slewing": lambda t: (_slews(t, 0.05, 8), _slews(t, 0.02, 6.6), _wave(t, 0.05, 9)),
    "knocked": lambda t: (_ramp(t, 0.05), _knocks(t, 0.05, 9), _wave(t, 0.05, 9)),
}


def motion(name, time_s):
    """The true attitudes, and the rates about B from Euler's kinematic equations."""
    (yaw, dyaw), (pitch, dpitch), (roll, droll) = MOTIONS[name](time_s)
    rate_rad_s = np.c_[
        droll - dyaw * np.sin(pitch),
        dpitch * np.cos(roll) + dyaw * np.cos(pitch) * np.sin(roll),
        dyaw * np.cos(pitch) * np.cos(roll) - dpitch * np.sin(roll),
    ]
    return Rotation.from_euler("ZYX", np.c_[yaw, pitch, roll]), rate_rad_s


def measured(name, rng, seconds=20.0, rate_hz=55.0, noise=1.0, gaps=True):
    """Times, quaternions, sigmas and true rates, with jitter, random signs and NaN in gaps."""
    count = round(seconds * rate_hz)
    time_s = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / rate_hz
    truth, rate_rad_s = motion(name, time_s)
    error_rad = np.radians(noise * SIGMA_ARCSEC / 3600) * rng.normal(size=(count, 3))
    wxyz = from_rotation(Rotation.from_rotvec(error_rad) * truth) * rng.choice([-1, 1], (count, 1))
    if gaps:
        wxyz[rng.random(count) < 0.03] = np.nan
        for start_s in np.arange(4, seconds, 5):
            wxyz[(time_s > start_s) & (time_s < start_s + rng.choice([0.1, 0.4, 1.5]))] = np.nan
    return time_s, wxyz, np.tile(SIGMA_ARCSEC, (count, 1)), rate_rad_s


def causal_rates(time_s, wxyz, sigma_arcsec):
    """As `smoothed_rates` returns them."""
    rates, cells = CausalRates(), np.full((len(time_s), 6), np.nan)
    for row, (t, q, sigma) in enumerate(zip(time_s, wxyz, sigma_arcsec, strict=True)):
        if rate := rates.update(t, None if np.isnan(q[0]) else q, sigma):
            cells[row] = [*rate.rad_s, *rate.sigma_rad_s]
    return cells


def numbers(rows, *names):
    """Columns of `csv.DictReader`'s rows, NaN where empty."""
    return np.array([[float(row[name] or "nan") for name in names] for row in rows])
