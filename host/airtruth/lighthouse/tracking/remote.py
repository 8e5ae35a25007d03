"""The configuration flashed to a device, and the check of its model against the host's."""

from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Floats
from airtruth.lighthouse.config import Config, config_of
from airtruth.link import Link
from airtruth_kernels.lighthouse import SEARCHING, Rows
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse import wire

KIND = "lighthouse"
# Two processors' library functions differ by far less.
AGREEMENT = 1e-9


@dataclass(frozen=True)
class Agreement:
    rows: int
    angle_rad: float  # the largest differences
    gradient: float

    @property
    def holds(self) -> bool:
        return max(self.angle_rad, self.gradient) < AGREEMENT

    def __str__(self) -> str:
        return (
            f"The device {'agrees' if self.holds else 'disagrees'} with the host on {self.rows} "
            f"rows: angles differ by up to {self.angle_rad:.2g} rad, and H by {self.gradient:.2g}."
        )


def flashed_config(link: Link, port: str) -> Config:
    data = link.parameters(KIND)
    if data is None:
        raise AirtruthError(
            f"{port}: the device has no Lighthouse configuration. Give it one with "
            "`airtruth flash system-config.yaml --port PORT`."
        )
    return config_of(wire.decode_parameters(data), f"the configuration flashed to {port}")


def model_rows(config: Config, count: int, poses: Rows | None = None) -> Floats:
    """Rows for every station, sweep and sensor: along the poses, or in front of the stations."""
    random = np.random.default_rng(0)
    stations = np.resize(list(config.poses), count)
    sweeps, sensors = random.integers(2, size=count), random.integers(4, size=count)
    if poses is not None and (poses["status"] != SEARCHING).any():
        chosen = random.choice(poses[poses["status"] != SEARCHING], count)
        positions_m, quaternions = chosen["position_m"], chosen["quaternion"]
    else:
        ahead_m = random.uniform([1, -2, -2], [5, 2, 2], (count, 3))
        placed = zip((config.poses[station] for station in stations), ahead_m, strict=True)
        positions_m = np.array([pose.origin_m + pose.rotation @ point for pose, point in placed])
        quaternions = random.standard_normal((count, 4))
    return np.column_stack([stations, sweeps, sensors, positions_m, quaternions])


def compare(link: Link, port: str, config: Config, rows: Floats) -> Agreement:
    """The device's model, with what was flashed to it, against the host's with `config`."""
    system = config.system()
    if missing := sorted(set(config.poses) - set(flashed_config(link, port).poses)):
        raise AirtruthError(f"{port}: the device lacks station {missing[0]}. Flash {config.path}.")
    theirs = link.evaluate(KIND, rows)
    ours = np.array([wire.evaluate(system, row) for row in rows.tolist()])
    apart = np.where(np.isnan(ours) & np.isnan(theirs), 0.0, np.abs(ours - theirs))
    apart = np.nan_to_num(apart, nan=1.0)
    return Agreement(len(rows), float(apart[:, :2].max()), float(apart[:, 2:].max()))
