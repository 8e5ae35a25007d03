"""Writes pose.csv, and sums up its statuses."""

from collections.abc import Callable, Iterable

import numpy as np

from airtruth.files.table_writer import csv_line
from airtruth_kernels.lighthouse import SEARCHING, STATUS_WORDS, Rows

COLUMNS = (
    *("time_s", "status", "x_m", "y_m", "z_m", "qw", "qx", "qy", "qz"),
    *("sigma_x_m", "sigma_y_m", "sigma_z_m", "sigma_x_rad", "sigma_y_rad", "sigma_z_rad"),
    *("vx_m_s", "vy_m_s", "vz_m_s", "stations", "misfit_rad"),
)
HEADER = csv_line(COLUMNS)

_POSE = csv_line(
    ["%.2f", "%s", *["%.6f"] * 3, *["%.10f"] * 4, *["%.6f"] * 6, *["%.4f"] * 3, "%d", "%.6f"]
)
# Nothing is known of the pose, which is what an infinite sigma says.
_NO_POSE = csv_line(["%.2f", "%s", *[""] * 7, *["inf"] * 6, *[""] * 3, "0", ""])
_FIELDS = (
    "position_m",
    "quaternion",
    "sigma_m",
    "sigma_rad",
    "velocity_m_s",
    "stations",
    "misfit_rad",
)


class PoseWriter:
    def __init__(self) -> None:
        self.counts = np.zeros(len(STATUS_WORDS), np.int64)

    def write(self, append: Callable[[str], object], blocks: Iterable[Rows]) -> None:
        for rows in blocks:
            times_s, statuses = rows["time_s"].tolist(), rows["status"].tolist()
            numbers = np.column_stack([rows[field] for field in _FIELDS]).tolist()
            lines = [
                _NO_POSE % (time_s, STATUS_WORDS[status])
                if status == SEARCHING
                else _POSE % (time_s, STATUS_WORDS[status], *cells)
                for time_s, status, cells in zip(times_s, statuses, numbers, strict=True)
            ]
            append("".join(lines))
            self.counts += np.bincount(rows["status"], minlength=len(STATUS_WORDS))

    def summary(self) -> str:
        parts = [f"{n} {word}" for word, n in zip(STATUS_WORDS, self.counts, strict=True) if n]
        return f"{self.counts.sum()} rows: {', '.join(parts) or 'none'}."
