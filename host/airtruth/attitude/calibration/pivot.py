"""Finds the pivot again after the camera has moved, and keeps the rest of a calibrated rig."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig, vector
from airtruth.rotations import from_rotation
from airtruth_device.drift.estimate import Estimator, Evidence, Shift
from airtruth_device.drift.watch import BLOCK_FRAMES, is_alarming
from airtruth_models.rig import MIN_LEDS
from airtruth_models.rotation import ARCSEC_PER_RAD

from . import verdict
from .batch import Batch, State
from .errors import PoorDataError
from .identify.labels import MAX_SPOTS, label_with_moved_pivot
from .methods import OUTLIER_SIGMAS, fit_paper, redundancy, robust_noise_px
from .parameters import PIVOT, Parameters
from .recording import Recording

MAX_SIGMA_M = 4e-6
# A pattern in the residuals that is smaller than this is never held against the rig.
HARMLESS_PX = 0.01
MOST_OUTLIERS = 0.1
# The recording is compared with itself in this many stretches.
STRETCHES = 4


@dataclass(frozen=True)
class MovedPivot:
    rig: Rig
    shift_m: Array  # of the pivot, in C
    sigma_m: float  # sideways
    tilt_arcsec: float  # the error that the old pivot gave
    noise_px: float
    frames: int

    def summary(self) -> str:
        x_um, y_um, z_um = 1e6 * self.shift_m
        return (
            f"Moved the pivot by {x_um:+.1f}, {y_um:+.1f} and {z_um:+.1f} um along the camera's x, "
            f"y and z (sideways sigma {1e6 * self.sigma_m:.1f} um), from {self.frames} frames. "
            f"That removes about {self.tilt_arcsec:.0f} arcsec of tilt error. Spots fit to "
            f"{self.noise_px:.2g} px."
        )

    @property
    def warnings(self) -> list[str]:
        if self.rig.level is None:
            return []
        turn_rad = math.hypot(*self.shift_m[:2]) / math.hypot(*self.rig.pivot_in_camera_m)
        return [
            "the rig keeps its vertical. If the camera turned on its mount, that is now off by "
            f"about {turn_rad * ARCSEC_PER_RAD:.0f} arcsec: run `airtruth level` again."
        ]


def recalibrate_pivot(start: Rig, recording: Recording) -> MovedPivot:
    """Raises PoorDataError unless one new pivot explains the frames."""
    lit = recording.frames
    verdict.check_frames(start, lit)
    with np.errstate(all="ignore"):  # wild guesses overflow on the way to being rejected
        rough, labels = label_with_moved_pivot(start, lit)
    usable = sum(MIN_LEDS <= len(frame) <= MAX_SPOTS for frame in lit)
    if len(labels.frames) < max(verdict.MIN_FRAMES, 0.5 * (usable - labels.tally["ambiguous"])):
        raise _unexplained(f"too few frames match the rig ({labels.describe()})")
    rig, attitudes, spots_px, fitted_px = _fit(rough, labels.attitudes, labels.spots_px)

    # The last micrometres are the drift watch's, which allows for the rig's own errors.
    estimator = Estimator(rig.model())
    wxyz = from_rotation(Rotation.from_matrix(attitudes))
    xy_px = np.stack([spots_px.real, spots_px.imag], axis=-1)
    parts = np.array_split(np.arange(len(wxyz)), max(len(wxyz) // BLOCK_FRAMES, STRETCHES))
    blocks = [estimator.digest_at_once(wxyz[part], xy_px[part]) for part in parts]
    evidence = Evidence.total(blocks)
    _check_steady(estimator, blocks)
    _check_residuals(start, fitted_px, math.sqrt(evidence.misfit_px2 / evidence.freedom))
    drift = estimator.drift(Shift.of(evidence), evidence)
    sigma_m = estimator.spread_m(estimator.corrected(Shift.of(evidence))[1])
    if not sigma_m <= MAX_SIGMA_M:
        raise PoorDataError(
            f"these frames give the pivot only to {1e6 * sigma_m:.1f} um, and "
            f"{1e6 * MAX_SIGMA_M:.0f} um is needed. Record for longer, while you turn the platform "
            "right round and tilt it."
        )
    _check_paper(replace(rig, calibration=start.calibration), attitudes, spots_px, fitted_px)
    pivot_m = np.add(rig.pivot_in_camera_m, drift.shift_m)
    shift_m = pivot_m - start.pivot_in_camera_m
    moved = replace(start, pivot_in_camera_m=vector(pivot_m))
    return MovedPivot(moved, shift_m, sigma_m, evidence.tilt_arcsec(shift_m), fitted_px, len(wxyz))


def _fit(rough: Rig, attitudes: Array, spots_px: Array) -> tuple[Rig, Array, Array, float]:
    """The best pivot, with the attitudes and spots that it rests on, and their residual."""
    parameters = Parameters(rough)
    free = np.zeros(parameters.count, bool)
    free[PIVOT] = True
    state, everything = State(np.zeros(parameters.count), attitudes), Batch(parameters, spots_px)
    for _ in range(3):
        noise_px = robust_noise_px(everything.residuals_px(state))
        state = Batch(parameters, spots_px, noise_px, None, 2.5).solve(state, free, 4, 1e-4).state
    residuals_px = everything.residuals_px(state)
    seen = ~np.isnan(spots_px)
    used = np.abs(residuals_px) < OUTLIER_SIGMAS * max(robust_noise_px(residuals_px), HARMLESS_PX)
    outliers = (seen & ~used).sum(axis=0)
    if outliers.max() > 0.5 * len(seen):
        raise _unexplained(f"{parameters.led_name(int(outliers.argmax()))} is out of place")
    kept = used.sum(axis=1) >= MIN_LEDS
    if outliers.sum() > MOST_OUTLIERS * seen.sum() or kept.sum() < verdict.MIN_FRAMES:
        raise _unexplained(f"{outliers.sum() / seen.sum():.0%} of them are far from their LEDs")

    spots_px = np.where(used, spots_px, complex(np.nan, np.nan))[kept]
    best = Batch(parameters, spots_px).solve(State(state.x, state.attitudes[kept]), free)
    fitted_px = math.sqrt(best.cost / redundancy(used[kept], 3))
    return parameters.rig(best.state.x), best.state.attitudes, spots_px, fitted_px


def _check_steady(estimator: Estimator, blocks: list[Evidence]) -> None:
    edges = [len(blocks) * k // STRETCHES for k in range(STRETCHES + 1)]
    first, *others = (Evidence.total(blocks[a:b]) for a, b in pairwise(edges))
    for other in others:
        change = estimator.drift(Shift.of(other).less(Shift.of(first)), other)
        if is_alarming(change):
            raise PoorDataError(
                f"the camera moved by {1e6 * change.size_m:.0f} um against the pivot during this "
                "recording. Fix the mount, let it settle, and record again."
            )


def _check_residuals(start: Rig, fitted_px: float, freed_px: float) -> None:
    """`freed_px` is what is left when the lens and every LED may change too."""
    record = start.calibration
    before_px = record.noise_px if record else freed_px
    # The paper's method leaves misplaced LEDs in its residual; the refined one leaves only noise.
    share = 1.4 if record and record.method == "paper" else 0.5
    pattern_px = math.sqrt(max(fitted_px**2 - freed_px**2, 0.0))
    if pattern_px > max(share * before_px, 0.4 * freed_px, HARMLESS_PX):
        raise _unexplained(f"they are off by {pattern_px:.2g} px in a way that repeats")
    if fitted_px > min(max(3 * before_px, 5 * HARMLESS_PX), verdict.MAX_NOISE_PX):
        was = f", against {before_px:.2g} px at calibration" if record else ""
        raise _unexplained(f"they fit to {fitted_px:.2g} px{was}")


def _check_paper(rig: Rig, attitudes: Array, spots_px: Array, fitted_px: float) -> None:
    """Misplaced LEDs can mask a change in what the paper's method fits, so fit that again."""
    if rig.calibration is None or rig.calibration.method != "paper":
        return
    parameters = Parameters(rig)
    state = State(np.zeros(parameters.count), attitudes)
    again_px = fit_paper(parameters, spots_px, state, rig.calibration.boards == "coplanar").noise_px
    if fitted_px**2 - again_px**2 > max(0.3 * again_px, HARMLESS_PX) ** 2:
        raise _unexplained(
            f"they fit to {fitted_px:.3g} px, but to {again_px:.3g} px with lens and boards free"
        )


def _unexplained(reason: str) -> PoorDataError:
    return PoorDataError(
        f"a moved pivot does not explain the spots: {reason}. A board or the lens has changed, "
        "something moved during the recording, or the rig was never calibrated. "
        "Run `airtruth calibrate` without --pivot-only."
    )
