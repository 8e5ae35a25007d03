"""Sweeps from the deck's frames as a vehicle logs them, in lhUartFrame records.

They hold the partial sweeps that the vehicle throws away, at exact times. First-generation records
are of no use: they lack the widths, and in real logs most of each sweep's pulses.
"""

import numpy as np

from airtruth.arrays import Floats
from airtruth_models.lighthouse.deck.framing import TICKS_PER_S, UNKNOWN, WRAP_TICKS
from airtruth_models.lighthouse.deck.second_generation import SecondGeneration
from airtruth_models.lighthouse.system import MAX_STATIONS

from .frames import Frames, lone_sweeps
from .timing import SLOW_CLOCK, nominal_rate
from .vehicle_log import TIME, Records

_FIELDS = ("timestampFPGA", "sensor", "basestation", "offset")
_BLOCK_PULSES = 1 << 16  # at a time, since Python's lists take much more room
_CLOCK_PULSES = 4000  # about 5 s, in which some record was written with no delay


def logged_sweeps(records: Records) -> tuple[Frames, float] | None:
    """Sweeps on the log's clock, and that clock's rate; or None if there are none."""
    if not all(field in records for field in _FIELDS):
        return None
    stamp, sensor, station, offset = (np.nan_to_num(records[field]) for field in _FIELDS)
    # The vehicle marks an unknown station with an id that it does not use.
    known = np.isin(station, station[offset > 0]) & (station >= 0) & (station < MAX_STATIONS)
    if not known.any():
        return None
    steps, elapsed = np.diff(stamp), np.diff(records[TIME]) * TICKS_PER_S / SLOW_CLOCK
    ticks = np.cumsum(np.append(0, steps + np.round((elapsed - steps) / WRAP_TICKS) * WRAP_TICKS))
    columns = [ticks, sensor % 4, 0 * ticks, np.where(known, station, UNKNOWN), 0 * ticks, offset]
    pulses, reader, parts = np.column_stack(columns).astype(np.int64), SecondGeneration(), []
    for start in range(0, len(pulses), _BLOCK_PULSES):
        for pulse in pulses[start : start + _BLOCK_PULSES].tolist():
            reader.push(pulse)
        if start + _BLOCK_PULSES >= len(pulses):
            reader.finish()
        parts.append(np.reshape(reader.sweeps, (-1, 7)))
        reader.sweeps.clear()
    if not len(sweeps := np.concatenate(parts)):
        return None
    sweeps[:, 0], rate = _on_log_clock(sweeps[:, 0], ticks / TICKS_PER_S, records[TIME])
    return lone_sweeps(sweeps), rate


def _on_log_clock(time_s: Floats, deck_s: Floats, log_s: Floats) -> tuple[Floats, float]:
    """By the promptest records: a pulse is written when the line and the vehicle are free."""
    rate = float(np.polyfit(deck_s, log_s, 1)[0])
    late_s = log_s - rate * deck_s
    blocks = np.array_split(np.arange(len(late_s)), len(late_s) // _CLOCK_PULSES + 1)
    promptest = [block[late_s[block].argmin()] for block in blocks]
    offset_s = np.interp(time_s, deck_s[promptest], late_s[promptest])
    return rate * time_s + offset_s, nominal_rate(rate)
