"""Records a sweep. The unit stops for each scan, so no clock has to tie the tilt to the beams."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from airtruth.files.console import progress, tell
from airtruth.files.output import check_outputs
from airtruth.files.table_writer import csv_line
from airtruth.files.text import PathLike
from airtruth.lidar.sources.returns import Returns
from airtruth.link.outputs.table import live_file
from airtruth_models.errors import AirtruthError

from . import SETTLE_S, STEP_DEG
from .ptu import FACTORY_BAUD, Ptu, open_ptu
from .scanner import Scanner, open_scanner, split_address

_FORMATS = {
    "tilt_rad": "%.9f",
    "beta_rad": "%.9f",
    "layer": "%d",
    "range_m": "%.2f",
    "echo": "%d",
    "pulse_width_m": "%.2f",
    "flags": "%d",
    "scan": "%d",
}


def scan(
    ldmrs: str,
    ptu: str,
    from_deg: float,
    to_deg: float,
    output: PathLike,
    *,
    step_deg: float = STEP_DEG,
    scans_per_step: int = 1,
    settle_s: float = SETTLE_S,
    back: bool = False,
    baud: int | None = None,
) -> int:
    """Tilts a FLIR PTU in steps, and writes its SICK LD-MRS's scans to the CSV file `output`.

    `ldmrs` is HOST or HOST:PORT. `ptu` is a serial port or a pyserial URL, at `baud` or else 9600.
    The tilt goes from `from_deg` to `to_deg`, and with `back` returns the same way. At least every
    `step_deg` it stops, waits `settle_s` seconds and takes `scans_per_step` scans.

    Returns the number of scans. On Ctrl-C or a failure the unit is halted, the scans so far stay
    in the file, and the exception is raised. An earlier `output` is kept under another name.
    """
    if not (math.isfinite(from_deg + to_deg) and 0 < step_deg < math.inf):
        raise AirtruthError("Give --from-deg and --to-deg as numbers, and a --step-deg above 0.")
    if not (scans_per_step >= 1 and 0 <= settle_s < math.inf):
        raise AirtruthError("Give a --scans-per-step of 1 or more, and a --settle of 0 or more.")
    split_address(ldmrs)
    check_outputs([output])
    count = 0
    with ExitStack() as stack:
        append = stack.enter_context(live_file(output, csv_line(_FORMATS).encode()))
        unit = stack.enter_context(open_ptu(ptu, baud or FACTORY_BAUD))
        targets = _targets(unit, ptu, from_deg, to_deg, step_deg)
        targets += targets[-2::-1] if back else []
        scanner = stack.enter_context(open_scanner(ldmrs))
        try:
            scanner.wait_until_measuring()
            for returns in _sweep(unit, scanner, targets, scans_per_step, settle_s):
                append(_rows(returns))
                count += 1
        except BaseException:
            unit.halt()
            raise
        finally:
            if count:
                tell(f"{output} has {count:,} of {len(targets) * scans_per_step:,} scans.")
    return count


def _targets(unit: Ptu, port: str, from_deg: float, to_deg: float, step_deg: float) -> list[int]:
    unit_deg = math.degrees(unit.step_rad)
    first, last = round(from_deg / unit_deg), round(to_deg / unit_deg)
    if not unit.lowest <= min(first, last) <= max(first, last) <= unit.highest:
        low_deg = math.ceil(unit.lowest * unit_deg * 100) / 100
        high_deg = math.floor(unit.highest * unit_deg * 100) / 100
        raise AirtruthError(
            f"{port}: the unit's tilt limits are {low_deg:g} and {high_deg:g} degrees. Give "
            "--from-deg and --to-deg between them."
        )
    moves = math.ceil(min(abs(to_deg - from_deg) / step_deg - 1e-9, abs(last - first)))
    return [round(position) for position in np.linspace(first, last, moves + 1)]


def _sweep(
    unit: Ptu, scanner: Scanner, targets: list[int], scans_per_step: int, settle_s: float
) -> Iterator[Returns]:
    for target in progress(targets, unit="step"):
        position = unit.move(target, scanner.check)
        still_s = time.monotonic() + settle_s
        for _ in range(scans_per_step):
            taken = scanner.scan_after(still_s)
            unit.check_still(position)
            yield taken.returns(position * unit.step_rad)


def _rows(returns: Returns) -> bytes:
    cells = np.column_stack([getattr(returns, name) for name in _FORMATS])
    return (csv_line(_FORMATS.values()) * len(returns) % tuple(cells.ravel().tolist())).encode()
