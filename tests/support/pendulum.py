"""A platform simulated with SciPy's integrator, in other variables than the fit uses."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

MASS_KG = 18.0
INERTIA = np.array([[0.52, 0.02, -0.015], [0.02, 0.61, 0.03], [-0.015, 0.03, 0.83]])
OFFSET_M = np.array([35e-6, -22e-6, -410e-6])
UP = Rotation.from_rotvec([0.012, -0.007, 0]).apply([0, 0, 1.0])
ARCSEC = np.pi / 648000
BODY = f"mass_kg = {MASS_KG}\ninertia_kg_m2 = {INERTIA.tolist()}\n"


def swing(
    seconds=60.0,
    offset_m=OFFSET_M,
    tilt=(0.15, -0.08, 0.4),
    rate=(0.02, 0.04, 0.1),
    up=UP,
    inertia=INERTIA,
    drag=0.0,
    wheel=lambda t: np.zeros(3),
    torque=lambda t: 0.0,
    body_torque=(0.0, 0.0, 0.0),
    sag_m=(0.0, 0.0, 0.0),
):
    """The attitude as a function of time. The state is the matrix, and the momentum in N."""
    inverse = np.linalg.inv(inertia)
    weight = -MASS_KG * 9.80665 * np.asarray(up)
    by_arm = np.cross(np.eye(3), weight).T

    def slope(t, state):
        matrix = state[:9].reshape(3, 3)
        x, y, z = body_rate = inverse @ (state[9:] @ matrix - wheel(t))
        turning = matrix @ np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        arm_m = offset_m - sag_m * (up @ matrix)
        moment = by_arm @ matrix @ arm_m + matrix @ (body_torque - drag * body_rate) + torque(t)
        return np.concatenate([turning.ravel(), moment])

    first = Rotation.from_rotvec(tilt).as_matrix()
    start = np.r_[first.ravel(), first @ (inertia @ rate + wheel(0.0))]
    path = solve_ivp(
        slope,
        (0, seconds),
        start,
        "DOP853",
        dense_output=True,
        rtol=1e-10,
        atol=1e-12,
        max_step=0.5,
    ).sol
    return lambda t: Rotation.from_matrix(path(t)[:9].T.reshape(-1, 3, 3))


def observe(path, rng, seconds=60.0, rate_hz=55.0, noise_arcsec=30.0, gaps=True):
    """Uneven times, wxyz of either sign, and which rows were seen."""
    count = int(seconds * rate_hz)
    time_s = (np.arange(count) + rng.uniform(0, 0.2, count)) / rate_hz
    noise = Rotation.from_rotvec(rng.normal(size=(count, 3)) * noise_arcsec * ARCSEC)
    wxyz = np.roll((noise * path(time_s)).as_quat(), 1, axis=1) * rng.choice([-1, 1], (count, 1))
    seen = np.ones(count, bool)
    if gaps:
        seen = rng.random(count) > 0.03
        for start_s, length_s in zip(rng.uniform(0, seconds, 4), (0.3, 0.7, 1.5, 3), strict=True):
            seen &= (time_s < start_s) | (time_s > start_s + length_s)
    return time_s, wxyz, seen


def write_log(file, time_s, wxyz, seen, **extra):
    lines = [",".join(["frame,time_s,status,qw,qx,qy,qz", *extra])]
    for row, time in enumerate(time_s):
        cells = ["ok", *(f"{x:.12f}" for x in wxyz[row])] if seen[row] else ["dark", *[""] * 4]
        more = [repr(float(values[row])) for values in extra.values()]
        lines.append(",".join([str(row), repr(float(time)), *cells, *more]))
    file.write_text("\n".join(lines) + "\n")
    return file


def wheels(t):
    """Momentum in B that turns the platform about every axis."""
    return 0.03 * np.sin(np.multiply.outer(t, [0.7, 1.1, 0.45]) + np.array([0, 1, 2]))


SLIDER = """
[[masses]]
name = "z"
mass_kg = 0.5
axis = [0, 0, 1]
position_m = [0.2, 0.0, -0.05]
"""


def after_move(move_m):
    """The offset and the inertia once SLIDER has moved, as arguments of `swing`."""
    before, after = np.array([0.2, 0, -0.05]), np.array([0.2, 0, -0.05 + move_m])
    squares = np.outer(after, after) - np.outer(before, before)
    return {
        "offset_m": OFFSET_M + (after - before) * 0.5 / MASS_KG,
        "inertia": INERTIA + 0.5 * (np.trace(squares) * np.eye(3) - squares),
    }


def write_imu(file, path, rng, time_s, offset_s, mounting, world, noise_arcsec=100.0, drift=None):
    """Another system's table, scalar last. `time_s` is on our clock; `drift` turns its heading."""
    noise = Rotation.from_rotvec(rng.normal(size=(len(time_s), 3)) * noise_arcsec * ARCSEC)
    if drift is not None:
        noise = noise * Rotation.from_rotvec(np.outer(drift, [0, 0, 1]))
    xyzw = (noise * world * path(time_s) * mounting).as_quat()
    np.savetxt(file, np.c_[time_s + offset_s, xyzw], "%.9f", ",", header="t,x,y,z,w", comments="")
    return file


def columns(time_s, wxyz, seen=slice(None)):
    """As `airtruth.track` returns them."""
    return {
        "time_s": time_s[seen],
        **dict(zip(["qw", "qx", "qy", "qz"], wxyz[seen].T, strict=True)),
    }


def gyro_rates(path, time_s, mounting):
    before, after = (path(time_s + step_s) * mounting for step_s in (-1e-4, 1e-4))
    return (before.inv() * after).as_rotvec() / 2e-4


def wandering(rng, count, step_s, memory_s):
    """(count, 3) of unit variance, each row much like the one before."""
    keep = np.exp(-step_s / memory_s)
    white = rng.normal(size=(2 * count, 3))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], white, axis=0)[count:]
