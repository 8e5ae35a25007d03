"""A configuration against a log: what is left of the angles, and the error against the truth."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from airtruth.arrays import Floats, rms
from airtruth.files.console import warn
from airtruth.lighthouse.arrays import TRIG
from airtruth.lighthouse.config import Config
from airtruth.lighthouse.geometry.moved import GOOD_RAD, Check, check_geometry
from airtruth.lighthouse.sources.frames import sensor_advice
from airtruth.lighthouse.sources.log import Log
from airtruth.lighthouse.sources.recording import Recording
from airtruth_kernels.lighthouse import OK, SEARCHING, STATUS_WORDS, Rows
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.factory import raw_angle
from airtruth_models.lighthouse.sweep import sensor_in_world, to_station
from airtruth_models.rotation import normalize

from . import truth
from .capture import Capture
from .filtering import Tracking

_STRAY_SIGMAS = 7.0


@dataclass(frozen=True)
class Residuals:
    """Measured less predicted, for one sweep of one station."""

    station: int
    sweep: int
    time_s: Floats
    values_rad: Floats

    def figures(self) -> dict[str, Any]:
        values_rad = self.values_rad
        usual = np.abs(values_rad) <= _STRAY_SIGMAS * np.quantile(np.abs(values_rad), 0.9)
        return {
            "station": self.station,
            "sweep": self.sweep,
            "angles": len(values_rad),
            "strays": int((~usual).sum()),
            "mean_rad": float(values_rad[usual].mean()),
            "rms_rad": rms(values_rad[usual]),
        }


@dataclass(frozen=True)
class Evaluation:
    recording: Recording
    rows: Rows  # smoothed
    residuals: list[Residuals]
    check: Check
    scores: dict[str, truth.Score]

    @property
    def passed(self) -> bool:
        return not self.check.suspects and self.check.misfit_rad < GOOD_RAD

    def verdict(self) -> str:
        check = self.check
        if math.isnan(check.misfit_rad):
            return "The poses cannot be checked: the log never sees two stations at once."
        misfit = f"disagree by {check.misfit_rad * 1e3:.2f} mrad"
        if not check.suspects:
            if self.passed:
                fit = f"The poses fit this log: the stations {misfit}."
                wider = "A log that covers more of the room would show more."
                return f"{fit} {wider}" if check.narrow else fit
            return f"The poses are rough: the stations {misfit}. Run airtruth lighthouse calibrate."
        best = check.suspects[0]
        since = "" if check.since_s is None else f" at about {check.since_s:.1f} s"
        who = " or station ".join(str(n) for n in sorted(s.station for s in check.suspects))
        doubt = ", and this log cannot tell which" if len(check.suspects) > 1 else ""
        others = ", and perhaps others" if best.misfit_rad > check.misfit_rad / 2 else ""
        return (
            f"Station {who} has moved{since}, by about {math.degrees(best.turn_rad):.1f}° and "
            f"{best.shift_m:.2f} m{doubt}{others}: the stations {misfit}. "
            "Run airtruth lighthouse calibrate."
        )

    def record(self) -> dict[str, Any]:
        """What --json prints."""
        counts = np.bincount(self.rows["status"], minlength=len(STATUS_WORDS)).tolist()
        misfit_rad = self.check.misfit_rad
        return {
            "verdict": self.verdict(),
            "passed": self.passed,
            "misfit_rad": None if math.isnan(misfit_rad) else misfit_rad,
            "moved_stations": sorted(suspect.station for suspect in self.check.suspects),
            "repeated_frames": len(self.recording.log.repeats_s),
            "rows": dict(zip(STATUS_WORDS, counts, strict=True)),
            "residuals": [residuals.figures() for residuals in self.residuals],
            "truth": {
                name: {"samples": len(score.time_s), "attitude_rms_rad": score.attitude_rms_rad()}
                | {f"{figure}_m": mm / 1e3 for figure, mm in score.millimetres().items()}
                for name, score in self.scores.items()
            },
        }


def evaluate(log: Log, config: Config, capture: Capture | None) -> Evaluation:
    tracking = Tracking(log, config)
    recording, rows = tracking.recording, np.concatenate(list(tracking.rows(smooth=True)))
    for advice in sensor_advice(*tracking.survey.sensor_counts):
        warn(advice)
    scores = _scores(tracking, rows, capture) if capture else {}
    return Evaluation(
        recording, rows, _residuals(recording, rows), check_geometry(recording), scores
    )


def _scores(tracking: Tracking, smoothed: Rows, capture: Capture) -> dict[str, truth.Score]:
    """The authors' scores, in which every row with a pose counts; and those of the ok rows."""
    log, rate = tracking.recording.log, tracking.recording.clock_rate
    marked_s = span_s = truth.span_by_markers(log, capture)
    if span_s is None:
        path_m = _at(smoothed["time_s"], smoothed, "position_m", only_seen=True).T
        span_s = truth.span_by_path(capture, smoothed["time_s"], path_m, rate)
    score = partial(truth.score, capture, span_s, finely=marked_s is None)
    estimates = {"filter": np.concatenate(list(tracking.rows())), "smoother": smoothed}
    time_s, scores = truth.scored_times(log, smoothed["time_s"]), {}
    for name, rows in estimates.items():
        scores[name] = score(
            time_s, *(_at(time_s, rows, f).T for f in ("position_m", "quaternion"))
        )
    if np.isfinite(log.on_board[:, 1:]).any():
        on_board = log.on_board[np.isin(log.on_board[:, 0], time_s)]
        scores["on_board"] = score(on_board[:, 0], on_board[:, 1:])
    for name, rows in estimates.items():
        ok = rows[rows["status"] == OK]
        with suppress(AirtruthError):  # too few rows are ok
            scores[f"{name}_ok"] = score(ok["time_s"], ok["position_m"], ok["quaternion"])
    return scores


def _at(time_s: Floats, rows: Rows, field: str, only_seen: bool = False) -> Floats:
    """(component, time), NaN where there is no pose."""
    known = (
        (rows["stations"] > 0) | (rows["status"] == OK)
        if only_seen
        else rows["status"] != SEARCHING
    )
    values = np.where(known, rows[field].T, np.nan)
    return np.array([np.interp(time_s, rows["time_s"], part, np.nan, np.nan) for part in values])


def _residuals(recording: Recording, rows: Rows) -> list[Residuals]:
    system, frames, found = recording.config.system(), recording.frames, []
    for number in frames.stations():
        station, own = system.stations[number], frames.station == number
        for sweep in (0, 1):
            time_s = recording.time_s[own, sweep]
            position_m = _at(time_s, rows, "position_m", only_seen=True)
            q = normalize(_at(time_s, rows, "quaternion"))
            sensors_m = [sensor_in_world(position_m, q, s, system.sensors_m) for s in range(4)]
            points_m = [to_station(station, sensor_m) for sensor_m in sensors_m]
            terms = station.factory[sweep]
            predicted = [raw_angle(system.generation, sweep, terms, p, TRIG) for p in points_m]
            values_rad = frames.raw_rad[own, sweep] - np.array(predicted).T
            frame, sensor = np.nonzero(np.isfinite(values_rad))
            if len(frame):
                found.append(Residuals(number, sweep, time_s[frame], values_rad[frame, sensor]))
    return found
