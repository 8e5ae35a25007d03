"""Labels the spots of every frame, from a rig that is only roughly known."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.calibration.batch import State
from airtruth.attitude.calibration.coverage import differs
from airtruth.attitude.calibration.fit import RigFit
from airtruth.attitude.calibration.parameters import PIVOT, Geometry, Parameters
from airtruth.attitude.calibration.projection import pixels
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.statuses import OK
from airtruth.rotations import to_rotation
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rig import MIN_LEDS, FixedLeds, RigModel, TrackerSettings

from .bootstrap import Bootstrap, bootstrap, guess_poses, px_per_m, rough_tolerance
from .matching import NONE, match, matched, padded, unmatched
from .poses import Poses, Tolerance, leaning_the_other_way, ranks, settle

# The bootstrap takes about this many spots, in this many frames.
SEED_SPOTS, SEED_FRAMES = 420, (16, 48)
# The kernel's limit.
MAX_SPOTS = 256
TILT_MARGIN_DEG = 20.0
# Refused frames are searched again, slowly, if they are more than this share; at most this many.
FEW_REFUSED, MOST_RELABELLED = 0.03, 150


@dataclass(frozen=True)
class Labels:
    frames: Array  # the indices of the frames that were identified
    attitudes: Array
    spots_px: Array  # (frames, leds). Near misses count, so that a fault can show in them.
    spare_px: Array  # each frame's other spots
    statuses: Array  # the tracker's word on every frame, identified or not

    @property
    def tally(self) -> Counter[str]:
        return Counter(self.statuses.tolist())

    def describe(self) -> str:
        return ", ".join(f"{count} {status}" for status, count in self.tally.most_common())


def label(rig: Rig, frames: Sequence[Array], noise_px: float = 0.0) -> Labels:
    """For a rig that is good to about a pixel. Each frame is identified on its own."""
    model = rig.model()
    tracker = KernelTracker(
        model.replace(
            camera=model.camera.replace(readout_s=0.0),
            fixed=FixedLeds(),
            tracker=TrackerSettings(min(max(2.0, 6 * noise_px), 20.0), correct_drift=False),
            max_tilt_deg=min(rig.max_tilt_deg + TILT_MARGIN_DEG, 180.0),
        )
    )
    statuses, wxyz = [], []
    for xy_px in frames:
        tracker.reset()
        fix = tracker.process_spots(xy_px)
        statuses.append(fix.status)
        if fix.status == OK:
            wxyz.append(fix.quaternion)
    found = np.flatnonzero(np.array(statuses) == OK)
    geometry = _geometry(model)
    if not wxyz:
        nothing = np.empty((0, len(geometry.leds_m)), complex)
        return Labels(found, np.empty((0, 3, 3)), nothing, nothing, np.array(statuses))
    attitudes = to_rotation(np.array(wxyz)).as_matrix()
    spots_px = padded([frames[i] for i in found.tolist()])
    indices = match(pixels(geometry, attitudes), spots_px, near_miss_px(geometry))
    return Labels(
        found,
        attitudes,
        matched(spots_px, indices),
        unmatched(spots_px, indices),
        np.array(statuses),
    )


def with_refused(labels: Labels, fit: RigFit, frames: Sequence[Array]) -> Labels:
    """Adds frames that fit only with the pivot elsewhere: they show what moved, or a shutter.

    `fit` is of `labels`, and gives their attitudes.
    """
    labels = replace(labels, attitudes=fit.state.attitudes)
    refused = np.flatnonzero(np.isin(labels.statuses, ("displaced", "unmatched")))
    if len(refused) <= FEW_REFUSED * len(frames):
        return labels
    refused = refused[:: 1 + len(refused) // MOST_RELABELLED]
    spots_px = padded([frames[i] for i in refused.tolist()])
    poses, labelled_px = locate(fit.parameters, fit.geometry, spots_px)
    spots_px = spots_px[poses.frame]
    spare_px = np.where((spots_px[..., None] == labelled_px[:, None]).any(axis=2), np.nan, spots_px)
    width = max(spare_px.shape[1], labels.spare_px.shape[1])
    spares_px = [
        np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values=np.nan)
        for part in (labels.spare_px, spare_px)
    ]
    found = np.append(labels.frames, refused[poses.frame])
    statuses, order = labels.statuses.copy(), np.argsort(found)
    statuses[found] = OK
    return Labels(
        found[order],
        np.concatenate([labels.attitudes, poses.attitudes])[order],
        np.concatenate([labels.spots_px, labelled_px])[order],
        np.concatenate(spares_px)[order],
        statuses,
    )


def label_with_moved_pivot(rig: Rig, frames: Sequence[Array]) -> tuple[Rig, Labels]:
    """For a calibrated rig whose pivot alone is off, by up to about 10 cm.

    Returns the rig with a pivot good enough for tracking, and the labels.
    """
    parameters = Parameters(rig)
    chosen = choose_seeds(frames, len(parameters.leds))
    if len(chosen):
        poses = locate(parameters, parameters.nominal, padded([frames[i] for i in chosen]))[0]
        x = np.zeros(parameters.count)
        if len(poses.frame):
            x[PIVOT] = np.median(poses.shifts_m, axis=0)
        rig = replace(parameters.rig(x), calibration=rig.calibration, level=rig.level)
    return rig, label(rig, frames)


def locate(parameters: Parameters, geometry: Geometry, spots_px: Array) -> tuple[Poses, Array]:
    """Each row's best pose with the pivot free, and its labelled spots, where most LEDs fit."""
    rough = rough_tolerance(parameters)
    poses = guess_poses(parameters, geometry, spots_px, rough)[0]
    if not len(poses.frame):
        return poses, np.empty((0, len(geometry.leds_m)), complex)
    poses = Poses.join([poses, leaning_the_other_way(geometry, poses)])
    for share in (0.5, 0.2, 0.08):
        tolerance = Tolerance(share * rough.spot_px, rough.pivot_m)
        poses, scores = settle(geometry, poses, spots_px, tolerance, 2)
    poses = poses.take(ranks(poses.frame, scores) == 0)
    own_px, predicted_px = spots_px[poses.frame], poses.pixels(geometry)
    close = np.sum(match(predicted_px, own_px, 3 * tolerance.spot_px) != NONE, axis=1)
    good = close >= max(MIN_LEDS, 0.5 * len(geometry.leds_m))
    labelled_px = matched(own_px, match(predicted_px, own_px, near_miss_px(geometry)))
    return poses.take(good), labelled_px[good]


def near_miss_px(geometry: Geometry) -> float:
    radius_m = np.sqrt(geometry.leds_m.var(axis=0).sum())
    return float(max(0.05 * radius_m * px_per_m(geometry), 4.0))


def choose_seeds(frames: Sequence[Array], leds: int, attempt: int = 0) -> Array:
    """Indices spread over the motion, of frames with about as many spots as there are LEDs."""
    counts = np.array([len(frame) for frame in frames], int)
    usable = np.flatnonzero((counts >= MIN_LEDS) & (counts <= MAX_SPOTS))
    wanted = int(np.clip(SEED_SPOTS // leds, *SEED_FRAMES)) * (1 + min(attempt, 1))
    if len(usable) <= wanted:
        return usable
    # A long rest counts as one frame.
    for looks in (4 * wanted, 2000):
        moving = [usable[0]]
        for index in usable[:: 1 + len(usable) // looks]:
            if differs(frames[index], frames[moving[-1]]):
                moving.append(index)
        if len(moving) >= 2 * wanted:
            break
    pool = np.array(moving) if len(moving) >= wanted else np.union1d(moving, usable[:wanted])
    jitter = np.random.default_rng(attempt).uniform(0, 1 + 2 * attempt, len(frames))
    oddness = np.abs(counts - leds) + jitter
    return np.array([part[oddness[part].argmin()] for part in np.array_split(pool, wanted)])


def seed(
    parameters: Parameters, frames: Sequence[Array], attempt: int = 0, x: Array | None = None
) -> Bootstrap | None:
    chosen = choose_seeds(frames, len(parameters.leds), attempt)
    return bootstrap(parameters, padded([frames[i] for i in chosen]), x) if len(chosen) else None


def renamed(labels: Labels, sources: Array, turn: Array, x: Array) -> tuple[Array, State]:
    """The labelled spots and a first state, with LED i of the file being the present sources[i]."""
    spots_px = np.where(sources == NONE, np.nan, labels.spots_px[:, sources])
    x = np.where(np.arange(len(x)) < PIVOT.stop, x, 0.0)
    return spots_px, State(x, labels.attitudes @ turn.T)


def _geometry(model: RigModel) -> Geometry:
    return Geometry(
        model.camera, np.array(model.pivot_in_camera_m), np.array(model.leds_from_pivot_m)
    )
