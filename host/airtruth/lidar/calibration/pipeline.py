"""Self-calibration: planes and mount are found in turn, within a gate that narrows.

Under a rough mount one wall is several, one for each stop and layer. A wide gate takes them as
one, the fit draws them together, and a narrower gate then tells the wall from the cupboard.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Flags, Floats, Integers
from airtruth.lidar.sources.returns import Returns, Sample
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.mount import Mount, from_values, to_values

from .adjustment import Fit, Prior, adjust
from .observability import (
    GIVEN_SIGMA_M,
    GIVEN_SIGMA_RAD,
    choose_free,
    in_units,
    levelling,
    sigmas_of,
)
from .parameters import parameters_of, redundant
from .patches import inflation_of, raised
from .planes import Noise
from .segmentation import Gate, Scene, assign_labels, find_labels, untie_furniture, views_of

# A fit that moves a parameter further than this has not found the rig that the file describes.
MAX_CHANGE_M, MAX_CHANGE_RAD = 0.5, math.radians(10)

_SEARCH_POINTS = 16_000
_SLACK_M, _SLACK_RAD = 0.15, math.radians(2.5)
_SLACK_SCALES = (1.0, 0.6, 0.35, 0.2, 0.1, 0.05)
_FIRST_NOISE = Noise(0.01, 0.0, 0.002)
_MAX_FLOOR_SLOPE_RAD = math.radians(10)
_MIN_FLOOR_SHARE, _SAME_FLOOR_M = 0.1, 0.02
_TRIMMINGS = 3
_REMEDY = (
    "Check the starting parameters and the rover's poses with lidar cloud --preview, and scan a "
    "room with bare walls and floor."
)


@dataclass(frozen=True)
class Calibration:
    given: Mount
    before: Fit  # the same returns and labels under the given mount
    fit: Fit
    free: Flags
    allowed: Flags
    sigmas: Floats
    inflation: float
    returns_seen: int


def calibrate(
    given: Mount, returns: Returns, floor: bool = False, allowed: Flags | None = None
) -> Calibration:
    """`floor` declares the floor to be z = 0. Only `allowed` parameters may change."""
    allowed = np.ones(len(to_values(given)), bool) if allowed is None else allowed
    fit = settle_planes(given, returns, allowed)
    candidates = allowed & ~redundant(given)
    inflation = inflation_of(fit, candidates)
    if floor:
        # First to where the floor puts the mount, so that the choice below is made there.
        declared = fit.with_floors(_floors(fit))
        prior = _prior(given, inflation)
        prior.sigmas[levelling(given)] = math.inf
        fit = adjust(declared, candidates, 6, prior, fit.weighing)[0]
        inflation = inflation_of(fit, candidates)
    free = choose_free(fit, given, allowed, inflation)
    values = np.where(free, to_values(fit.mount), to_values(given))
    held = replace(fit, mount=from_values(given.arm, values.tolist()))
    fit, settled = adjust(held, free, 60, weighing=fit.weighing)
    if not settled:
        raise AirtruthError("The fit does not settle. " + _REMEDY)
    _check_changes(given, fit.mount, floor)
    inflation = inflation_of(fit, free)
    sigmas = sigmas_of(fit, free, candidates, inflation)
    return Calibration(
        given, _under(given, fit), fit, free, allowed, sigmas, inflation, len(returns)
    )


def evaluate_planes(mount: Mount, returns: Returns, floor: bool = False) -> Fit:
    """The planes under `mount` as it is.

    Returns are labelled as a calibration labels them. Otherwise a bad mount would score well, by
    having one wall counted as several.
    """
    fit = settle_planes(mount, returns, np.ones(len(to_values(mount)), bool))
    return _under(mount, fit.with_floors(_floors(fit)) if floor else fit)


def settle_planes(given: Mount, returns: Returns, allowed: Flags) -> Fit:
    """The planes of the returns, under the mount that makes them sharpest."""
    few = Sample(_SEARCH_POINTS * len(np.unique(returns.frame)), [returns]).returns()
    mount, noise, views = given, _FIRST_NOISE, views_of(few)
    for scale in (*_SLACK_SCALES, 0.0):
        scene = Scene.of(mount, few, rough=scale > 0.5)
        gate = Gate(noise, scale * _SLACK_M, scale * _SLACK_RAD)
        labels = _some(find_labels(scene, gate))
        fit = Fit.start(mount, few, _some(untie_furniture(scene, labels, views, gate)))
        fit = _tethered(fit, given, allowed)
        mount, noise = fit.mount, fit.noise
    found = Fit.start(mount, few, labels)
    scene, gate = Scene.of(mount, returns, rough=False), Gate(noise)
    labels = _some(assign_labels(scene, found.planes, found.frames, gate))
    labels = _some(untie_furniture(scene, labels, views_of(returns), gate))
    free = allowed & ~redundant(given)
    prior = _prior(given, inflation_of(fit, free))
    whole = adjust(Fit.start(mount, returns, labels), free, 2, prior)[0]
    # Judged afresh each time, since a door drags its wall along and so casts doubt on good tiles.
    for _ in range(_TRIMMINGS):
        fit, kept = whole.without(raised(whole))
        fit = adjust(fit, free, 2, prior)[0]
        whole = replace(whole, mount=fit.mount, planes=whole.planes.updated(kept, fit.planes))
    return fit


def _tethered(fit: Fit, given: Mount, allowed: Flags) -> Fit:
    """Labels may still be wrong, so the worse the misfit, the more the given values count."""
    free = allowed & ~redundant(given)
    for _ in range(2):
        fit, settled = adjust(fit, free, 2, _prior(given, inflation_of(fit, free)))
        if settled:
            break
    return fit


def _prior(given: Mount, inflation: float) -> Prior:
    sigmas = in_units(given, GIVEN_SIGMA_M, GIVEN_SIGMA_RAD) / inflation
    return Prior(np.array(to_values(given)), sigmas)


def _under(mount: Mount, fit: Fit) -> Fit:
    """With the planes that fit best under another mount, but for a declared floor."""
    return Fit.start(mount, fit.returns, fit.labels).with_floors(fit.floors)


def _some(labels: Integers) -> Integers:
    if labels.max() < 0:
        raise AirtruthError("No plane was found in the scans. " + _REMEDY)
    return labels


def _floors(fit: Fit) -> Flags:
    """In each frame, the lowest large plane that faces up."""
    counts, frames = np.bincount(fit.labels), fit.frames
    level = fit.planes.normals[2] > math.cos(_MAX_FLOOR_SLOPE_RAD)
    floors = np.zeros(len(counts), bool)
    for frame in np.unique(frames[level]):
        own = level & (frames == frame)
        largest = (counts * own).argmax()
        large = np.flatnonzero(own & (counts >= _MIN_FLOOR_SHARE * counts[largest]))
        heights_m = fit.planes.normals[:, largest] @ fit.planes.centers_m[:, large]
        lowest = large[heights_m < heights_m.min() + _SAME_FLOOR_M]
        floors[lowest[counts[lowest].argmax()]] = True
    if not floors.any():
        raise AirtruthError(
            "--floor is given, but no level plane was found below the scanner. Tilt further down, "
            "check pitch_rad and roll_rad, or leave the option out."
        )
    return floors


def _check_changes(given: Mount, fitted: Mount, floor: bool) -> None:
    changes = np.subtract(to_values(fitted), to_values(given))
    limits = in_units(given, MAX_CHANGE_M, MAX_CHANGE_RAD)
    for parameter, change, limit in zip(parameters_of(given), changes, limits, strict=True):
        # A declared floor gives the height outright, from any start.
        if not abs(change) <= limit and not (floor and parameter.name == "lo_m[2]"):
            raise AirtruthError(
                f"The fit moves {parameter.name} by {change:.3g}, too far to be trusted. {_REMEDY}"
            )
