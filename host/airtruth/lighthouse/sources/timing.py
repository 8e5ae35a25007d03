"""When the light crossed the deck, from stamps that say when the vehicle wrote a frame down.

A second-generation frame is written when the next sweep of any station arrives, from 0 to 13 ms
late. The rotors keep far better time than that, so each sweep is placed on its rotor's own beat.
"""

import math

import numpy as np

from airtruth.arrays import Floats
from airtruth.least_squares import robust_sigma
from airtruth_models.lighthouse.deck.framing import TICKS_PER_S
from airtruth_models.lighthouse.system import TURN_TICKS

from .frames import Frames

# The logger's clock is about this slow. Vehicles differ from it by some 0.06 %.
SLOW_CLOCK = 90 / 91
TURN_S = tuple(ticks / TICKS_PER_S for ticks in TURN_TICKS)
FIRST_GENERATION_TURN_S = 1 / 60

SIGMA_S = 1e-3  # of an offset that all the times found here may share

_PROMPTEST_S = 2.3e-3  # from a second-generation sweep to the earliest that its frame is written
_WINDOW_S = 60.0  # over which two crystals keep their ratio
_SEARCHED_RATES = np.arange(0.98, 1.01, 3e-5)  # each step is a tenth of a turn over a window
_SEARCHED_FRAMES = 500
_FINE_RATIOS = 1 + np.linspace(-6e-5, 6e-5, 25)
_STEADY_S = 7e-4
_MAX_MEAN_DELAY_TURNS = 0.36  # stamps that ignore the rotor give 0.5
_MIN_FRAMES, _MIN_STATION_FRAMES = 100, 8


def clock_rate(imu_time_s: Floats) -> float | None:
    """Log seconds per true second, told by records that come every whole millisecond."""
    if len(imu_time_s) < 20:
        return None
    step_ms = float(np.median(np.diff(imu_time_s[:100]))) * 1e3
    slow_ms = step_ms / SLOW_CLOCK
    return SLOW_CLOCK if abs(slow_ms - round(slow_ms)) < 0.003 * slow_ms else 1.0


def nominal_rate(rate: float) -> float:
    return min((SLOW_CLOCK, 1.0), key=lambda nominal: abs(nominal - rate))


def generation_by_rate(frames: Frames) -> int | None:
    """By the station seen most: a second-generation rotor gives a frame every turn."""
    frames = frames[frames.station == np.bincount(frames.station, minlength=1).argmax()]
    if len(frames) < 20:
        return None
    step_s = np.quantile(np.diff(frames.stamp_s), 0.25)
    return 2 if 0.0175 < step_s < 0.021 else 1 if 0.03 < step_s < 0.035 else None


def written_together(frames: Frames) -> bool:
    """Whether a frame's two sweeps share a stamp, which then cannot be the time of both."""
    return bool(np.isfinite(frames.raw_rad).sum(axis=2).all(axis=1).mean() > 0.5)


def crossing_times(frames: Frames, generation: int, rate: float | None) -> tuple[Floats, float]:
    """(frame, sweep) times on the log's clock, and the clock's rate, found here if need be."""
    seen = np.isfinite(frames.raw_rad)
    turns = np.nansum(frames.raw_rad, axis=2) / np.maximum(seen.sum(axis=2), 1) / (2 * math.pi)
    stamp_s = frames.stamp_s[:, None]
    if generation == 1:
        # The rotors take half a turn each, and the flash that ends the second closes the frame.
        rate = rate or _first_generation_rate(frames)
        stamp_s = stamp_s - _half_steps_late(frames)[:, None]
        return stamp_s + (turns - [0.75, 0.25]) * FIRST_GENERATION_TURN_S * rate, rate

    turn_s = np.array(TURN_S)[frames.station]
    delay_s = np.zeros(len(frames))
    elapsed_s = frames.stamp_s - frames.stamp_s.min()
    windows = max(1, round(elapsed_s.max() / _WINDOW_S))
    window = (elapsed_s / (elapsed_s.max() + 1e-6) * windows).astype(int)
    order = np.argsort(window, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(window[order])) + 1):
        beat_s = frames.stamp_s[rows] - turns[rows, 1] * turn_s[rows]
        if found := _delays(beat_s, turn_s[rows]):
            delay_s[rows], rate = found[0], nominal_rate(found[1])
    rate = rate or 1.0
    # The two planes are a third of a turn apart.
    before_s = (turns[:, 1:] - turns + [1 / 3, 0]) * turn_s[:, None] * rate
    return stamp_s - delay_s[:, None] - _PROMPTEST_S - before_s, rate


def _first_generation_rate(frames: Frames) -> float:
    turns = np.diff(frames.stamp_s) / (FIRST_GENERATION_TURN_S * SLOW_CLOCK)
    turns = turns[(turns > 0.5) & (turns < 2.5)]
    if len(turns) <= _MIN_FRAMES:
        return 1.0
    return nominal_rate(SLOW_CLOCK * float(np.median(turns / np.round(turns))))


def _half_steps_late(frames: Frames) -> Floats:
    """If a first-generation frame's own record is lost, its repeat stands in, half a step late."""
    late_s = np.zeros(len(frames))
    for station in frames.stations():
        rows = np.flatnonzero(frames.station == station)
        if len(rows) > 2:
            steps_s = np.diff(frames.stamp_s[rows])
            step_s = max(float(np.median(steps_s)), 1e-6)
            off_beat = np.abs(steps_s / step_s % 1 - 0.5) < 0.1
            late_s[rows[1:-1]] = (off_beat[:-1] & off_beat[1:]) * step_s / 2
    return late_s


def _delays(beat_s: Floats, turn_s: Floats) -> tuple[Floats, float] | None:
    """How late each frame is behind the promptest, and the clock's rate against the rotors. None
    if the stamps are best left alone."""
    stations = [np.flatnonzero(turn_s == turn) for turn in np.unique(turn_s)]
    stations = [rows for rows in stations if len(rows) >= _MIN_STATION_FRAMES]
    if len(stations) < 2 or len(beat_s) < _MIN_FRAMES:
        return None
    if all(_is_steady(beat_s[rows]) for rows in stations):
        return None
    turns = (beat_s - beat_s.mean()) / turn_s
    ratios = _rough_rate([turns[rows] for rows in stations]) * _FINE_RATIOS
    total, starts = np.zeros(len(ratios)), []
    for rows in stations:
        phases = np.sort(turns[rows] / ratios[:, None] % 1.0, axis=1)
        # The mean delay if the beat fell on each phase in turn; earlier phases wrap around.
        mean = phases.mean(axis=1, keepdims=True) - phases + np.arange(len(rows)) / len(rows)
        total += mean.min(axis=1) * len(rows)
        starts.append(phases[np.arange(len(ratios)), mean.argmin(axis=1)])
    best = int(total.argmin())
    if total[best] > _MAX_MEAN_DELAY_TURNS * sum(map(len, stations)):
        return None
    delay_s = total[best] / sum(map(len, stations)) * turn_s  # for a station that is seldom seen
    for rows, start in zip(stations, starts, strict=True):
        late = (turns[rows] / ratios[best] - start[best] + 0.1) % 1.0 - 0.1
        delay_s[rows] = late * turn_s[rows] * ratios[best]
    return delay_s, float(ratios[best])


def _rough_rate(turns_by_station: list[Floats]) -> float:
    """The one at which each station's frames bunch most within its turn."""
    every = sum(map(len, turns_by_station)) // _SEARCHED_FRAMES + 1
    bunching = np.zeros(len(_SEARCHED_RATES))
    for turns in turns_by_station:
        phases = (2 * np.pi * (turns[::every] / _SEARCHED_RATES[:, None] % 1)).astype(np.float32)
        bunching += np.hypot(np.cos(phases).sum(axis=1), np.sin(phases).sum(axis=1))
    return float(_SEARCHED_RATES[bunching.argmax()])


def _is_steady(beat_s: Floats) -> bool:
    """Whether the stamps keep a beat of their own, so that all are equally late."""
    steps_s = np.diff(beat_s)
    period_s = max(float(np.median(steps_s[steps_s <= 1.5 * np.quantile(steps_s, 0.2)])), 1e-6)
    count = np.cumsum(np.round(np.append(0, steps_s) / period_s))
    line = np.polyval(np.polyfit(count, beat_s - beat_s[0], 1), count)
    return robust_sigma((beat_s - beat_s[0] - line) ** 2) < _STEADY_S
