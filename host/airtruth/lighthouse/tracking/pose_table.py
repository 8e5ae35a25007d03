"""The filter's rows as the columns of pose.csv, and those as its text."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from airtruth.arrays import Array
from airtruth.files.table_writer import csv_line
from airtruth_kernels.lighthouse import SEARCHING, STATUS_WORDS, Rows

PoseColumns = dict[str, Array]

# A field of the kernel's row: its columns, their format, and their value while there is no pose.
_VECTORS = {
    "position_m": (("x_m", "y_m", "z_m"), "%.6f", np.nan),
    "quaternion": (("qw", "qx", "qy", "qz"), "%.10f", np.nan),
    "sigma_m": (("sigma_x_m", "sigma_y_m", "sigma_z_m"), "%.6f", np.inf),
    "sigma_rad": (("sigma_x_rad", "sigma_y_rad", "sigma_z_rad"), "%.6f", np.inf),
    "velocity_m_s": (("vx_m_s", "vy_m_s", "vz_m_s"), "%.4f", np.nan),
}
_FORMATS = {
    "time_s": "%.2f",
    "status": "%s",
    **{name: form for names, form, _ in _VECTORS.values() for name in names},
    "stations": "%d",
    "misfit_rad": "%.6f",
}
HEADER, _LINE = csv_line(list(_FORMATS)), csv_line(list(_FORMATS.values()))
_BLOCK_ROWS = 10_000


def pose_columns(rows: Rows) -> PoseColumns:
    lost = rows["status"] == SEARCHING
    columns = {"time_s": rows["time_s"].copy(), "status": np.array(STATUS_WORDS)[rows["status"]]}
    for field, (names, _, unknown) in _VECTORS.items():
        for name, values in zip(names, rows[field].T, strict=True):
            columns[name] = np.where(lost, unknown, values)
    columns["stations"] = rows["stations"].astype(np.int64)
    columns["misfit_rad"] = np.where(lost, np.nan, rows["misfit_rad"])
    return columns


class PoseWriter:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def write(self, append: Callable[[str], object], columns: PoseColumns) -> None:
        for first in range(0, len(columns["time_s"]), _BLOCK_ROWS):
            block = {name: columns[name][first : first + _BLOCK_ROWS].tolist() for name in _FORMATS}
            text = "".join(_LINE % row for row in zip(*block.values(), strict=True))
            append(text.replace("nan", ""))
            self.counts.update(block["status"])

    def summary(self) -> str:
        parts = [f"{self.counts[word]} {word}" for word in STATUS_WORDS if self.counts[word]]
        return f"{self.counts.total()} rows: {', '.join(parts) or 'none'}."
