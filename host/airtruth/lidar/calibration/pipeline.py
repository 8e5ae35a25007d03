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
from airtruth_models.lidar.mount import Mount

from .adjustment import PlaneFit, adjust
from .observability import GIVEN_SIGMAS, choose_free, levelling, sigmas_of
from .parameters import Sizes, mount_of, parameters_of, redundant, values_of
from .patches import inflation_of, raised
from .planes import Noise
from .segmentation import Gate, Scene, assign_labels, find_labels, untie_furniture
from .stops import Stops, with_stops
from .validation import left_out_costs

# A fit that moves a parameter further than this has not found the rig that the file describes.
MAX_CHANGES = Sizes(m=0.5, rad=math.radians(10), gain=0.2, s=0.5)

_SEARCH_POINTS = 16_000
# The first gate: three times GIVEN_SIGMAS in place, and the sum of two such errors in angle.
_SLACK_M, _SLACK_RAD = 0.15, math.radians(2.5)
_SLACK_SCALES, _ROUGH_SCALE = (1.0, 0.6, 0.35, 0.2, 0.1, 0.05), 0.5
_FIRST_NOISE = Noise(0.01, 0.0, 0.002)
_MAX_FLOOR_SLOPE_RAD = math.radians(10)
_MIN_FLOOR_SHARE, _SAME_FLOOR_M = 0.1, 0.02
_TRIMMINGS = 3
# The fit weighs the poses by their likeliest sigmas, but its own sigmas allow for worse ones. With
# six stops, this makes an error of 3 sigma as rare as a Gaussian's.
_POSE_CONFIDENCE = 0.9
_REMEDY = (
    "Check the starting parameters and the rover's poses with lidar cloud --preview, and scan a "
    "room with bare walls and floor."
)


@dataclass(frozen=True)
class Solution:
    given: Mount
    fit: PlaneFit
    # The same returns and labels with planes fitted without weights, as anyone would measure them.
    before: PlaneFit  # under the given mount and the recorded poses
    after: PlaneFit
    free: Flags
    allowed: Flags
    rejected: Flags  # fitted, but no better for the returns that were left out
    sigmas: Floats
    inflation: float
    returns_seen: int


def solve(
    given: Mount, returns: Returns, floor: bool = False, allowed: Flags | None = None
) -> Solution:
    """`floor` declares the floor to be z = 0. Only `allowed` parameters may change."""
    allowed = np.ones(len(values_of(given)), bool) if allowed is None else allowed
    fit = settle_planes(given, returns, allowed)
    candidates = allowed & ~redundant(given, fit.returns)
    inflation, sigmas = inflation_of(fit, candidates), GIVEN_SIGMAS.of(given)
    if floor:
        # First to where the floor puts the mount, so that the choice below is made there.
        declared = fit.with_floors(_floors(fit))
        sigmas[levelling(given)] = math.inf
        fit = adjust(declared, candidates, 4, inflation, (given, sigmas), fit.weighing)[0]
    fit = adjust(
        _with_pose_sigmas(fit, candidates, inflation, 0.5),
        candidates,
        2,
        inflation,
        (given, sigmas),
    )[0]
    inflation = inflation_of(fit, candidates)
    free = choose_free(fit, given, allowed, inflation)
    fit = _with_others_held(fit, given, free, inflation)
    _check_changes(given, fit.mount, floor)
    rejected = np.zeros_like(free)
    if free.any():
        as_given, as_fitted = left_out_costs(fit, given, free, inflation)
        if as_given <= as_fitted:
            free, rejected = rejected, free
            fit = _with_others_held(fit, given, free, inflation)
    inflation = inflation_of(fit, candidates)
    fit = _with_pose_sigmas(fit, candidates, inflation, _POSE_CONFIDENCE)
    sigmas = sigmas_of(fit, free, candidates, inflation)
    before = _as_recorded(given, fit)
    after = PlaneFit.start(fit.mount, fit.stops, fit.returns, fit.labels).with_floors(fit.floors)
    return Solution(
        given, fit, before, after, free, allowed, rejected, sigmas, inflation, len(returns)
    )


def evaluate_planes(mount: Mount, returns: Returns, floor: bool = False) -> PlaneFit:
    """The planes under `mount` and the recorded poses, as they are.

    Returns are labelled as a calibration labels them. Otherwise a bad mount would score well, by
    having one wall counted as several.
    """
    fit = settle_planes(mount, returns, np.ones(len(values_of(mount)), bool))
    return _as_recorded(mount, fit.with_floors(_floors(fit)) if floor else fit)


def settle_planes(given: Mount, returns: Returns, allowed: Flags) -> PlaneFit:
    """The planes of the returns, under the mount and the stops that make them sharpest."""
    returns = with_stops(returns)
    free, near = allowed & ~redundant(given, returns), (given, GIVEN_SIGMAS.of(given))
    few = Sample(_SEARCH_POINTS * len(np.unique(returns.frame)), [returns]).returns()
    mount, stops, noise = given, Stops.as_recorded(returns), _FIRST_NOISE
    for scale in (*_SLACK_SCALES, 0.0):
        scene = Scene.of(mount, stops, few, rough=scale > _ROUGH_SCALE)
        gate = Gate(noise, scale * _SLACK_M, scale * _SLACK_RAD)
        labels = _some(find_labels(scene, gate))
        fit = PlaneFit.start(
            mount, stops, few, _some(untie_furniture(scene, labels, few.stop, gate))
        )
        # Labels may still be wrong, so the worse the misfit, the more the given values count.
        for _ in range(2):
            inflation = inflation_of(fit, free, fitted=False)
            fit, settled = adjust(fit, free, 2, inflation, near)
            if settled:
                break
        mount, stops, noise = fit.mount, fit.stops, fit.noise
    found = PlaneFit.start(mount, stops, few, labels)
    scene, gate = Scene.of(mount, stops, returns, rough=False), Gate(noise)
    labels = _some(assign_labels(scene, found.planes, found.frames, gate))
    labels = _some(untie_furniture(scene, labels, returns.stop, gate))
    inflation = inflation_of(fit, free)
    whole = adjust(PlaneFit.start(mount, stops, returns, labels), free, 2, inflation, near)[0]
    # Judged afresh each time, since a door drags its wall along and so casts doubt on good tiles.
    for _ in range(_TRIMMINGS):
        fit, kept = whole.without(raised(whole))
        fit = adjust(fit, free, 2, inflation, near)[0]
        planes = whole.planes.updated(kept, fit.planes)
        whole = replace(whole, mount=fit.mount, stops=fit.stops, planes=planes)
    return fit


def _with_pose_sigmas(fit: PlaneFit, free: Flags, inflation: float, confidence: float) -> PlaneFit:
    information, gradient = fit.system.of_returns(inflation).reduced()
    # So wide a prior only keeps the undetermined values finite.
    information[np.diag_indices(len(free))] += MAX_CHANGES.of(fit.mount) ** -2
    return replace(fit, stops=fit.stops.resized(information, gradient, free, confidence))


def _with_others_held(fit: PlaneFit, given: Mount, free: Flags, inflation: float) -> PlaneFit:
    mount = mount_of(given.arm, np.where(free, values_of(fit.mount), values_of(given)))
    fit, settled = adjust(replace(fit, mount=mount), free, 60, inflation, weighing=fit.weighing)
    if not settled:
        raise AirtruthError("The fit does not settle. " + _REMEDY)
    return fit


def _as_recorded(mount: Mount, fit: PlaneFit) -> PlaneFit:
    """With the planes that fit best under that mount and the recorded poses, but for a floor."""
    stops = replace(fit.stops, errors=np.zeros_like(fit.stops.errors))
    return PlaneFit.start(mount, stops, fit.returns, fit.labels).with_floors(fit.floors)


def _some(labels: Integers) -> Integers:
    if labels.max() < 0:
        raise AirtruthError("No plane was found in the scans. " + _REMEDY)
    return labels


def _floors(fit: PlaneFit) -> Flags:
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
    changes, limits = values_of(fitted) - values_of(given), MAX_CHANGES.of(given)
    for parameter, change, limit in zip(parameters_of(given), changes, limits, strict=True):
        # A declared floor gives the height outright, from any start.
        if not abs(change) <= limit and not (floor and parameter.name == "lo_m[2]"):
            raise AirtruthError(
                f"The fit moves {parameter.name} by {change:.3g}, too far to be trusted. {_REMEDY}"
            )
