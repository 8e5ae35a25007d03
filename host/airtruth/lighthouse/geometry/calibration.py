"""From recordings and one measured distance to station poses, or to a reason why not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Floats, rms
from airtruth.files.console import warn
from airtruth.least_squares import robust_sigma
from airtruth.lighthouse.sources.recording import Recording, interpret, wrong_generation
from airtruth.rotations import nearest_rotation
from airtruth_models.errors import AirtruthError

from ..config import Config, Pose
from . import world
from .bundle import Bundle, Scene
from .first_guess import deck_poses
from .fit import GeometryFit, fit_geometry, shared_samples
from .samples import Samples, is_resting
from .weights import CELL_M

MIN_PLACES = 4
MIN_BREADTH_M = 0.05  # the samples' standard deviation across their main direction
MAX_MISFIT_RAD = 1.5e-3
MAX_SIGMA_RAD = np.radians(1.5)
GOOD_SIGMA_M = 0.005
# By how much the measured distance may differ from what the deck's own size implies.
DOUBTFUL_SCALE, IMPOSSIBLE_SCALE = 1.04, 1.25

_DRAWS = 100
_ODD_CONTRAST_RAD = 4e-4  # four times that of real optics: the other generation is worth a try
_MOVE_WIDELY = "Add a log in which the deck moves widely, high and low, in view of the stations."


@dataclass(frozen=True)
class Distance:
    """Between two stations by id, or between two resting logs by their place in the list."""

    between_stations: bool
    ends: tuple[int, int]
    metres: float


@dataclass(frozen=True)
class StationReport:
    views: int
    sigma_m: float  # of the origin, relative to where the deck went
    sigma_rad: float
    residuals_rad: tuple[float, ...]  # by sweep


@dataclass(frozen=True)
class Calibration:
    config: Config
    frame: str  # how the world frame is fixed, in words
    stations: dict[int, StationReport]
    sigma_m: float  # what the geometry's error adds to a position, where the deck went
    deck_scale: float  # the measured distance over the one that the deck's size implies
    samples: Samples
    positions_m: Floats


def solve_geometry(
    recordings: Sequence[Recording], distance: Distance, keep_frame: bool
) -> Calibration:
    config = recordings[0].config
    names = [str(recording.log.path) for recording in recordings]
    fit = _checked_fit(recordings, distance, names)
    samples, scale = fit.samples, _scale(fit.samples, fit.scene, distance)
    sigma_m, sigmas = _uncertainty(fit, distance)
    worst = max(sigmas, key=lambda station: sigmas[station][1])
    if not sigmas[worst][1] < MAX_SIGMA_RAD:
        raise AirtruthError(
            f"The geometry cannot be fixed: the logs leave station {worst} uncertain by "
            f"{np.degrees(sigmas[worst][1]):.2g}° and {sigmas[worst][0]:.2g} m. {_MOVE_WIDELY}"
        )
    _check_scale(distance, scale)
    if sigma_m > GOOD_SIGMA_M:
        warn(f"The geometry is weak: it adds {sigma_m * 1e3:.0f} mm to a position. {_MOVE_WIDELY}")

    scene = fit.scene.transformed(np.eye(3), np.zeros(3), scale)
    if keep_frame:
        scene, frame = world.in_frame_of(config, fit.bundle, scene)
    else:
        scene, frame = world.levelled(samples, scene, names)
    residuals_rad, reports = fit.mean_residuals_rad(), {}
    for station in fit.bundle.stations:
        own = residuals_rad[samples.station == station]
        by_sweep = tuple(robust_sigma(column**2) for column in own.T)
        reports[station] = StationReport(len(own), *sigmas[station], by_sweep)
    seen = {station for recording in recordings for station in recording.frames.stations()}
    for station in sorted(seen - set(reports)):
        warn(f"Station {station} is never seen well together with another, and gets no pose.")
    poses = {n: Pose(scene.origins_m[n], scene.rotations[n]) for n in reports}
    new = replace(config, poses=poses)
    return Calibration(new, frame, reports, sigma_m, scale, samples, scene.positions_m)


def _checked_fit(
    recordings: Sequence[Recording], distance: Distance, names: list[str]
) -> GeometryFit:
    config, samples = recordings[0].config, shared_samples(recordings)
    _check_ends(recordings, samples, distance)
    _check_coverage(Bundle(config, samples))
    fit = fit_geometry(config, samples)
    if any(r.timing_in_doubt and not is_resting(r) for r in recordings):
        exact = [r.with_exact_stamps() if r.timing_in_doubt else r for r in recordings]
        rival = fit_geometry(config, shared_samples(exact), fit.scene)
        fit = min(fit, rival, key=GeometryFit.misfit_rad)
    if fit.bias.contrast_rad > _ODD_CONTRAST_RAD or fit.misfit_rad() > MAX_MISFIT_RAD / 3:
        _check_generation(recordings, fit)
    _check_residuals(fit, names)
    return fit


def _check_ends(recordings: Sequence[Recording], samples: Samples, distance: Distance) -> None:
    for end in distance.ends:
        if distance.between_stations:
            if end not in samples.stations():
                raise AirtruthError(
                    f"--station-distance names station {end}, but the logs only place stations "
                    f"{', '.join(map(str, samples.stations()))}. Ids count from 0, as in the file."
                )
        elif not is_resting(recordings[end]):
            raise AirtruthError(
                f"{recordings[end].log.path}: the deck moves in it. --rest-distance needs two "
                "logs in which the deck stays at rest."
            )
        elif end not in samples.log:
            raise AirtruthError(
                f"{recordings[end].log.path}: does not see two stations, so it cannot be one end "
                "of --rest-distance. Measure from another resting log."
            )


def _check_coverage(bundle: Bundle) -> None:
    """By each station's own view of the deck, before any fit can fail for want of data."""
    sight = bundle.directions()
    range_m = np.linalg.norm(deck_poses(bundle)[0], axis=1)
    for station in bundle.stations:
        own = bundle.samples.station == station
        points_m = sight[own] * np.median(range_m[own])
        places = 0
        while len(points_m) and places < MIN_PLACES:
            points_m = points_m[np.linalg.norm(points_m - points_m[0], axis=1) > CELL_M / 2]
            places += 1
        if places < MIN_PLACES:
            raise AirtruthError(
                f"The geometry cannot be fixed: station {station} shares only {places} of the "
                f"{MIN_PLACES} different places that it needs with another station. {_MOVE_WIDELY}"
                + (" Or use --ignore-station." if len(bundle.stations) > 2 else "")
            )


def _check_generation(recordings: Sequence[Recording], fit: GeometryFit) -> None:
    first = recordings[0]
    other = replace(first.config, generation=3 - first.config.generation)
    try:
        rival = fit_geometry(other, shared_samples([interpret(r.log, other) for r in recordings]))
    except AirtruthError:
        return
    if rival.bias.mean_rad < fit.bias.mean_rad / 3:
        raise wrong_generation(first.log.path, first.config)


def _check_residuals(fit: GeometryFit, names: list[str]) -> None:
    samples = fit.samples
    excess_rad = np.abs(fit.mean_residuals_rad()) - 3 * samples.mean_noise_rad()[:, None]
    # A quarter of a log, since a station may have been knocked while it ran.
    found = [
        (float(np.quantile(excess_rad[own].max(axis=1), 0.75)), log, station)
        for log in np.unique(samples.log)
        for station in fit.bundle.stations
        if (own := (samples.log[samples.sample] == log) & (samples.station == station)).any()
    ]
    worst_rad, log, station = max(found)
    if not worst_rad < MAX_MISFIT_RAD:
        which = f"station {station}" if len(fit.bundle.stations) > 2 else "the stations"
        raise AirtruthError(
            f"{names[log]}: no one geometry fits this log and the rest: it misses {which} by "
            f"{worst_rad * 1e3:.2g} mrad. If a station moved, use only the logs made since; "
            "otherwise check the configuration's generation (systemType) and calibs."
        )
    centred_m = fit.scene.positions_m - fit.scene.positions_m.mean(axis=0)
    breadth_m = np.linalg.svd(centred_m, compute_uv=False)[1] / len(centred_m) ** 0.5
    if breadth_m < MIN_BREADTH_M:
        raise AirtruthError(
            f"The geometry cannot be fixed: the deck keeps to one line. {_MOVE_WIDELY}"
        )


def _scale(samples: Samples, scene: Scene, distance: Distance) -> float:
    ends = list(distance.ends)
    if distance.between_stations:
        a, b = scene.origins_m[ends]
    else:
        a, b = scene.positions_m[np.searchsorted(samples.log, ends)]
    return distance.metres / max(float(np.linalg.norm(a - b)), 1e-9)


def _check_scale(distance: Distance, scale: float) -> None:
    problem = (
        f"The distance is given as {distance.metres:g} m, but the deck's own size makes it about "
        f"{distance.metres / scale:.2f} m. Check the figure, its unit, and which two ends it joins."
    )
    if max(scale, 1 / scale) > IMPOSSIBLE_SCALE:
        raise AirtruthError(problem)
    if max(scale, 1 / scale) > DOUBTFUL_SCALE:
        warn(problem)


def _uncertainty(
    fit: GeometryFit, distance: Distance
) -> tuple[float, dict[int, tuple[float, float]]]:
    """Each draw is scaled by the distance, and laid over the fit where the deck went."""
    scene, stations = fit.scene, fit.bundle.stations
    centre_m, scale = scene.positions_m.mean(axis=0), _scale(fit.samples, scene, distance)
    scene = scene.transformed(np.eye(3), centre_m)
    decks_m, origins_m, turns_rad = [], [], []
    for draw in fit.draws(_DRAWS):
        centre_m = draw.positions_m.mean(axis=0)
        rotation = nearest_rotation(scene.positions_m.T @ (draw.positions_m - centre_m))
        draw = draw.transformed(rotation, centre_m, _scale(fit.samples, draw, distance) / scale)
        decks_m.append(rms(np.linalg.norm(draw.positions_m - scene.positions_m, axis=1)))
        origins_m.append(np.linalg.norm(draw.origins_m - scene.origins_m, axis=1))
        turns = draw.rotations @ scene.rotations.swapaxes(1, 2)
        turns_rad.append(Rotation.from_matrix(turns).magnitude())
    sigmas = {n: (rms(np.array(origins_m)[:, n]), rms(np.array(turns_rad)[:, n])) for n in stations}
    return rms(np.array(decks_m)), sigmas
