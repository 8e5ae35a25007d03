"""Sweeps through the filter as they come, from a deck or from a device."""

from collections.abc import Collection, Iterator
from itertools import chain
from typing import Any

import numpy as np

from airtruth.files.console import warn
from airtruth.lighthouse.config import Config
from airtruth.lighthouse.sources.frames import sensor_advice
from airtruth.lighthouse.sources.timing import SIGMA_S, clock_rate
from airtruth_kernels.lighthouse import EVENT, ROWS_PER_S, PoseFilter, Rows
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.wire import IMU

_LEAD_S = 0.5  # of samples, from which the clock's rate is told
_MAX_LEAD = 5000
_MAX_JUMP_S = 3600.0


def live_rows(
    samples: Iterator[tuple[Any, ...]], config: Config, smooth: bool, ignored: Collection[int]
) -> Iterator[Rows]:
    """Until the samples end or fail, or Ctrl-C is pressed. `ignored` may hold IMU."""
    lead: list[tuple[Any, ...]] = []
    for sample in samples:
        lead.append(sample)
        if sample[0] - lead[0][0] > _LEAD_S or len(lead) == _MAX_LEAD:
            break
    if not lead:
        raise AirtruthError("The device sent no sweeps. Start it with --sweeps.")
    rate = clock_rate(np.array([sample[0] for sample in lead if sample[1] == IMU]))
    kernel = PoseFilter(config.system(), rate or 1.0, smooth, timing_s=SIGMA_S)
    met, batch, last_s, failure = {*ignored, IMU}, [], lead[0][0], None
    try:
        for time_s, station, sweep, *values in chain(lead, samples):
            if not -1.0 < time_s - last_s < _MAX_JUMP_S:
                raise AirtruthError(
                    f"The sweeps' time jumped from {last_s:g} s to {time_s:g} s. Start again."
                )
            if station not in met:
                met.add(station)
                _warn_if_unknown(config, station)
            batch.append((time_s, -1 if station in ignored else station, sweep, values))
            last_s = time_s
            if time_s - batch[0][0] >= 1 / ROWS_PER_S or len(batch) == _MAX_LEAD:
                events, batch = np.array(batch, EVENT), []
                yield from kernel.feed(events)
    except KeyboardInterrupt:
        pass
    except AirtruthError as error:
        failure = error  # the smoother still holds up to half a minute of rows
    yield from kernel.feed(np.array(batch, EVENT))
    yield from kernel.finish()
    for advice in sensor_advice(*kernel.sensor_counts()):
        warn(advice)
    if failure:
        raise failure


def _warn_if_unknown(config: Config, station: int) -> None:
    if station not in config.poses:
        warn(f"{config.path}: has no pose (geos) for station {station}, which is left out.")
    elif station not in config.factory:
        warn(f"{config.path}: has no calibs for station {station}. Its angles are taken as ideal.")
