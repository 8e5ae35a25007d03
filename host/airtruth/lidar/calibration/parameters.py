"""The mount's numbers as one vector: their names, and how each moves a point."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.lidar.clouds.transform import rover_from_base_rotation, true_tilts_rad, turns
from airtruth.lidar.mount_file import DRIVE_KEYS, NUMBER_KEYS
from airtruth.lidar.sources.returns import Returns
from airtruth_models.lidar import chain
from airtruth_models.lidar.mount import TURNING, Mount, drive_values, from_values, to_values

# A direction or a rate that varies by less than this share of its size is as good as constant.
_MIN_VARIATION = 0.2


class Sizes(NamedTuple):
    """An amount for each kind of parameter, by the end of its key. The gain's is a share."""

    m: float
    rad: float
    gain: float
    s: float

    def of(self, mount: Mount) -> Floats:
        sizes = self._replace(gain=self.gain * mount.tilt_gain)
        return np.array([getattr(sizes, parameter.unit) for parameter in parameters_of(mount)])


@dataclass(frozen=True)
class Parameter:
    key: str
    index: int | None = None

    @property
    def name(self) -> str:
        return self.key if self.index is None else f"{self.key}[{self.index}]"

    @property
    def unit(self) -> str:
        return self.key.rpartition("_")[2]

    def shown(self, amount: float) -> str:
        """In a workshop's units."""
        if self.unit == "gain":
            return f"{amount:.5f}"
        if self.unit == "rad":
            return f"{math.degrees(amount):.4f} deg"
        return f"{amount * 1e3:.2f} m{self.unit}"


def parameters_of(mount: Mount) -> list[Parameter]:
    """In the order of `values_of`."""
    values = {key: getattr(mount, key) for key in NUMBER_KEYS}
    return [
        Parameter(key, index)
        for key, value in values.items()
        for index in (range(len(value)) if isinstance(value, tuple) else [None])
    ]


def values_of(mount: Mount) -> Floats:
    return np.array(to_values(mount) + drive_values(mount), float)


def mount_of(arm: str, values: Floats) -> Mount:
    geometry, drive = np.split(values, [-len(DRIVE_KEYS)])
    return from_values(arm, geometry.tolist(), drive.tolist())


def named(mount: Mount, *names: str) -> Flags:
    """The parameters with these names or keys."""
    return np.array([p.name in names or p.key in names for p in parameters_of(mount)])


def redundant(mount: Mount, returns: Returns) -> Flags:
    """The parameters whose whole effect on these returns lo_m and the mount's angles can have."""
    names = ["tilt_offset_rad", "l1z_m", "l2_m[0]" if mount.arm == TURNING else "l2_m"]
    motions = {"tilt_lag_rad": returns.tilt_direction, "tilt_delay_s": returns.tilt_rate_rad_s}
    names += [name for name, v in motions.items() if v.std() <= _MIN_VARIATION * abs(v.mean())]
    return named(mount, *names)


def gradients(mount: Mount, returns: Returns, normals: Floats) -> Floats:
    """The derivatives of each point's distance along its normal (3, n), as (16, n).

    The first two are by the angle and offset of the return's own layer. The rest are by the other
    parameters, in order.
    """
    alpha = turns(np.array(mount.layer_angles_rad)[returns.layer])
    beta = turns(returns.beta_rad + np.array(mount.beta_offsets_rad)[returns.layer])
    tilt = turns(true_tilts_rad(mount, returns))
    rotation = rover_from_base_rotation(mount)

    normal_rover = np.array(chain.about_z(normals, turns(-returns.psi_rad)))
    normal_base = rotation.T @ normal_rover
    normal_scanner = np.array(chain.about_x(normal_base, (tilt[0], -tilt[1])))
    scanner_m = np.array(chain.scanner_point(returns.range_m, alpha, beta))
    base_m = np.array(chain.base_from_scanner(mount, scanner_m, tilt))
    turning = mount.arm == TURNING
    tilted_m = scanner_m + turning * np.array(mount.l2_m)[:, None]

    # A turn about the axis a moves p along n by a . (p x n).
    moment_base = np.cross(base_m, normal_base, axis=0)
    moment_rover = rotation @ moment_base
    raised_m = chain.scanner_point(returns.range_m, (-alpha[1], alpha[0]), beta)
    by_tilt = tilted_m[1] * normal_scanner[2] - tilted_m[2] * normal_scanner[1]
    return np.array(
        [
            (normal_scanner * raised_m).sum(axis=0),
            scanner_m[0] * normal_scanner[1] - scanner_m[1] * normal_scanner[0],
            by_tilt,
            normal_base[2],
            *(normal_scanner if turning else normal_base),
            *normal_rover,
            np.array(chain.turn(mount.yaw_rad)) @ moment_rover[:2],
            moment_base[1],
            moment_rover[2],
            by_tilt * returns.tilt_rad,
            by_tilt * returns.tilt_direction,
            by_tilt * returns.tilt_rate_rad_s,
        ]
    )
