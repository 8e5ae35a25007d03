"""Recordings of a room to a calibrated mount, or to the residuals under a given one."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from airtruth.arrays import Array, Flags
from airtruth.files.console import tell, warn
from airtruth.files.output import binary_output, text_output
from airtruth.files.text import PathLike
from airtruth.files.toml import suggestion, table_text
from airtruth.lidar.mount_file import NUMBER_KEYS, as_mount, mount_text
from airtruth.lidar.sources.filters import ROOM_MIN_RANGE_M
from airtruth.lidar.sources.inputs import InputOptions, Inputs, Recordings, room_returns
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import Mount

from .findings import Finding, cautions, findings_of, held_groups, record_of, sigma_table
from .pages import calibration_page, evaluation_page, headline
from .parameters import named, parameters_of
from .pipeline import Solution, evaluate_planes, solve
from .residual_table import Residuals, residual_table


@dataclass(frozen=True)
class Calibration:
    """The calibrated `mount`, which goes wherever a lidar.toml goes, and what is known of it.

    `sigma` has one sigma under each of the file's keys, and inf where the value was held. `record`
    is the file's table [calibration], with rms_after_m, held, notes and the rest.
    """

    mount: Mount
    sigma: dict[str, Any]
    record: dict[str, Any]
    _title: str = field(repr=False)
    _solution: Solution = field(repr=False)
    _findings: list[Finding] = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Writes a lidar.toml, with the record of its calibration."""
        parts = [
            mount_text(self.mount),
            table_text("[calibration]", self.record),
            "# One sigma. A held parameter has inf.",
            table_text("[calibration.sigma]", self.sigma),
        ]
        with text_output(path) as stream:
            stream.write("\n".join(parts))

    def save_report(self, path: PathLike) -> None:
        """Writes an HTML page of the parameters, and of the planes before and after."""
        with binary_output(path) as stream:
            stream.write(calibration_page(self._title, self._solution, self._findings).html_bytes())

    def __str__(self) -> str:
        lines = [headline(self._solution, self._findings)]
        lines += [
            "  {:22}{:>14} -> {:>14} +- {}".format(*f.row()) for f in self._findings if not f.held
        ]
        lines += [f"Held {names}: {why}" for why, names in held_groups(self._findings).items()]
        return "\n".join(lines)


def calibrate(
    recordings: Recordings,
    params: Mount | PathLike,
    *,
    floor: bool = False,
    hold: str | Iterable[str] = (),
    **options: Unpack[InputOptions],
) -> Calibration:
    """Fits the mount to the planes of a room, starting from `params`.

    `floor` declares the floor to be z = 0. `hold` names parameters to keep as given, such as "l2_m"
    or "lo_m[2]". The rest is as for `cloud`, but `min_range_m` is 0.5 m unless given.
    """
    given, inputs = as_mount(params), _room_inputs(recordings, options)
    allowed = _allowed(given, hold)
    returns = room_returns(inputs, len(given.layer_angles_rad))
    if not np.ptp(returns.tilt_rad):
        raise AirtruthError(
            "The tilt is the same in all these returns, and a calibration needs a sweep. An "
            "LD-MRS's own bytes hold no tilt: record with lidar scan."
        )
    solution = solve(given, returns, floor, allowed)
    findings = findings_of(solution)
    for caution in cautions(solution):
        warn(caution)
    title = f"LiDAR calibration from {Path(inputs.names[0]).name}"
    title += " and others" if len(inputs.names) > 1 else ""
    record = record_of(solution, findings)
    return Calibration(solution.fit.mount, sigma_table(solution), record, title, solution, findings)


def evaluate(
    recordings: Recordings,
    params: Mount | PathLike,
    *,
    floor: bool = False,
    report: PathLike | None = None,
    **options: Unpack[InputOptions],
) -> dict[str, Array]:
    """How far returns lie from their planes under `params` and the recorded poses.

    The columns are by, value, points, mean_m and rms_m; the first row is of all returns. `report`
    is an HTML file to draw them in. The rest is as for `calibrate`.
    """
    mount = as_mount(params)
    returns = room_returns(_room_inputs(recordings, options), len(mount.layer_angles_rad))
    fit = evaluate_planes(mount, returns, floor)
    rows = residual_table(fit)
    if report:
        name = "the given mount" if isinstance(params, Mount) else Path(params).name
        with binary_output(report) as stream:
            stream.write(evaluation_page(f"Planes under {name}", fit).html_bytes())
    tell(
        f"{rows[0].points:,} of {len(returns):,} returns lie {rows[0].rms_m * 1e3:.2f} mm RMS "
        f"from {len(fit.planes)} planes."
    )
    return {f.name: np.array([getattr(row, f.name) for row in rows]) for f in fields(Residuals)}


def _room_inputs(recordings: Recordings, options: InputOptions) -> Inputs:
    options.setdefault("min_range_m", ROOM_MIN_RANGE_M)
    return Inputs(recordings, **options)


def _allowed(mount: Mount, hold: str | Iterable[str]) -> Flags:
    words = (hold if isinstance(hold, str) else ",".join(hold)).lower().replace(",", " ").split()
    if unknown := sorted({*words} - {*NUMBER_KEYS, *(p.name for p in parameters_of(mount))}):
        raise AirtruthError(
            f"--hold: {unknown[0]!r} is no parameter. {suggestion(unknown[0], NUMBER_KEYS)}"
        )
    return ~named(mount, *words)
