"""A recording through the filter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from airtruth.files.console import warn
from airtruth.lighthouse.arrays import clipped_rms
from airtruth.lighthouse.config import Config
from airtruth.lighthouse.sources.events import merge_events
from airtruth.lighthouse.sources.frames import sensor_advice
from airtruth.lighthouse.sources.log import Log
from airtruth.lighthouse.sources.recording import Recording, interpret, wrong_generation
from airtruth.lighthouse.sources.timing import generation_by_rate
from airtruth_kernels.lighthouse import OK, SEARCHING, Events, PoseFilter, Rows
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.wire import IMU

# Calibrated stations disagree by a third of this.
POOR_MISFIT_RAD = 6e-4
_TRIAL_EVENTS = 20_000
_IMU_REACH_S = 60.0  # beyond the sweeps; a damaged stamp must not stretch the table
_POOR_ACCEPTANCE = 0.7  # real logs have over 0.9


@dataclass(frozen=True)
class Survey:
    """What a plain forward pass shows of the geometry."""

    misfit_rad: float  # 0 if two stations were never seen together
    agreement: float  # of the rows with a pose, the share that is ok
    acceptance: float  # the share of the angles that the filter used
    acceptance_by_station: dict[int, float]
    sensor_counts: tuple[list[int], list[int]]  # angles offered and used, by sensor


class Tracking:
    """A first pass learns how far the stations disagree across the room, so that the sigmas of the
    first rows hold as well as those of the last."""

    def __init__(self, log: Log, config: Config, use_imu: bool = True) -> None:
        log = _known_stations(log if use_imu else replace(log, imu=log.imu[:0]), config)
        self.recording = interpret(log, config)
        self._events = _events(self.recording)
        self.survey = _survey(self.recording, self._events)
        if self.recording.timing_in_doubt and self.survey.misfit_rad:
            exact = self.recording.with_exact_stamps()
            events = _events(exact)
            if 0 < (survey := _survey(exact, events)).misfit_rad < self.survey.misfit_rad:
                self.recording, self._events, self.survey = exact, events, survey
        if self.survey.agreement < 0.5:
            _check_generation(self.recording, self._events)

    def rows(self, smooth: bool = False) -> Iterator[Rows]:
        system, rate = self.recording.config.system(), self.recording.clock_rate
        kernel = PoseFilter(
            system, rate, smooth, self.survey.misfit_rad, self.recording.timing_sigma_s
        )
        yield from kernel.feed(self._events)
        yield from kernel.finish()

    def advice(self) -> Iterator[str]:
        survey, remedy = self.survey, "Check the configuration with airtruth lighthouse evaluate."
        yield from sensor_advice(*survey.sensor_counts)
        for station, share in survey.acceptance_by_station.items():
            if share < _POOR_ACCEPTANCE:
                yield f"Only {share:.0%} of the angles from station {station} were used. {remedy}"
        if survey.misfit_rad > POOR_MISFIT_RAD:
            yield (
                f"The stations disagree by {survey.misfit_rad * 1e3:.1f} mrad, which widens the "
                "sigmas. airtruth lighthouse calibrate may give a better geometry."
            )
        if not survey.agreement:
            if len(survey.acceptance_by_station) == 1:
                yield "No row is ok. One station cannot fix the range well."
            else:
                yield f"No row is ok. {remedy} A deck other than Bitcraze's needs --sensors."


def _known_stations(log: Log, config: Config) -> Log:
    config.need_poses()
    missing = sorted(set(log.frames.stations()) - set(config.poses))
    problem = (
        f"{config.path}: has no pose (geos) for station {', station '.join(map(str, missing))}, "
        f"which {log.path} sees."
    )
    if missing == log.frames.stations():
        raise AirtruthError(
            f"{problem} Give this system's file, or run airtruth lighthouse calibrate."
        )
    if missing:
        warn(f"{problem} Sweeps from a missing station are left out.")
    return log.without(missing)


def _events(recording: Recording) -> Events:
    imu, time_s = recording.log.imu, recording.time_s
    near = (imu[:, 0] > time_s.min() - _IMU_REACH_S) & (imu[:, 0] < time_s.max() + _IMU_REACH_S)
    return merge_events(recording.frames, time_s, imu[near], recording.clock_rate)


def _survey(recording: Recording, events: Events) -> Survey:
    kernel = PoseFilter(recording.config.system(), recording.clock_rate)
    misfits_rad, posed = [np.zeros(0)], 0
    for rows in kernel.feed(events):
        misfits_rad.append(rows["misfit_rad"][rows["status"] == OK])
        posed += int((rows["status"] != SEARCHING).sum())
    misfit_rad = np.concatenate(misfits_rad)
    sweeps = events[events["station"] != IMU]
    offered = np.bincount(sweeps["station"], np.isfinite(sweeps["values"][:, :4]).sum(axis=1))
    used = {n: kernel.angle_counts(n)[0] for n in np.flatnonzero(offered).tolist()}
    return Survey(
        clipped_rms(misfit_rad) if len(misfit_rad) else 0.0,
        len(misfit_rad) / max(posed, 1),
        sum(used.values()) / max(offered.sum(), 1),
        {station: count / offered[station] for station, count in used.items()},
        kernel.sensor_counts(),
    )


def _check_generation(recording: Recording, events: Events) -> None:
    config, events = recording.config, events[:_TRIAL_EVENTS]
    other = replace(recording, config=replace(config, generation=3 - config.generation))
    own, rival = _survey(recording, events), _survey(other, events)
    if rival.agreement > own.agreement + 0.4 or rival.acceptance > own.acceptance + 0.5:
        raise wrong_generation(recording.log.path, config)
    if not own.acceptance and generation_by_rate(recording.frames) == 3 - config.generation:
        raise wrong_generation(recording.log.path, config)
