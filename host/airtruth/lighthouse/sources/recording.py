"""A log read in the light of a configuration: checked against it, and with its sweeps timed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import warn
from airtruth.files.text import PathLike
from airtruth.lighthouse.arrays import TRIG
from airtruth.lighthouse.config import Config, Factory, Identity
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.factory import correct, distort
from airtruth_models.lighthouse.system import PERFECT

from . import timing
from .frames import Frames
from .log import Log

# The vehicle's own correction is good to a few tens of microradians.
_SAME_RAD, _SIMILAR_RAD = 2e-4, 3e-3
_CHECKED_FRAMES = 500
_ORDINALS = {1: "first", 2: "second"}


@dataclass(frozen=True)
class Recording:
    log: Log
    config: Config
    frames: Frames  # whose raw angles obey the configuration's factory calibration
    time_s: Floats  # (frame, sweep): when the light crossed the deck, on the log's clock
    clock_rate: float  # log seconds per true second
    timing_in_doubt: bool  # the stamps may be exact, though they were taken for the vehicle's

    @property
    def timing_sigma_s(self) -> float:
        as_stamped = (self.time_s[:, 0] == self.frames.stamp_s).all()
        return 0.0 if as_stamped and self.log.frames is self.log.logged else timing.SIGMA_S

    def with_exact_stamps(self) -> "Recording":
        return replace(self, time_s=time_sweeps(self.log, None)[0], timing_in_doubt=False)


def interpret(log: Log, config: Config) -> Recording:
    config = checked_against(config, log.path, log.generation, log.identities or {})
    frames, logged, raw_rad = log.frames, log.logged, log.logged.raw_rad.copy()
    for station in frames.stations():
        own = logged.station == station
        if _prefers_logged_correction(log, config, station, logged[own]):
            factory = config.factory.get(station, PERFECT)
            raw_rad[own] = _distorted(config.generation, factory, logged.corrected_rad[own])
            log, frames = replace(log, frames=logged), replace(logged, raw_rad=raw_rad)
    time_s, rate = time_sweeps(log, config.generation)
    in_doubt = rate != timing.SLOW_CLOCK and timing.written_together(frames)
    return Recording(log, config, frames, time_s, rate, in_doubt)


def time_sweeps(log: Log, generation: int | None) -> tuple[Floats, float]:
    """A recording's `time_s` and `clock_rate`."""
    rate = log.clock_rate
    if generation and timing.written_together(log.frames):
        return timing.crossing_times(log.frames, generation, rate)
    return np.repeat(log.frames.stamp_s[:, None], 2, axis=1), rate or 1.0


def ideal_angles(config: Config, station: int, raw_rad: Floats) -> Floats:
    """(n, sweep, sensor) raw angles without the factory calibration."""
    factory = config.factory.get(station, PERFECT)
    return np.stack(correct(config.generation, factory, raw_rad.swapaxes(0, 1), TRIG), axis=1)


def checked_against(
    config: Config, source: PathLike, generation: int | None, identities: Mapping[int, Identity]
) -> Config:
    """Raises if the stations are not the configuration's. Adds the calibrations that it lacks."""
    if generation not in (None, config.generation):
        raise wrong_generation(source, config)
    for station, (uid, _) in identities.items():
        if config.uids.get(station) not in (None, 0, uid):
            raise AirtruthError(
                f"{source}: station {station} has the uid {uid}, but {config.path} gives it "
                f"{config.uids[station]}. A station was replaced, or its channel changed. Run "
                "airtruth lighthouse calibrate without --config."
            )
    return config.with_identities({n: i for n, i in identities.items() if n not in config.factory})


def wrong_generation(source: PathLike, config: Config) -> AirtruthError:
    other = 3 - config.generation
    return AirtruthError(
        f"{config.path}: is of the wrong generation: it is for {_ORDINALS[config.generation]}-"
        f"generation stations (systemType {config.generation}), but {source} was recorded with "
        f"the {_ORDINALS[other]} (systemType {other}). Give the configuration of that system."
    )


def _prefers_logged_correction(log: Log, config: Config, station: int, frames: Frames) -> bool:
    """Raises if the vehicle's corrections show that the configuration is of another system."""
    logged, frames = frames, frames[:: len(frames) // _CHECKED_FRAMES + 1]
    if station not in config.factory:
        if np.isfinite(frames.corrected_rad).any():
            return True
        warn(f"{config.path}: has no calibs for station {station}. Its angles are taken as ideal.")
        return False
    if not _mismatch_rad(config.generation, PERFECT, frames) > 1e-6:
        return False  # the vehicle corrected nothing
    mismatch_rad = _mismatch_rad(config.generation, config.factory[station], frames)
    if mismatch_rad < _SAME_RAD:
        return False
    if _mismatch_rad(3 - config.generation, config.factory[station], frames) < _SAME_RAD:
        raise wrong_generation(log.path, config)
    differs = (
        f"{config.path}: the factory calibration (calibs) of station {station} differs by "
        f"{mismatch_rad * 1e3:.2g} mrad from the one that the vehicle used in {log.path}."
    )
    if mismatch_rad < _SIMILAR_RAD:
        warn(f"{differs} The log's corrected angles are used.")
        return True
    if timing.generation_by_rate(logged) == 3 - config.generation:
        raise wrong_generation(log.path, config)
    raise AirtruthError(
        f"{differs} The configuration is of other stations, channels or generation (systemType). "
        "Save it from the vehicle again."
    )


def _distorted(generation: int, factory: Factory, ideal_rad: Floats) -> Floats:
    if factory == PERFECT:
        return ideal_rad
    return np.stack(distort(generation, factory, ideal_rad.swapaxes(0, 1), TRIG), axis=1)


def _mismatch_rad(generation: int, factory: Factory, frames: Frames) -> float:
    """Of the worse sweep; NaN if the log has no corrected angles."""
    with np.errstate(invalid="ignore"):
        error_rad = np.abs(_distorted(generation, factory, frames.corrected_rad) - frames.raw_rad)
    error_rad = error_rad.max(axis=1)
    error_rad = error_rad[np.isfinite(error_rad)]
    return float(np.median(error_rad)) if len(error_rad) else np.nan
