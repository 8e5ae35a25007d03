"""Writes a recording as a version 5 MAT-file, with one row of each variable for every frame."""

import re
from pathlib import Path
from typing import Any

from scipy.io import savemat

from .recording import UNIX_TIME, Recording, as_numbers

VERSION = 1
_MAX_NAME = 63


def write_matlab(recording: Recording, path: Path) -> None:
    motion = recording.motion
    variables: dict[str, Any] = {
        "format_version": float(VERSION),
        "reference_frame": recording.reference_frame,
        "frame": recording.frame,
        "time_s": motion.time_s,
        "ok": motion.ok,
        # A character matrix, since a cell for each row takes far longer to write and to load.
        "status": motion.status.astype(str),
        "quaternion_wxyz": motion.wxyz,
        "sigma_arcsec": motion.sigma_arcsec,
        "leds": recording.leds,
        "rms_px": recording.rms_px,
    }
    if recording.unix_time_s is not None:
        variables[UNIX_TIME] = recording.unix_time_s
    if recording.rates is not None:
        variables["rate_rad_s"] = recording.rates[:, :3]
        variables["rate_sigma_rad_s"] = recording.rates[:, 3:]
    if recording.sequence:
        variables["euler_sequence"] = recording.sequence
        variables["euler_rad"] = recording.euler_rad()
    for name, cells in recording.others.items():
        other, numbers = variables.setdefault("other", {}), as_numbers(cells)
        other[_field_name(name, other)] = cells if numbers is None else numbers
    savemat(
        path,
        variables,
        appendmat=False,
        long_field_names=True,
        do_compression=True,
        oned_as="column",
    )


def _field_name(column: str, taken: dict[str, Any]) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", column).strip("_")
    name = stem = (stem if stem[:1].isalpha() else f"x{stem}")[:_MAX_NAME]
    count = 1
    while name in taken:
        count += 1
        name = f"{stem[: _MAX_NAME - 8]}_{count}"
    return name
