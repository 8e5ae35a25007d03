"""Sweeps and IMU readings as one stream in order of time, as the filter and the link take them."""

import numpy as np

from airtruth.arrays import Floats
from airtruth_kernels.lighthouse import EVENT, Events
from airtruth_models.lighthouse.wire import IMU

from .frames import Frames
from .timing import SLOW_CLOCK

# A Crazyflie filters its IMU before logging it.
VEHICLE_IMU_LAG_S = 0.007


def merge_events(frames: Frames, time_s: Floats, imu: Floats, clock_rate: float) -> Events:
    frame, sweep = np.nonzero(np.isfinite(frames.raw_rad).any(axis=2))
    events = np.zeros(len(frame) + len(imu), EVENT)
    sweeps, readings = events[: len(frame)], events[len(frame) :]
    sweeps["time_s"], sweeps["station"] = time_s[frame, sweep], frames.station[frame]
    sweeps["sweep"], sweeps["values"][:, :4] = sweep, frames.raw_rad[frame, sweep]
    readings["time_s"] = imu[:, 0] - (VEHICLE_IMU_LAG_S if clock_rate == SLOW_CLOCK else 0.0)
    readings["station"], readings["values"] = IMU, imu[:, 1:]
    return events[np.argsort(events["time_s"], kind="stable")]
