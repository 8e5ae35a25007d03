"""The mount's numbers as one vector: their names, and how each moves a point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from airtruth.arrays import Floats
from airtruth.lidar.clouds.transform import rover_from_base_rotation, turns
from airtruth.lidar.mount_file import NUMBER_KEYS
from airtruth.lidar.sources.returns import Returns
from airtruth_models.lidar import chain
from airtruth_models.lidar.mount import TURNING, Mount


@dataclass(frozen=True)
class Parameter:
    key: str
    index: int | None = None

    @property
    def name(self) -> str:
        return self.key if self.index is None else f"{self.key}[{self.index}]"

    @property
    def is_length(self) -> bool:
        return self.key.endswith("_m")


def parameters_of(mount: Mount) -> list[Parameter]:
    """In the order of `to_values`."""
    values = {key: getattr(mount, key) for key in NUMBER_KEYS}
    return [
        Parameter(key, index)
        for key, value in values.items()
        for index in (range(len(value)) if isinstance(value, tuple) else [None])
    ]


def redundant(mount: Mount) -> NDArray[np.bool_]:
    """The parameters whose whole effect lo_m and the mount's angles can take over, on any scan."""
    names = ["tilt_offset_rad", "l1z_m", "l2_m[0]"]
    names += [] if mount.arm == TURNING else ["l2_m[1]", "l2_m[2]"]
    return np.array([parameter.name in names for parameter in parameters_of(mount)])


def gradients(mount: Mount, returns: Returns, normals: Floats) -> Floats:
    """The derivatives of each point's distance along its normal (3, n), as (13, n).

    The first two are by the angle and offset of the return's own layer. The rest are by the other
    parameters, in order.
    """
    alpha = turns(np.array(mount.layer_angles_rad)[returns.layer])
    beta = turns(returns.beta_rad + np.array(mount.beta_offsets_rad)[returns.layer])
    tilt = turns(returns.tilt_rad + mount.tilt_offset_rad)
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
    return np.array(
        [
            (normal_scanner * raised_m).sum(axis=0),
            scanner_m[0] * normal_scanner[1] - scanner_m[1] * normal_scanner[0],
            tilted_m[1] * normal_scanner[2] - tilted_m[2] * normal_scanner[1],
            normal_base[2],
            *(normal_scanner if turning else normal_base),
            *normal_rover,
            np.array(chain.turn(mount.yaw_rad)) @ moment_rover[:2],
            moment_base[1],
            moment_rover[2],
        ]
    )
