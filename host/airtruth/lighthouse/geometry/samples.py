"""Samples: moments at which the angles from every station in view are known at once.

A resting log is one sample. A moving log gives one every tenth of a second, from a local fit to
each sweep's own times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Flags, Floats, Integers
from airtruth.least_squares import robust_sigma
from airtruth.lighthouse.sources.frames import FAILING_SENSOR
from airtruth.lighthouse.sources.recording import Recording, ideal_angles

from .deck import Deck

STEP_S = 0.1
MAX_SAMPLES = 1500

MIN_NOISE_RAD = 2e-6

_WINDOW, _TERMS = 6, 4  # frames in a local fit, and the terms of its cubic
_LONGEST_WINDOW = 1.9  # times its length with no frame missing
# Ordinary firmware logs frames at random. A window is then kept if the cubic would miss little of a
# motion with this fourth derivative, which is a small drone's at 4 m.
_SNAP_RAD_S4, _MAX_MISSED_RAD = 50.0, 2e-3
_MAX_GAIN = 2.0  # by which the fit may magnify the frames' noise
_ROUGH_SCATTERS, _SMOOTH_RAD = 5, 1e-4  # a window that fits worse than these holds a jump
_MIN_RESTING_FRAMES = 3
_RESTING_RAD = 1.5e-3
_STRAY_TWISTS, _PERSPECTIVE = 7, 0.03  # times the median twist, and the extent of the deck


@dataclass(frozen=True)
class Samples:
    # One of each for a sample:
    log: Integers
    time_s: Floats
    resting: Flags
    force_m_s2: Floats  # the mean specific force, in body axes; NaN without an IMU
    # One of each for a view, which is one station seen in one sample:
    sample: Integers
    station: Integers
    angles_rad: Floats  # ideal: (view, sweep, sensor)
    noise_rad: Floats  # of one angle
    blur_rad: Floats  # shared by the four sensors: what the local fit misses of the motion

    def mean_noise_rad(self) -> Floats:
        return np.hypot(self.noise_rad / 2, self.blur_rad)

    def __len__(self) -> int:
        return len(self.log)

    def stations(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.station)).tolist()

    def keeping(self, views: Flags, min_views: int = 2) -> "Samples":
        """Those views, without the samples that are left with too few."""
        kept = np.bincount(self.sample[views], minlength=len(self)) >= min_views
        views = views & kept[self.sample]
        columns = list(vars(self).values())
        chosen = Samples(*(c[kept] for c in columns[:4]), *(c[views] for c in columns[4:]))
        return replace(chosen, sample=(np.cumsum(kept) - 1)[chosen.sample])

    def shared(self) -> "Samples":
        """Those that two or more stations saw."""
        return self.keeping(np.ones(len(self.sample), bool))

    def thinned(self, count: int) -> "Samples":
        """About `count` moving samples at most, and every resting one."""
        chosen = self.resting.copy()
        moving = np.flatnonzero(~self.resting)
        chosen[moving[:: len(moving) // count + 1]] = True
        return self.keeping(chosen[self.sample], min_views=1)


def collect(recordings: Sequence[Recording], step_s: float = STEP_S) -> Samples:
    """Samples with a single view are included."""
    resting = [is_resting(recording) for recording in recordings]
    moving = [r for r, rests in zip(recordings, resting, strict=True) if not rests]
    step_s = max(step_s, sum(float(np.ptp(r.time_s)) for r in moving) / (4 * MAX_SAMPLES))
    parts, count = [], 0
    for index, recording in enumerate(recordings):
        part = _of_recording(recording, index, None if resting[index] else step_s)
        parts.append(vars(replace(part, sample=part.sample + count)).values())
        count += len(part)
    samples = Samples(*map(np.concatenate, zip(*parts, strict=True)))
    return samples.keeping(np.ones(len(samples.sample), bool), min_views=1)


def is_resting(recording: Recording) -> bool:
    """Whether every sweep keeps its angle, judged in blocks so that reflections do not count."""
    for station in recording.frames.stations():
        for sweep in (0, 1):
            _, angles_rad, noise_rad = _series(recording, station, sweep)
            if len(angles_rad) >= 2 * _WINDOW:
                mean_rad = angles_rad.mean(axis=1)
                blocks = np.array_split(mean_rad, min(20, len(mean_rad) // _WINDOW))
                spread_rad = np.ptp([np.median(block) for block in blocks])
                if spread_rad > _RESTING_RAD + 2 * noise_rad:
                    return False
    return True


def _of_recording(recording: Recording, index: int, step_s: float | None) -> Samples:
    first_s, last_s = recording.time_s.min(), recording.time_s.max()
    time_s = np.arange(first_s, last_s, step_s) if step_s else np.array([(first_s + last_s) / 2])
    views = []
    for station in recording.frames.stations():
        series = [_series(recording, station, sweep) for sweep in (0, 1)]
        fits = [_moving(*s, time_s) if step_s else _resting(*s[1:]) for s in series]
        raw_rad, errors_rad = (np.stack(pair, axis=1) for pair in zip(*fits, strict=True))
        with np.errstate(invalid="ignore"):
            angles_rad = ideal_angles(recording.config, station, raw_rad)
        seen = np.flatnonzero(np.isfinite(angles_rad).all(axis=(1, 2)))
        errors_rad = np.maximum(errors_rad[seen].max(axis=1), [MIN_NOISE_RAD, 0])
        views.append((seen, np.full(len(seen), station), angles_rad[seen], *errors_rad.T))
    force = _mean_force(recording.log.imu, time_s, (step_s or last_s - first_s) / 2)
    return Samples(
        np.full(len(time_s), index),
        time_s,
        np.full(len(time_s), step_s is None),
        force,
        *map(np.concatenate, zip(*views, strict=True)),
    )


def _series(recording: Recording, station: int, sweep: int) -> tuple[Floats, Floats, float]:
    """The times and raw angles of the sweeps that reached every working sensor, and their noise."""
    deck = Deck(recording.config.sensors_m)
    rows = slice(*np.searchsorted(recording.frames.station, [station, station + 1]))
    time_s, angles_rad = recording.time_s[rows, sweep], recording.frames.raw_rad[rows, sweep]
    counts = np.isfinite(recording.frames.raw_rad).sum(axis=(0, 1))
    if one_is_dead := counts.min() < FAILING_SENSOR * counts.max():
        angles_rad = deck.filled_in(angles_rad, int(counts.argmin()))
    whole = np.flatnonzero(np.isfinite(angles_rad).all(axis=1))
    whole = whole[np.unique(time_s[whole], return_index=True)[1]]
    if len(whole) < _MIN_RESTING_FRAMES:
        return time_s[:0], angles_rad[:0], 0.0
    # A reflection on one sensor twists the deck; perspective does a little, from close by.
    twist_rad, extent_rad = (
        np.abs(angles_rad[whole] @ deck.twist),
        np.ptp(angles_rad[whole], axis=1),
    )
    whole = whole[twist_rad <= _STRAY_TWISTS * np.median(twist_rad) + _PERSPECTIVE * extent_rad]
    time_s, angles_rad = time_s[whole], angles_rad[whole]
    if deck.is_flat and not one_is_dead:
        return time_s, angles_rad, robust_sigma((angles_rad @ deck.twist) ** 2)
    steps_rad = np.diff(angles_rad @ deck.contrasts[1:3].T, axis=0)
    return time_s, angles_rad, robust_sigma(steps_rad**2 / 2)


def _resting(angles_rad: Floats, noise_rad: float) -> tuple[Floats, Floats]:
    if len(angles_rad) < _MIN_RESTING_FRAMES:
        return np.full((1, 4), np.nan), np.zeros((1, 2))
    distance_rad = np.abs(angles_rad - np.median(angles_rad, axis=0)).max(axis=1)
    usual = angles_rad[distance_rad <= 4 * np.median(distance_rad)]
    return usual.mean(axis=0, keepdims=True), np.array([[noise_rad / len(usual) ** 0.5, 0]])


def _moving(
    time_s: Floats, angles_rad: Floats, noise_rad: float, at_s: Floats
) -> tuple[Floats, Floats]:
    """The angles at the given times, NaN in gaps and where they jump; and their noise and blur."""
    fitted_rad, errors_rad = np.full((len(at_s), 4), np.nan), np.zeros((len(at_s), 2))
    if len(time_s) < _WINDOW:
        return fitted_rad, errors_rad
    period_s = float(np.median(np.diff(time_s)))
    first = np.searchsorted(time_s, at_s) - _WINDOW // 2
    rows = np.clip(first, 0, len(time_s) - _WINDOW)[:, None] + np.arange(_WINDOW)
    offsets = (time_s[rows] - at_s[:, None]) / period_s
    design = offsets[:, :, None] ** np.arange(_TERMS)
    inverse = np.linalg.pinv(design)
    gain = np.linalg.norm(inverse[:, 0], axis=1)
    missed_rad = (
        _SNAP_RAD_S4 / 24 * np.linalg.norm(inverse[:, 0] * (offsets * period_s) ** 4, axis=1)
    )
    dense = np.ptp(offsets, axis=1) < _LONGEST_WINDOW * (_WINDOW - 1)
    usable = (first == rows[:, 0]) & (dense | (missed_rad < _MAX_MISSED_RAD) & (gain < _MAX_GAIN))
    if not usable.any():
        return fitted_rad, errors_rad
    design, inverse, gain, seen_rad = (
        design[usable],
        inverse[usable],
        gain[usable],
        angles_rad[rows[usable]],
    )
    terms = inverse @ seen_rad
    scatter_rad = np.sqrt(
        ((design @ terms - seen_rad) ** 2).sum(axis=1).mean(axis=1) / (_WINDOW - _TERMS)
    )
    smooth = scatter_rad <= _ROUGH_SCATTERS * np.median(scatter_rad) + _SMOOTH_RAD
    fitted_rad[usable] = np.where(smooth[:, None], terms[:, 0], np.nan)
    blur_rad = np.sqrt(np.maximum(scatter_rad**2 - 2 * noise_rad**2, 0))
    errors_rad[usable] = np.column_stack(
        [noise_rad * gain, np.hypot(blur_rad * gain, np.where(dense, 0, missed_rad)[usable])]
    )
    return fitted_rad, errors_rad


def _mean_force(imu: Floats, at_s: Floats, reach_s: float) -> Floats:
    totals = np.vstack([np.zeros(3), np.cumsum(imu[:, 4:], axis=0)])
    first, last = np.searchsorted(imu[:, 0], [at_s - reach_s, at_s + reach_s])
    return np.asarray(
        (totals[last] - totals[first]) / np.where(last > first, last - first, np.nan)[:, None]
    )
