"""Lighthouse work with a device at the far end of a link."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import warn
from airtruth.lighthouse.config import Config, config_of
from airtruth.lighthouse.sources.timing import SIGMA_S, clock_rate
from airtruth.link import Link
from airtruth_kernels.lighthouse import EVENT, ROWS_PER_S, SEARCHING, PoseFilter, Rows
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse import wire

KIND = "lighthouse"
# Two processors' library functions differ by far less.
AGREEMENT = 1e-9

_LEAD_S = 0.5  # of samples, from which the clock's rate is told
_MAX_LEAD = 5000
_MAX_JUMP_S = 3600.0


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


def live_rows(
    samples: Iterator[tuple[Any, ...]], config: Config, smooth: bool, ignored: Collection[int]
) -> Iterator[Rows]:
    """Until the samples end or Ctrl-C is pressed. `ignored` may hold wire.IMU."""
    lead: list[tuple[Any, ...]] = []
    for sample in samples:
        lead.append(sample)
        if sample[0] - lead[0][0] > _LEAD_S or len(lead) == _MAX_LEAD:
            break
    if not lead:
        raise AirtruthError("The device sent no sweeps. Start it with --sweeps.")
    rate = clock_rate(np.array([sample[0] for sample in lead if sample[1] == wire.IMU]))
    kernel = PoseFilter(config.system(), rate or 1.0, smooth, timing_s=SIGMA_S)
    known, batch, last_s = {*config.poses, *ignored, wire.IMU}, [], lead[0][0]
    with suppress(KeyboardInterrupt):
        for time_s, station, sweep, *values in chain(lead, samples):
            if not -1.0 < time_s - last_s < _MAX_JUMP_S:
                raise AirtruthError(
                    f"The device's time jumped from {last_s:g} s to {time_s:g} s. Restart it."
                )
            if station not in known:
                known.add(station)
                warn(f"{config.path}: has no pose (geos) for station {station}, which is left out.")
            batch.append((time_s, -1 if station in ignored else station, sweep, values))
            last_s = time_s
            if time_s - batch[0][0] >= 1 / ROWS_PER_S or len(batch) == _MAX_LEAD:
                events, batch = np.array(batch, EVENT), []
                yield from kernel.feed(events)
    yield from kernel.feed(np.array(batch, EVENT))
    yield from kernel.finish()
