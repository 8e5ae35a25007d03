"""`airtruth.lighthouse.track`."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from airtruth.files.console import warn
from airtruth.files.text import PathLike
from airtruth.lighthouse.config import Config, given_config
from airtruth.lighthouse.sources.log import read_log

from .filtering import Tracking
from .pose_table import PoseColumns, pose_columns


def track(
    log: PathLike,
    config: Config | PathLike,
    *,
    smooth: bool = False,
    use_imu: bool = True,
    ignore_stations: Collection[int] = (),
    sensors: PathLike | ArrayLike | None = None,
) -> PoseColumns:
    """Poses, 100 a second: the columns of pose.csv by name. An empty cell is NaN.

        table = airtruth.lighthouse.track("log00", "system-config.yaml")
        table["x_m"][table["status"] == "ok"]

    log: a vehicle's SD-card log, a file of the deck's bytes, or a CSV of sweeps.
    config: a configuration with the stations' poses, or its file.
    smooth: add a backward pass.
    use_imu: if false, the sweeps alone are used.
    ignore_stations: the ids of stations to leave out.
    sensors: four rows of x, y, z in metres, or a CSV file of them, in place of the configuration's.
    """
    config = given_config(config, sensors)
    tracking = Tracking(read_log(log).without(ignore_stations), config, use_imu)
    columns = pose_columns(np.concatenate(list(tracking.rows(smooth))))
    for advice in tracking.advice():
        warn(advice)
    return columns
