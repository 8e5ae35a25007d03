"""Finds the pivot again after the camera has moved, and keeps the rest of a calibrated rig."""

import math
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig, vector
from airtruth.least_squares import covariance, invert
from airtruth_models.camera import ideal_px
from airtruth_models.rig import MIN_LEDS
from airtruth_models.rotation import ARCSEC_PER_RAD

from . import verdict
from .batch import State
from .errors import PoorDataError
from .fixed import steadied
from .frames import plain_joint, prepared, sample_of
from .identify.bootstrap import px_per_m
from .identify.labels import MAX_SPOTS, label_with_moved_pivot
from .joint import Estimate, Joint, Layout
from .methods import fit_paper
from .parameters import PIVOT, Parameters
from .priors import rough_sigmas
from .projection import pixels
from .recording import Recording
from .residuals import OUTLIER_SIGMAS, redundancy
from .validation import Folds

# About 14 arcsec on the reference rig. A rig whose frames feign a larger shift is allowed that.
MAX_SIGMA_M = 4e-6
# A pattern in the residuals that is smaller than this is never held against the rig.
HARMLESS_PX = 0.01
# Centroids have at least this much bias, which stays for as long as the view does.
LEAST_BIAS_PX = 0.005
MOST_OUTLIERS = 0.1
JUMP_SIGMAS = 5.0


@dataclass(frozen=True)
class MovedPivot:
    rig: Rig
    shift_m: Array  # of the pivot, in C
    sigma_m: float  # sideways
    tilt_arcsec: float  # the error that the old pivot gave
    noise_px: float
    frames: int
    warnings: list[str]

    def summary(self) -> str:
        x_um, y_um, z_um = 1e6 * self.shift_m
        return (
            f"Moved the pivot by {x_um:+.1f}, {y_um:+.1f} and {z_um:+.1f} um along the camera's x, "
            f"y and z (sideways sigma {1e6 * self.sigma_m:.1f} um), from {self.frames} frames. "
            f"That removes about {self.tilt_arcsec:.0f} arcsec of tilt error. Spots fit to "
            f"{self.noise_px:.2g} px."
        )


def recalibrate_pivot(start: Rig, recording: Recording) -> MovedPivot:
    """Raises PoorDataError unless one new pivot explains the frames."""
    verdict.check_frames(start, recording.frames)
    times_s = np.array(recording.times_s)
    frames, anchors = steadied(start, recording.frames, times_s)
    with np.errstate(all="ignore"):  # wild guesses overflow on the way to being rejected
        rough, labels = label_with_moved_pivot(start, frames)
        usable = sum(MIN_LEDS <= len(frame) <= MAX_SPOTS for frame in frames)
        wanted = max(verdict.MIN_FRAMES, 0.5 * (usable - labels.tally["ambiguous"]))
        if len(labels.frames) < wanted:
            raise _unexplained(f"too few frames match the rig ({labels.describe()})")
        joint, state, fitted_px = _fit(
            rough, labels.attitudes, labels.spots_px, times_s[labels.frames]
        )

    layout, parameters = joint.layout, joint.layout.parameters
    columns = np.arange(layout.count) < layout.rig.stop
    columns[-3:] = True  # the jump
    folds = Folds(joint, state, columns)
    freed = np.append(rough_sigmas(parameters, 1e-3), np.zeros(3))
    _check_residuals(start, fitted_px, fitted_px * math.sqrt(folds.best_cost(freed) / folds.cost))
    change_m, sigma_m, jump_m = _with_rig_errors(start, parameters, folds)
    limit_m = max(MAX_SIGMA_M, *start.unmodelled.pivot_m[:2])
    if not sigma_m <= limit_m:
        raise PoorDataError(
            f"these frames give the pivot only to {1e6 * sigma_m:.1f} um, and "
            f"{1e6 * limit_m:.0f} um is needed. Record for longer, while you turn the platform "
            "right round and tilt it."
        )
    _check_paper(start, joint, state, fitted_px)
    if jump_m > max(verdict.HARMLESS_DRIFT_M, 3 * math.hypot(*start.unmodelled.pivot_m[:2])):
        raise PoorDataError(
            f"the camera moved by {1e6 * jump_m:.0f} um against the pivot during this recording. "
            "Fix the mount, let it settle, and record again."
        )

    pivot_m = parameters.geometry(state.x[layout.rig]).pivot_m + change_m
    shift_m = pivot_m - start.pivot_in_camera_m
    rig = replace(start, pivot_in_camera_m=vector(pivot_m))
    warnings: list[str] = []
    if start.fixed.leds_m:
        fixed, warnings = anchors.named(rig, -np.inf)
        rig = replace(rig, fixed=fixed)
    if start.level:
        turn_rad = math.hypot(*shift_m[:2]) / math.hypot(*pivot_m)
        warnings.append(
            "the rig keeps its vertical. If the camera turned on its mount, that is now off by "
            f"about {turn_rad * ARCSEC_PER_RAD:.0f} arcsec: run `airtruth level` again."
        )
    tilt_arcsec = _tilt_arcsec(joint, state, shift_m)
    used = int(joint.used.any(axis=1).sum())
    return MovedPivot(rig, shift_m, sigma_m, tilt_arcsec, fitted_px, used, warnings)


def _fit(
    rough: Rig, attitudes: Array, spots_px: Array, times_s: Array
) -> tuple[Joint, Estimate, float]:
    """The best pivot alone, the frames that it rests on, and their residual."""
    x_px, y_px = ideal_px(rough.camera, (spots_px.real, spots_px.imag))
    parameters, spots_px = Parameters(rough), x_px + 1j * y_px
    joint = plain_joint(Layout(parameters, spots_px), spots_px)
    state = Estimate(np.zeros(joint.layout.count), attitudes, np.zeros((len(attitudes), 3)))
    prior = np.zeros(joint.layout.count)
    prior[PIVOT] = 1.0
    for _ in range(3):
        joint, state, noise_px, _ = prepared(joint, state, times_s, False)
        state = joint.solve(state, prior).state
    seen = ~np.isnan(spots_px)
    # Frames that are all a little off stay, since they may show that the camera moved.
    reach_px = OUTLIER_SIGMAS * np.maximum(joint.noise_px, HARMLESS_PX)
    used = np.abs(joint.residuals_px(state)) < reach_px[:, None]
    outliers = (seen & ~used).sum(axis=0)
    if outliers.max() > 0.5 * len(seen):
        raise _unexplained(f"{parameters.led_name(int(outliers.argmax()))} is out of place")
    kept = np.flatnonzero(used.sum(axis=1) >= MIN_LEDS)
    if outliers.sum() > MOST_OUTLIERS * seen.sum() or len(kept) < verdict.MIN_FRAMES:
        raise _unexplained(f"{outliers.sum() / seen.sum():.0%} of them are far from their LEDs")

    kept = kept[sample_of(state.attitudes[kept], seen.shape[1])]
    joint = replace(joint, used=used, noise_px=np.full(len(used), noise_px)).take(kept)
    state = joint.solve(state.take(kept), prior).state
    squares_px2 = np.sum(np.abs(joint.residuals_px(state)[joint.used]) ** 2)
    return joint, state, math.sqrt(squares_px2 / redundancy(joint.used, 3))


def _with_rig_errors(
    start: Rig, parameters: Parameters, folds: Folds
) -> tuple[Array, float, float]:
    """How the pivot changes if each LED may be as wrong as the rig says; its sideways sigma; and
    how far it clearly jumped. `folds` has the rig's parameters, and then the jump."""
    record = start.calibration
    # The paper's method leaves misplaced LEDs in its residual.
    bias_px = record.noise_px if record and record.method == "paper" else start.unmodelled.led_px
    prior = np.zeros(len(folds.x))
    prior[parameters.leds] = max(bias_px, LEAST_BIAS_PX) / px_per_m(parameters.nominal)
    prior[PIVOT] = 1.0

    def estimate(place: slice) -> tuple[Array, float]:
        weights = np.where(prior > 0, prior, np.inf) ** -2.0
        spread = covariance(folds.information + np.diag(weights), prior > 0)
        return folds.step(prior)[place], math.sqrt(np.diag(spread)[place][:2].mean())

    change_m, sigma_m = estimate(PIVOT)
    prior[-3:] = 1.0
    jump_m, doubt_m = estimate(slice(-3, None))
    size_m = math.hypot(*jump_m[:2])
    return change_m, sigma_m, size_m if size_m > JUMP_SIGMAS * doubt_m else 0.0


def _tilt_arcsec(joint: Joint, state: Estimate, shift_m: Array) -> float:
    """The error that such a shift puts into these frames, on average."""
    columns = np.isin(np.arange(joint.layout.count), np.r_[PIVOT])
    blocks = joint.equations(state, columns).blocks
    assert blocks is not None
    about_x, about_y = (invert(blocks.information) @ blocks.coupling @ shift_m).mean(axis=0)[:2]
    return math.hypot(about_x, about_y) * ARCSEC_PER_RAD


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


def _check_paper(start: Rig, joint: Joint, state: Estimate, fitted_px: float) -> None:
    """Misplaced LEDs can mask a change in what the paper's method fits, so fit that again."""
    if start.calibration is None or start.calibration.method != "paper":
        return
    parameters, plain = joint.layout.parameters, State(state.x[joint.layout.rig], state.attitudes)
    spots_px = pixels(parameters.geometry(plain.x), plain.attitudes) - joint.residuals_px(state)
    spots_px[~joint.used] = np.nan
    again_px = fit_paper(
        parameters, spots_px, plain, start.calibration.boards == "coplanar"
    ).noise_px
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
