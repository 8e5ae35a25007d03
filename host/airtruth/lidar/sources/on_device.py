"""The LiDAR over serial: live returns, and the device's own evaluation of the chain."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import progress, tell, warn
from airtruth.files.text import PathLike
from airtruth.lidar.clouds.api import save_returns
from airtruth.lidar.clouds.transform import to_points, trails, true_tilts_rad
from airtruth.lidar.mount_file import load_mount
from airtruth.link import Link
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import Mount, layer_index
from airtruth_models.lidar.wire import INPUTS, SAMPLE_FIELDS, decode_parameters

from .filters import Filter, Filtered
from .inputs import Inputs
from .returns import MAX_ANGLE_RAD, MAX_RANGE_M, Returns
from .tilt_motion import with_motion
from .tilt_unit import RadiansCheck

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


def agreement(port: str, baud: int | None, params: PathLike | None, inputs: Inputs) -> Agreement:
    """Between the device's points and the host's, under the flashed parameters."""
    count, sum_m2, worst_m = 0, 0.0, 0.0
    with Link(port, baud) as link:
        mount = flashed_mount(link, port)
        if params and load_mount(params) != mount:
            raise AirtruthError(
                f"{port}: the device holds other LiDAR parameters than {params}. Flash that file, "
                "or leave --params out to use the device's."
            )
        chunks = inputs.returns(len(mount.layer_angles_rad), motion=trails(mount))
        for returns in progress(chunks, unit="block"):
            rows = np.column_stack([getattr(returns, name) for name in SAMPLE_FIELDS[:INPUTS]])
            if trails(mount):
                # A row says nothing of motion, so it carries the tilt that would be read at rest.
                rows[:, 0] = (
                    true_tilts_rad(mount, returns) - mount.tilt_offset_rad
                ) / mount.tilt_gain
            gaps_m = np.linalg.norm(link.evaluate(KIND, rows).T - to_points(mount, returns), axis=0)
            count, sum_m2 = count + len(returns), sum_m2 + gaps_m @ gaps_m
            worst_m = np.maximum(worst_m, gaps_m.max())  # which keeps a NaN
    found = Agreement(count, float(np.sqrt(sum_m2 / count)), float(worst_m))
    figures = f"{count:,} points: {found.rms_m:.2g} m RMS, {found.max_m:.2g} m at worst"
    if not found.max_m <= AGREEMENT_M:
        raise AirtruthError(
            f"{port}: the device and the host disagree on {figures}. Check that the device runs "
            "this release, with 64-bit floats."
        )
    tell(f"The device and the host agree on {figures}.")
    return found


def save_live_cloud(
    port: str,
    baud: int | None,
    params: PathLike | None,
    limit: int | None,
    keep: Filter,
    output: PathLike,
    kind: str | None,
    preview: PathLike | None,
) -> None:
    """Under `params`, or else the flashed parameters."""
    with Link(port, baud) as link:
        mount = load_mount(params) if params else flashed_mount(link, port)
        chunks = live_returns(link, port, mount, limit)
        kept = Filtered(with_motion(chunks) if trails(mount) else chunks, keep)
        save_returns(mount, kept, output, kind, preview, [params] if params else [], live=True)


def live_returns(link: Link, port: str, mount: Mount, limit: int | None) -> Iterator[Returns]:
    """Until `limit`, the end of a replay or Ctrl-C, which keeps what has arrived."""
    samples = link.samples(KIND)
    batch: list[tuple[float, ...]] = []
    count = 0
    radians = RadiansCheck(f"{port}: tilt_rad", "The device must send radians, not degrees.")
    try:
        for sample in islice(samples, limit):
            batch.append(sample)
            count += 1
            if len(batch) == _CHUNK:
                with _interrupt_deferred():
                    table, batch = np.array(batch), []
                    yield _checked(port, mount, table, radians)
    except KeyboardInterrupt:
        tell("Stopped.")
    if batch:
        yield _checked(port, mount, np.array(batch), radians)
    radians.finish()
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


def _checked(port: str, mount: Mount, table: Floats, radians: RadiansCheck) -> Returns:
    columns = dict(zip(SAMPLE_FIELDS, table.T, strict=True))
    try:
        layer_index(mount, int(columns["layer"].max()))
    except AirtruthError as error:
        raise AirtruthError(f"{port}: {error}") from None
    limits = {f"{angle}_rad": limit for angle, limit in MAX_ANGLE_RAD.items()}
    for name, values in columns.items():
        bad = ~np.isfinite(values) | (abs(values) > limits.get(name, np.inf))
        if name == "range_m":
            bad = np.isfinite(values) & (values > MAX_RANGE_M)
        if bad.any():
            raise AirtruthError(
                f"{port}: a return has {name} = {values[bad][0]:g}, which cannot be. The device "
                "must send radians, not degrees, and metres."
            )
    radians.add(columns["tilt_rad"])
    return Returns.of(columns)
