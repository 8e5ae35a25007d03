"""The wheels' angular momentum, from a table of its own or from the attitude table."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from airtruth.arrays import Array
from airtruth.attitude.tables.motion import Motion
from airtruth.attitude.tables.options import Table, TableOptions
from airtruth.attitude.tables.series import read_series
from airtruth.files.table_time import out_of_order
from airtruth_models.errors import AirtruthError

from .start import Log

WHEEL_COLUMNS = ("hx_nms", "hy_nms", "hz_nms")

# A spline does not bridge a longer gap: the wheels may have done anything.
_LONGEST_GAP_S = 0.1


def read_wheels(table: Table, options: TableOptions, names: Sequence[str]) -> tuple[Array, Array]:
    """Times and (n, 3) momenta. `options` are the attitude table's, whose clock it shares."""
    return _logged(*read_series(table, options, names), names)


def wheels_in(motion: Motion, names: Sequence[str]) -> tuple[Array, Array]:
    if missing := [name for name in names if name not in motion.extra]:
        raise AirtruthError(
            f"{motion.name}: has no column {missing[0]}. Add it, with zeros if need be."
        )
    momentum_nms = np.column_stack([motion.extra[name] for name in names])
    return _logged(motion.name, motion.time_s, momentum_nms, names)


def _logged(
    name: str, time_s: Array, momentum_nms: Array, names: Sequence[str]
) -> tuple[Array, Array]:
    rows = np.flatnonzero(np.isfinite(time_s + momentum_nms.sum(axis=1)))
    rows = rows[~out_of_order(time_s[rows])]
    if len(rows) < 2:
        raise AirtruthError(f"{name}: under two rows give {', '.join(names)}. Log the wheels.")
    return time_s[rows], momentum_nms[rows]


def with_wheels(log: Log, time_s: Array, momentum_nms: Array) -> Log:
    """`time_s` increases, on the log's clock. The fit restarts after a gap in the wheels."""
    samples = log.samples
    time_s = time_s - samples.start_s
    spline = CubicSpline(time_s, momentum_nms)
    period_s = float(np.median(np.diff(time_s)))
    holes = np.r_[True, np.diff(time_s) > max(2.5 * period_s, _LONGEST_GAP_S), True]
    passed = np.r_[0, np.cumsum(holes)]
    first = np.searchsorted(time_s, samples.time_s + 1e-6)
    last = np.searchsorted(time_s, np.r_[samples.time_s[1:], np.inf] - 1e-6)
    unknown_after = passed[last + 1] > passed[first]
    if unknown_after.mean() > 0.9:
        raise AirtruthError(
            f"{samples.name}: the wheels' momentum covers almost none of it. Log both on one "
            "clock; `airtruth compare` finds the offset between two."
        )

    def wheel_nms(at_s: Array) -> Array:
        return np.asarray(spline(np.clip(at_s, time_s[0] - period_s, time_s[-1] + period_s)))

    known = log.known._replace(wheel_nms=wheel_nms if momentum_nms.any() else None)
    return Log(samples, known, unknown_after)
