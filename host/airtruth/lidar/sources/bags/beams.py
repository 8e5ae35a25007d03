"""Gives each beam of a bag's scans its tilt, at the beam's own time."""

import math
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import tell, warn
from airtruth.files.text import PathLike
from airtruth.lidar.sources.returns import MAX_ANGLE_RAD, MAX_RANGE_M, Returns, gathered
from airtruth.lidar.sources.tilt_motion import unwrapped
from airtruth.lidar.sources.tilt_unit import ONE_TURN_RAD, RadiansCheck
from airtruth_models.errors import AirtruthError

from .storage import Bag
from .tilt_track import TiltTrack
from .topics import BagChoice, Field, choose_scan, choose_tilt

# Two topics whose stamps trail their recording by times this far apart are on two clocks; by the
# second, on clocks so unlike that only the times of recording can tie them.
_ODD_SKEW_S, _OTHER_CLOCK_S = 1.0, 3600.0
# Scans further apart than this many of their own periods come from a unit that stops for each.
_CONTINUOUS_PERIODS = 2.5
_MAX_SCAN_S = 10.0
# The words of angle_deg, AngleDegrees or ANGLE_DEG.
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
_UNIT_WORDS = {"deg": "deg", "degrees": "deg", "rad": "rad", "radians": "rad"}
_MAX_PAN_RAD = math.radians(0.5)
_UNIT_REMEDY = "Give --tilt-unit deg or rad, and --tilt-positive down if a larger angle looks down."


def bag_returns(path: PathLike, choice: BagChoice, layers: int | None) -> Iterator[Returns]:
    """At least one return. Times count from the first scan."""
    if layers not in (None, 1):
        raise AirtruthError(
            f"{path}: a LaserScan has one layer, but the parameters have {layers}. Give one angle "
            "in layer_angles_rad, and one in beta_offsets_rad."
        )
    return gathered(_Beams(Bag(path), choice))


class _Beams:
    """Iterates over the scans, as returns."""

    def __init__(self, bag: Bag, choice: BagChoice) -> None:
        self._bag, self._path = bag, bag.path
        self._scan = choose_scan(bag, choice.scan)
        self._tilt = choose_tilt(bag, choice.tilt, self._scan)
        words = map(str.lower, _WORDS.findall(str(self._tilt)))
        named = [_UNIT_WORDS[w] for w in words if w in _UNIT_WORDS]
        self._unit = choice.tilt_unit or (
            named[-1] if named and not self._tilt.is_radians else None
        )
        self._zero_ns, self._scan_skew_ns = self._first_times_ns(self._scan)
        unit = "in degrees" if self._unit == "deg" else "in radians"
        if not (self._unit or self._tilt.is_radians):
            unit = "taken as radians, since no --tilt-unit is given"
        tell(f"{self._path}: scans from {self._scan}; tilt from {self._tilt}, {unit}.")

    def __iter__(self) -> Iterator[Returns]:
        radians = RadiansCheck(f"{self._path}: {self._tilt}", _UNIT_REMEDY)
        together = self._tilt.topic == self._scan.topic
        beams = untilted = 0
        scans = self._with_own_tilts() if together else self._with_tilts()
        for number, (scan, times_s, tilts_rad) in enumerate(scans):
            known = np.isfinite(tilts_rad)
            beams, untilted = beams + len(known), untilted + int((~known).sum())
            if known.any():
                if not self._unit:
                    radians.add(tilts_rad[known][:1])
                columns = {"time_s": times_s, "tilt_rad": tilts_rad, "scan": number, "frame": 1}
                returns = Returns.of(columns | self._measurements(scan, number))
                yield returns if known.all() else returns[known]
        if untilted == beams:
            raise AirtruthError(
                f"{self._path}: no beam of {self._scan} has a tilt, since {self._tilt} has no "
                "readings around their times. Record both together, with stamps from one clock."
            )
        radians.finish()
        if untilted:
            warn(
                f"{self._path}: {untilted:,} of {beams:,} beams are left out, since they come "
                f"before the first reading of {self._tilt}, after its last or in a gap."
            )

    def _scans(self) -> Iterator[tuple[Any, Any, Floats]]:
        """Each message, its scan, and the times of the beams."""
        for recorded_ns, message in self._bag.messages(self._scan.topic):
            scan, stamp_ns = self._scan.read(message)
            if count := len(scan.ranges):
                if not abs(scan.time_increment) * count < _MAX_SCAN_S:
                    raise AirtruthError(
                        f"{self._path}: {self._scan} has a time_increment of "
                        f"{scan.time_increment:g} s, which cannot be. Correct its driver."
                    )
                start_s = ((stamp_ns or recorded_ns) - self._zero_ns) / 1e9
                yield message, scan, start_s + np.arange(count) * scan.time_increment

    def _with_tilts(self) -> Iterator[tuple[Any, Floats, Floats]]:
        track = TiltTrack(self._readings())
        for _, scan, times_s in self._scans():
            yield scan, times_s, track.at(times_s)

    def _with_own_tilts(self) -> Iterator[tuple[Any, Floats, Floats]]:
        """A message's angle is that of its first beam, and moves on towards the next message's."""
        rows = ((s, t, self._radians(self._tilt.read(m)[0])) for m, s, t in self._scans())
        for (scan, times_s, tilt_rad), following in pairwise(chain(rows, [None])):  # type: ignore[misc]
            rate_rad_s = 0.0
            if following and math.isfinite(tilt_rad + following[2]):
                interval_s = following[1][0] - times_s[0]
                period_s = max(scan.scan_time, np.ptp(times_s))
                if np.ptp(times_s) / 2 < interval_s < _CONTINUOUS_PERIODS * period_s:
                    step_rad = np.diff(unwrapped(np.array([tilt_rad, following[2]])))[0]
                    rate_rad_s = step_rad / interval_s
            yield scan, times_s, tilt_rad + rate_rad_s * (times_s - times_s[0])

    def _readings(self) -> Iterator[tuple[float, float]]:
        skew_ns = self._first_times_ns(self._tilt)[1] - self._scan_skew_ns
        zero_ns = self._zero_ns
        if abs(skew_ns) > _ODD_SKEW_S * 1e9:
            tied = abs(skew_ns) > _OTHER_CLOCK_S * 1e9
            zero_ns += skew_ns if tied else 0
            warn(
                f"{self._path}: by the times of recording, the clocks of {self._scan} and "
                f"{self._tilt} are {abs(skew_ns) / 1e9:,.1f} s apart. "
                + (
                    "They are tied by those times, so let lidar calibrate find the delay left."
                    if tied
                    else "Their stamps are used as they are, so look at the preview."
                )
            )
        pan, first_pan_rad = self._pan_joint(), None
        for recorded_ns, message in self._bag.messages(self._tilt.topic):
            if pan and (pan_rad := pan.read(message)[0]) is not None:
                first_pan_rad = pan_rad if first_pan_rad is None else first_pan_rad
                if abs(pan_rad - first_pan_rad) > _MAX_PAN_RAD:
                    warn(f"{self._path}: {pan} moves, which the cloud does not allow for.")
                    pan = None
            value, stamp_ns = self._tilt.read(message)
            if math.isfinite(tilt_rad := self._radians(value)):
                yield ((stamp_ns or recorded_ns) - zero_ns) / 1e9, tilt_rad

    def _pan_joint(self) -> Field | None:
        """What the other joint of a pan-tilt unit would be called."""
        before, tilt, after = (self._tilt.joint or "").rpartition("tilt")
        return replace(self._tilt, joint=f"{before}pan{after}") if tilt else None

    def _first_times_ns(self, field: Field) -> tuple[int, int]:
        """The first message's stamp, and how far that is ahead of its recording."""
        with closing(self._bag.messages(field.topic)) as messages:
            for recorded_ns, message in messages:
                value, stamp_ns = field.read(message)
                if value is not None:
                    return stamp_ns or recorded_ns, stamp_ns - recorded_ns if stamp_ns else 0
        raise AirtruthError(f"{self._path}: no message holds {field}. Check the topic and field.")

    def _radians(self, value: Any) -> float:
        angle = math.nan if value is None or not math.isfinite(value) else float(value)
        # A home-made field states no unit, and a one-way sweep of degrees looks like a spindle.
        doubted = not self._unit and not self._tilt.is_radians
        if abs(angle) > (ONE_TURN_RAD if doubted else MAX_ANGLE_RAD["tilt"]):
            raise AirtruthError(
                f"{self._path}: {self._tilt} reaches {angle:g}, which is over a turn in radians. "
                + _UNIT_REMEDY
            )
        return math.radians(angle) if self._unit == "deg" else angle

    def _measurements(self, scan: Any, number: int) -> dict[str, Floats]:
        with np.errstate(invalid="ignore"):  # some drivers write a signalling NaN
            ranges_m = scan.ranges.astype(float)
        if scan.range_max > scan.range_min:  # some drivers set neither
            ranges_m[(ranges_m < scan.range_min) & (ranges_m != 0)] = -np.inf
            ranges_m[ranges_m > scan.range_max] = np.inf
        ranges_m[ranges_m > MAX_RANGE_M] = np.inf
        betas_rad = scan.angle_min + np.arange(len(ranges_m)) * scan.angle_increment
        if not abs(betas_rad).max() <= 2 * MAX_ANGLE_RAD["beta"]:
            raise AirtruthError(
                f"{self._path}: scan {number} of {self._scan} has angles from {betas_rad[0]:g} to "
                f"{betas_rad[-1]:g}, which are no radians. Correct its driver."
            )
        return {"range_m": ranges_m, "beta_rad": betas_rad}
