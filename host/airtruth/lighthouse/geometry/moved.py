"""Whether the configured poses still fit a log, and if not, which station has moved.

Each station in turn is freed to fit the rest. Among three or more, only the culprit's freedom
helps. Between two, either explains the angles; but a knocked station turns more than it shifts,
while the other would have had to swing across the room and leave gravity askew.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.lighthouse.sources.recording import Recording

from ..arrays import clipped_rms
from . import weights, world
from .bundle import Bundle, Scene
from .samples import Samples, collect

GOOD_RAD = 6e-4  # calibrated stations disagree by a third of this
MOVED_RAD = 6e-3  # and those of a first estimate by the Crazyflie client, by a third of this

_SAMPLES = 200
_BIAS = weights.Bias(5e-4, 1e-4)
_LEEWAY = np.repeat([0.1, 0.5], 3)  # metres, radians
_USUAL_SHIFT_M, _USUAL_LEAN_RAD = 0.01, np.radians(0.7)
_CLEAR_COST = 4.0  # two sigma
_EXPLAINS = 4.0  # a refit explains a misfit if it shrinks it by this factor
_WILD_MEDIANS = 8.0  # a geometry's misfit varies less than this across a room
# What a rough estimate never gets wrong by, though the angles may hardly show it.
_GROSS_RAD = np.radians(5.0)
_MIN_PLACES = 10
_MOUNT_M = 1.0  # a station that turns on its mount shifts by less than this for each radian


@dataclass(frozen=True)
class Suspect:
    station: int
    shift_m: float
    turn_rad: float
    misfit_rad: float  # once it is refitted
    cost: float


@dataclass(frozen=True)
class Check:
    misfit_rad: float  # NaN if two stations are never seen together
    suspects: list[Suspect]  # none if nothing has moved; several if the log cannot tell which
    since_s: float | None = None  # if it moved during the log
    narrow: bool = False  # the log covers too little of the room to show every error


def check_geometry(recording: Recording) -> Check:
    config = recording.config
    samples = collect([recording]).shared()
    if not len(samples):
        return Check(np.nan, [])
    bundle = Bundle(config, samples.thinned(_SAMPLES))
    scene = bundle.place_decks(*world.pose_arrays(config))
    if (after := _after_a_jump(_misfits_rad(bundle, scene))) is not None:
        later = Bundle(config, bundle.samples.keeping(after[bundle.samples.sample]))
        check = _check(recording, later)
        # Bad sweeps that last to the end are a jump too, but no pose of a station explains them.
        if check.suspects and check.suspects[0].misfit_rad < check.misfit_rad / _EXPLAINS:
            return replace(check, since_s=float(later.samples.time_s[0]))
    return _check(recording, bundle)


def _check(recording: Recording, bundle: Bundle) -> Check:
    scene = bundle.place_decks(*world.pose_arrays(recording.config))
    misfits_rad = _misfits_rad(bundle, scene)
    misfit_rad = _usual_rad(misfits_rad)
    odd = _unlike_on_board(recording, bundle, scene)
    suspects = [_refit(bundle, scene, station) for station in bundle.stations]
    suspects = [replace(s, cost=s.cost - 2 * _CLEAR_COST * (s.station == odd)) for s in suspects]
    suspects.sort(key=lambda suspect: suspect.cost)
    best = suspects[0]
    places = float(np.sum(1 / weights.crowding(bundle.samples, scene))) / len(bundle.stations)
    explained = misfit_rad > 2 * GOOD_RAD and best.misfit_rad < misfit_rad / _EXPLAINS
    only_turned = places > _MIN_PLACES and best.shift_m < best.turn_rad * _MOUNT_M
    # A moved station spoils every sample; reflections and stale sweeps only some.
    throughout = misfit_rad > MOVED_RAD and np.median(misfits_rad) > MOVED_RAD / 2
    if not (
        throughout
        or (
            best.turn_rad > _GROSS_RAD and places > _MIN_PLACES and best.misfit_rad < misfit_rad / 2
        )
        or (explained and (only_turned or len(bundle.stations) > 2))
    ):
        return Check(misfit_rad, [], narrow=places <= _MIN_PLACES)
    return Check(misfit_rad, [s for s in suspects if s.cost < best.cost + _CLEAR_COST])


def _usual_rad(misfits_rad: Floats) -> float:
    """Their RMS without the wild ones, which may be up to half."""
    return clipped_rms(
        misfits_rad[misfits_rad <= _WILD_MEDIANS * np.median(misfits_rad) + GOOD_RAD]
    )


def _misfits_rad(bundle: Bundle, scene: Scene) -> Floats:
    """For each sample, the size of its angles' errors beyond noise, as far as they show."""
    samples = bundle.samples
    squares = np.nan_to_num(bundle.residuals(scene)[..., 0] ** 2, nan=1.0).sum(axis=1)
    spare = 2 * np.bincount(samples.sample) - 3
    noise2 = np.bincount(samples.sample, samples.mean_noise_rad() ** 2) / np.bincount(
        samples.sample
    )
    return np.sqrt(np.maximum(np.bincount(samples.sample, squares) / spare - noise2, 0))


def _after_a_jump(misfits_rad: Floats) -> Flags | None:
    """The samples after a step up in the misfit, which motion alone would not make."""
    reach = 5
    for first in range(reach, len(misfits_rad) - reach + 1):
        before, after = misfits_rad[:first], misfits_rad[first:]
        floor_rad = max(4 * np.quantile(before, 0.9), MOVED_RAD)
        if after[:reach].min() > floor_rad and np.median(after) > floor_rad:
            return np.arange(len(misfits_rad)) >= first
    return None


def _refit(bundle: Bundle, scene: Scene, station: int) -> Suspect:
    samples = bundle.samples
    own = np.array(bundle.stations) == station
    rough = bundle.solve(
        scene, weights.independent(samples, weights.ROUGH), 15, np.outer(own, 10 * _LEEWAY), scene
    )
    start = bundle.place_decks(rough.state.origins_m, rough.state.rotations)
    sigmas = weights.correlated(samples, start, _BIAS)
    best = bundle.solve(start, sigmas, 15, np.outer(own, _LEEWAY), scene)
    shift_m, turn_rad = np.linalg.norm(bundle.changes(scene, best.state)[own].reshape(2, 3), axis=1)
    cost = best.cost - (shift_m / _LEEWAY[0]) ** 2 + _surprise(shift_m, _USUAL_SHIFT_M, 3)
    cost += _surprise(_lean_rad(samples, best.state), _USUAL_LEAN_RAD, 3)
    return Suspect(station, shift_m, turn_rad, _usual_rad(_misfits_rad(bundle, best.state)), cost)


def _surprise(size: float, usual: float, dimensions: int) -> float:
    """A cost that grows slowly, since a rough configuration has errors of its own in every term."""
    return dimensions * math.log1p((size / usual) ** 2)


def _lean_rad(samples: Samples, scene: Scene) -> float:
    up = world.gravity_m_s2(samples, scene)
    return 0.0 if up is None else math.atan2(math.hypot(*up[:2]), up[2])


def _unlike_on_board(recording: Recording, bundle: Bundle, scene: Scene) -> int | None:
    """The one station, if there is one, that the vehicle's own position does not fit."""
    on_board, samples = recording.log.on_board, bundle.samples
    on_board = on_board[np.isfinite(on_board).all(axis=1)]
    if not len(on_board):
        return None
    decks_m = [np.interp(samples.time_s, on_board[:, 0], axis) for axis in on_board.T[1:]]
    claimed = replace(scene, positions_m=np.column_stack(decks_m))
    misses_rad = np.linalg.norm(bundle.residuals(claimed)[..., 0], axis=1)
    ranked = sorted(
        (float(np.median(misses_rad[samples.station == n])), n) for n in bundle.stations
    )
    return ranked[-1][1] if ranked[-1][0] > 3 * ranked[-2][0] else None
