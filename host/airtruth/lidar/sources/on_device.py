"""The LiDAR over serial: live returns, and the device's own evaluation of the chain."""

import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import tell, warn
from airtruth.lidar.clouds.transform import to_points
from airtruth.link import Link
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import Mount, layer_index
from airtruth_models.lidar.wire import INPUTS, SAMPLE_FIELDS, decode_parameters

from .raw_file import MAX_ANGLE_RAD, MAX_RANGE_M
from .returns import Returns

KIND = "lidar"
# Far above the rounding of two float64 evaluations, and far below any LiDAR's noise.
AGREEMENT_M = 1e-6

_CHUNK = 4096


@dataclass(frozen=True)
class Agreement:
    points: int
    rms_m: float
    max_m: float


def flashed_mount(link: Link, port: str) -> Mount:
    data = link.parameters(KIND)
    if data is None:
        raise AirtruthError(
            f"{port}: the device has no LiDAR parameters. Flash a lidar.toml with airtruth flash."
        )
    return decode_parameters(data)


def agreement(link: Link, mount: Mount, chunks: Iterable[Returns]) -> Agreement:
    """Between the device with its flashed parameters and the host with `mount`."""
    count, sum_m2, worst_m = 0, 0.0, 0.0
    for returns in chunks:
        rows = np.column_stack([getattr(returns, name) for name in SAMPLE_FIELDS[:INPUTS]])
        gaps_m = np.linalg.norm(link.evaluate(KIND, rows).T - to_points(mount, returns), axis=0)
        count, sum_m2 = count + len(returns), sum_m2 + gaps_m @ gaps_m
        worst_m = np.maximum(worst_m, gaps_m.max())  # which keeps a NaN
    return Agreement(count, float(np.sqrt(sum_m2 / count)), float(worst_m))


def live_returns(link: Link, port: str, mount: Mount, limit: int | None) -> Iterator[Returns]:
    """Until `limit`, the end of a replay or Ctrl-C, which keeps what has arrived."""
    samples = link.samples(KIND)
    batch: list[tuple[float, ...]] = []
    count = 0
    try:
        for sample in islice(samples, limit):
            batch.append(sample)
            count += 1
            if len(batch) == _CHUNK:
                with _interrupt_deferred():
                    table, batch = np.array(batch), []
                    yield _checked(port, mount, table)
    except KeyboardInterrupt:
        tell("Stopped.")
    if batch:
        yield _checked(port, mount, np.array(batch))
    if samples.lost:
        warn(
            f"{port}: {samples.lost:,} of {count + samples.lost:,} returns were lost on the way, "
            "so the cloud has gaps. Raise the baud rate, or scan more slowly."
        )
    if not count:
        raise AirtruthError(f"{port}: no return arrived. Check that the LiDAR is scanning.")


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Ctrl-C while a chunk is being written would else abandon the whole file."""
    pressed: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pressed:
        raise KeyboardInterrupt


def _checked(port: str, mount: Mount, table: Floats) -> Returns:
    columns = dict(zip(SAMPLE_FIELDS, table.T, strict=True))
    try:
        layer_index(mount, int(columns["layer"].max()))
    except AirtruthError as error:
        raise AirtruthError(f"{port}: {error}") from None
    limits = {f"{angle}_rad": limit for angle, limit in MAX_ANGLE_RAD.items()}
    for name, values in columns.items():
        bad = ~np.isfinite(values) | (abs(values) > limits.get(name, np.inf))
        if name == "range_m":
            bad |= (values < 0) | (values > MAX_RANGE_M)
        if bad.any():
            raise AirtruthError(
                f"{port}: a return has {name} = {values[bad][0]:g}, which cannot be. The device "
                "must send radians, not degrees, and metres."
            )
    return Returns.of(columns)
