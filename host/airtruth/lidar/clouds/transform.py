"""The chain on arrays of returns."""

from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.lidar.sources.returns import Returns
from airtruth_models.lidar import chain
from airtruth_models.lidar.mount import Mount

# Short enough that every temporary stays in the cache.
_BLOCK = 8192


def to_points(mount: Mount, returns: Returns) -> Floats:
    """The points in the world, (3, n)."""
    points_m = np.empty((3, len(returns)))
    cos_alpha, sin_alpha = turns(np.array(mount.layer_angles_rad))
    offsets_rad = np.array(mount.beta_offsets_rad)
    rotation, lo_m = rover_from_base_rotation(mount), np.array(mount.lo_m)[:, None]
    for start in range(0, len(returns), _BLOCK):
        rows = slice(start, start + _BLOCK)
        layer = returns.layer[rows]
        beta_rad = returns.beta_rad[rows] + offsets_rad[layer]
        alpha = cos_alpha[layer], sin_alpha[layer]
        point_m = chain.scanner_point(returns.range_m[rows], alpha, turns(beta_rad))
        tilt = _held_turns(true_tilts_rad(mount, returns, rows))
        rover_m = rotation @ np.array(chain.base_from_scanner(mount, point_m, tilt))
        rover_m += lo_m
        off_m = returns.off_x_m[rows], returns.off_y_m[rows]
        world_m = chain.world_from_rover(rover_m, off_m, _held_turns(returns.psi_rad[rows]))
        points_m[0, rows], points_m[1, rows], points_m[2, rows] = world_m
    return points_m


def to_beams(mount: Mount, returns: Returns) -> tuple[Floats, Floats]:
    """Each beam's origin and unit direction in the world, both (3, n)."""
    origins_m = to_points(mount, returns.at_range(0.0))
    return origins_m, to_points(mount, returns.at_range(1.0)) - origins_m


def true_tilts_rad(mount: Mount, returns: Returns, rows: slice = slice(None)) -> Floats:
    motion = (returns.tilt_direction[rows], returns.tilt_rate_rad_s[rows]) if trails(mount) else ()
    return np.asarray(chain.true_tilt(mount, returns.tilt_rad[rows], *motion))


def trails(mount: Mount) -> bool:
    """Whether the points depend on how the tilt moves."""
    return bool(mount.tilt_lag_rad or mount.tilt_delay_s)


def rover_from_base_rotation(mount: Mount) -> Floats:
    return np.array(chain.rover_axes_from_base(mount, np.eye(3)))


def turns(angles_rad: Floats) -> tuple[Floats, Floats]:
    return np.cos(angles_rad), np.sin(angles_rad)


def _held_turns(angles_rad: Floats) -> tuple[Any, Any]:
    """Tilt and heading stay put for a whole scan, and sines are most of the cost."""
    changes = angles_rad[1:] != angles_rad[:-1]
    count = np.count_nonzero(changes)
    if not count:
        return chain.turn(angles_rad[0])
    if count > len(angles_rad) // 3:
        return turns(angles_rad)
    edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(angles_rad)]])
    cos, sin = turns(angles_rad[edges[:-1]])
    lengths = edges[1:] - edges[:-1]
    return cos.repeat(lengths), sin.repeat(lengths)
