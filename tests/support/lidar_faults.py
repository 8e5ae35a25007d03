"""A nodding scanner in a room, with the faults of real mounts. It shares no code with the fit."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.lidar.sources.returns import Returns
from airtruth.lidar.sources.simulation import built_mount, drawn_mount, random_room

from .lidar import matrix_chain

ODOMETRY = (0.02, 0.02, 0, 0, 0, math.radians(0.5))
UNEVEN_FLOOR = (0.02, 0.02, 0.01, *np.radians([0.5, 0.5, 0.5]))
FAULTS = {
    "none": {},
    "gain": {"gain": 1.03},
    "lag": {"lag_deg": 0.75},
    "odometry": {"slip": ODOMETRY},
    "together": {"gain": 1.03, "lag_deg": 0.75, "slip": ODOMETRY},
    "delay": {"delay_s": 0.025},
    "uneven floor": {"gain": 0.97, "lag_deg": 0.75, "slip": UNEVEN_FLOOR},
    # The model has no term for these two.
    "jitter": {"gain": 1.03, "jitter_deg": 0.15},
    "cam": {"lag_deg": 0.75, "cam_deg": 0.2},
}


def faulty_scans(
    seed, gain=1.0, lag_deg=0, delay_s=0, slip=(0,) * 6, jitter_deg=0, cam_deg=0, lines=36, **room
):
    """The drawn mount, the true one, the recorded columns, and the true rig's RMS from the walls.

    The tilt goes up and down once at each stop: at one speed, or if there is a delay as a sine.
    """
    rng = np.random.default_rng(seed)
    drawn, room = drawn_mount(1), random_room(rng, **{"furniture": 2} | room)
    built = built_mount(rng, drawn, 0.03, 1.0)
    line, beam = np.indices((lines, 60)).reshape(2, -1)
    way = np.where(line < lines / 2, 1, -1)
    times_s = 0.25 * line + beam / 600

    def commanded_rad(time_s):
        if delay_s:
            return np.radians(-43 * np.cos(2 * np.pi * time_s / (0.25 * lines)))
        sweeps = np.linspace(-45, 40, lines // 2), np.linspace(38, -43, lines // 2)
        return np.radians(np.concatenate(sweeps))[line]

    recorded = {"tilt_rad": commanded_rad(times_s), "beta_rad": np.linspace(-1.5, 1.5, 60)[beam]}
    recorded |= {"time_s": times_s} if delay_s else {}
    parts = []
    for x_m, y_m, psi_rad in room.stops:
        errors_deg = way * lag_deg + rng.normal(0, jitter_deg, lines)[line]
        errors_deg += cam_deg * np.sin(8 * recorded["tilt_rad"])
        tilts_rad = gain * commanded_rad(times_s + delay_s) + np.radians(errors_deg)
        beams = Returns.of({**recorded, "tilt_rad": tilts_rad, "range_m": 0.0 * line})
        beams, error = replace(beams, psi_rad=psi_rad + 0.0 * line), rng.normal(size=6) * slip
        lean = Rotation.from_rotvec(error[3:]).as_matrix()
        origins_m, ahead_m = (lean @ matrix_chain(built, beams.at_range(r)) for r in (0.0, 1.0))
        place_m = np.array([x_m, y_m, 0]) + error[:3]
        ranges_m = room.ranges_m(origins_m + place_m[:, None], ahead_m - origins_m)
        noise_m = rng.normal(0, 0.01, len(line))
        hits_m = origins_m + place_m[:, None] + ranges_m * (ahead_m - origins_m)
        gaps_m = abs(abs(hits_m.T - room.walls.center_m) - np.array(room.walls.size_m) / 2)
        cosines = (ahead_m - origins_m)[gaps_m.argmin(axis=1), np.arange(len(line))]
        pose = {"off_x_m": x_m, "off_y_m": y_m, "psi_rad": psi_rad}
        parts.append(
            recorded
            | {name: np.full(len(line), value) for name, value in pose.items()}
            | {
                "range_m": ranges_m + noise_m,
                "off_m": (noise_m * cosines)[gaps_m.min(axis=1) < 1e-6],
            }
        )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    true = built.replace(tilt_gain=gain, tilt_lag_rad=math.radians(lag_deg), tilt_delay_s=delay_s)
    return drawn, true, columns, np.sqrt(np.mean(columns.pop("off_m") ** 2))


def errors_in_sigmas(result, true):
    """Of each fitted parameter, by name."""
    found = {}
    for key, sigmas in result.sigma.items():
        errors = np.subtract(getattr(result.mount, key), getattr(true, key)) / sigmas
        for index, (error, sigma) in enumerate(
            zip(np.ravel(errors), np.ravel(sigmas), strict=True)
        ):
            if math.isfinite(sigma):
                found[f"{key}[{index}]" if np.ndim(sigmas) else key] = float(error)
    return found
