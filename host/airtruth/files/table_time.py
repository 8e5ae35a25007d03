"""A table's time: which column holds it, its unit, and the rows that are out of order."""

import bisect
import re
from collections.abc import Sequence

import numpy as np

from airtruth.arrays import Array, Flags

from .sheet import Label
from .table_cells import TIME_UNITS_S, unit_named

_TIME = re.compile(
    r"(?:.*_)?(?:time_?stamp|date_?time|time|stamp|elapsed|epoch|utc|zeit)|t|ts|date"
)
# These name a length of time, and not a moment.
_DURATION = re.compile(r"exposure|delta|integration|shutter|latency|compute|process|cpu|solve|step")
_GLUED_UNIT = re.compile(r"(?:timestamp|time)(\w+)")
_FRAME = re.compile(r"(?:frame|sample|packet)s?_?(?:number|num|no|nr|index|id|count|counter)?|seq")
# A Unix time from 2001 to 2096 shows its unit by its size.
_UNIX_S = (1e9, 4e9)
_UNIX_STEPS_S = (1e-5, 2.0)
# A step near a second could as well be a millisecond or a frame, and a tiny one is of a day.
_PLAIN_STEPS_S = (1e-5, 0.75)


def time_label(labels: Sequence[Label]) -> Label | None:
    """The column time_s, or else the first that is named as a time."""
    timed = list(filter(_is_time, labels))
    ours = [label for label in timed if (label.stem, label.unit) == ("time", "s")]
    # ROS's first column is when a message arrived, and its header's stamp when it was measured.
    ours = ours or [label for label in timed if label.stem.endswith("header_stamp")]
    # A date alone is the last resort, since the time of day may have a column of its own.
    return next(iter(ours or sorted(timed, key=lambda label: label.stem == "date")), None)


def _is_time(label: Label) -> bool:
    if not label.stem:  # such as millis
        return label.unit in ("s", "ms", "us", "ns")
    is_glued = not label.unit and stated_unit(label)
    return bool(_TIME.fullmatch(label.stem) or is_glued) and not _DURATION.search(label.stem)


def is_frame_number(label: Label) -> bool:
    return bool(_FRAME.fullmatch(label.stem))


def stated_unit(label: Label) -> str | None:
    """The time unit in the column's name, as in time_ms and TimeUS, or in the row of units."""
    glued = _GLUED_UNIT.fullmatch(label.stem)
    unit = label.unit or (unit_named(glued[1]) if glued else None)
    return unit if unit in TIME_UNITS_S else None


def usual_step(values: Array) -> float:
    """The median step between values that differ; 0 if none do."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def evident_unit(values: Array) -> str | None:
    """The unit of times that state none; None if it is doubtful."""
    values, step = values[np.isfinite(values)], usual_step(values)
    if not step:
        return "s"
    size = float(np.median(values))
    for unit in ("s", "ms", "us", "ns"):
        scale = TIME_UNITS_S[unit]
        is_unix = _UNIX_S[0] < size * scale < _UNIX_S[1]
        if is_unix and _UNIX_STEPS_S[0] < step * scale < _UNIX_STEPS_S[1]:
            return unit
    return "s" if _PLAIN_STEPS_S[0] < step < _PLAIN_STEPS_S[1] else None


def out_of_order(times: Array) -> Flags:
    """The fewest rows without which the times increase. Of equal times, the first stays."""
    dropped = np.zeros(len(times), bool)
    if (np.diff(times) > 0).all():
        return dropped
    # The longest increasing subsequence: the best last time and row for each length so far.
    ends: list[float] = []
    end_rows: list[int] = []
    before = np.full(len(times), -1)
    for row, time in enumerate(times.tolist()):
        length = bisect.bisect_left(ends, time)
        if length == len(ends) or time < ends[length]:
            ends[length : length + 1], end_rows[length : length + 1] = [time], [row]
            before[row] = end_rows[length - 1] if length else -1
    dropped[:] = True
    row = end_rows[-1]
    while row >= 0:
        dropped[row], row = False, before[row]
    return dropped
