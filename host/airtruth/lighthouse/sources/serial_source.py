"""What `airtruth flash` and `airtruth device --sweeps replay:LOG` read from files."""

from collections.abc import Iterator
from typing import Any

from airtruth.files.console import warn
from airtruth.files.text import PathLike
from airtruth.lighthouse.config import load_config
from airtruth_models.lighthouse import wire

from . import timing
from .log import read_log
from .recording import time_sweeps


def parameter_bytes(path: PathLike) -> bytes:
    config = load_config(path)
    config.need_poses()
    if bare := sorted(set(config.poses) - set(config.factory)):
        warn(f"{path}: has no calibs for station {bare[0]}. Its angles will be taken as ideal.")
    return wire.encode_parameters(config.system())


def replay_samples(path: PathLike) -> Iterator[tuple[float, tuple[Any, ...]]]:
    """Seconds from the start, and the fields of wire.SAMPLE_FORMAT."""
    from .events import merge_events  # needs the compiled kernel, which `flash` can do without

    log = read_log(path)
    # A replay has no configuration. With neither generation's rate, the stamps are kept.
    time_s, rate = time_sweeps(log, log.generation or timing.generation_by_rate(log.frames))
    events = merge_events(log.frames, time_s, log.imu, rate)
    start_s = float(events["time_s"][0])
    return (
        (time - start_s, (time, station, sweep, *values.tolist()))
        for time, station, sweep, values in events.tolist()
    )
