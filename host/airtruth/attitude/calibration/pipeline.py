"""From unlabelled spots to a verdict and a rig.

result = calibrate(rough_rig, [spots_of_frame_0, spots_of_frame_1, ...])
save_rig(result.rig, "calibrated.toml")  # raises result.problem unless result.passed
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array
from airtruth.attitude.rig.checks import check_rig, first_fault
from airtruth.attitude.rig.description import METHODS, Rig
from airtruth_models.errors import AirtruthError

from . import verdict
from .accuracy import hold_out, predict
from .batch import State
from .coverage import coverage
from .errors import PoorDataError
from .identify.labels import Labels, label, locate, renamed
from .identify.lookalikes import CLEAR_LEAD, Naming, namings
from .identify.matching import padded
from .identify.recognition import recognise, unrecognised
from .methods import Fit, fit_paper, fit_refined, fit_roughly
from .movement import Movement
from .parameters import Parameters
from .recording import Recording, read_recording
from .result import Result

# Frames that the tracker refused, of which this many are examined for what moved.
MOST_EXAMINED = 40


def calibrate(
    start: Rig,
    frames: Iterable[ArrayLike] | Recording,
    method: str = "refined",
    coplanar: bool | None = None,
) -> Result:
    """Each frame is n rows of (x, y), in any order. Poor data gives a result that has not passed.

    `coplanar` says whether the boards share a plane; None decides from the rig and the data.
    """
    check_rig(start)
    if method not in METHODS:
        raise AirtruthError(f"method {method!r} is unknown. Use one of: {', '.join(METHODS)}.")
    result = Result(start, method, read_recording(start, frames))
    try:
        # Wild guesses overflow on the way to being rejected.
        with np.errstate(all="ignore"):
            _run(result, coplanar)
    except PoorDataError as error:
        result.problem = str(error)
    return result


def _run(result: Result, coplanar: bool | None) -> None:
    start, frames, warnings = result.start, result.recording.frames, result.warnings
    verdict.check_frames(start, frames)
    parameters = Parameters(start)
    x, result.labels = recognise(parameters, frames)
    result.coverage = coverage(result.labels.attitudes)
    if len(result.labels.frames) > 0.9 * len(frames):
        verdict.check_motion(result.coverage)

    # The paper's method rests on the same labels and the same checks, so this runs for both.
    forced = coplanar if result.method == "refined" else None
    labels, fit, options = _name_and_fit(parameters, frames, result.labels, x, forced)
    result.labels, result.fit = labels, fit
    result.coverage = covered = coverage(fit.state.attitudes[fit.frames_used])
    verdict.check_motion(covered)
    if fit.frames_used.sum() < verdict.MIN_FRAMES:
        raise unrecognised(parameters, frames, labels)
    if fit.noise_px < verdict.MAX_NOISE_PX and len(labels.frames) > 0.7 * len(frames):
        verdict.check_start(fit)  # early, since a wrong lens can look like any other fault
    recorded = predict(fit, covered.max_tilt_deg)
    warnings += verdict.check_rigidity(fit, _movement(fit, frames, labels), recorded)
    warnings += verdict.check_layout(fit, labels.spare_px)
    verdict.check_naming(options)
    warnings += verdict.check_residuals(fit)
    verdict.check_start(fit)

    if result.method == "paper":
        refined, spots_px = fit, np.where(fit.used, fit.spots_px, np.nan)
        result.fit = fit = fit_paper(parameters, spots_px, fit.state, coplanar)
        warnings += verdict.check_paper(fit, refined)
        recorded = predict(fit, covered.max_tilt_deg)
    result.accuracy, result.full_range = recorded, predict(fit, start.max_tilt_deg)
    result.holdout = hold_out(fit)
    warnings += verdict.check_accuracy(fit, covered, recorded, result.full_range, result.holdout)
    if fault := first_fault(fit.rig):
        raise PoorDataError(f"the fit gave an impossible rig: {fault[1]} {verdict.WAVE}")
    if start.level:
        warnings.append("N has changed, so [level] is dropped. Run `airtruth level` again.")
    if len(labels.frames) < 0.8 * len(frames):
        warnings.append(f"not every frame could be identified: {labels.describe()}.")


def _name_and_fit(
    parameters: Parameters, frames: Sequence[Array], labels: Labels, x: Array, coplanar: bool | None
) -> tuple[Labels, Fit, list[Naming]]:
    """Fits, and labels again while that finds more frames or a better naming of the LEDs."""
    for last in (False, False, False, True):
        state = fit_roughly(parameters, labels.spots_px, State(x, labels.attitudes), 6)
        fit = fit_refined(parameters, labels.spots_px, state, coplanar)
        options = namings(fit, labels.spare_px)
        own = next(option for option in options if option.is_the_fits)
        misnamed = options[0].price < own.price - CLEAR_LEAD
        if last or (not misnamed and len(labels.frames) > 0.98 * len(frames)):
            break
        x = fit.state.x
        if misnamed:
            spots_px, state = renamed(labels, options[0].sources, options[0].turn, x)
            x = fit_roughly(parameters, spots_px, state, 10).x
        again = label(parameters.rig(x), frames, fit.noise_px)
        if len(again.frames) < (verdict.MIN_FRAMES if misnamed else 1.02 * len(labels.frames)):
            break
        labels = again
    return labels, fit, options


def _movement(fit: Fit, frames: Sequence[Array], labels: Labels) -> Movement:
    """Refused frames are put back, since they are the ones in which something may have moved."""
    attitudes, spots_px, order = fit.state.attitudes, fit.spots_px, labels.frames
    refused = np.flatnonzero(np.isin(labels.statuses, ("displaced", "unmatched")))
    if len(refused) > 0.03 * len(frames):
        stride = 1 + len(refused) // MOST_EXAMINED
        refused = refused[::stride]
        poses, found_px = locate(
            fit.parameters, fit.geometry, padded([frames[i] for i in refused.tolist()])
        )
        order = np.append(order, np.repeat(refused[poses.frame], stride))
        attitudes = np.concatenate([attitudes, np.repeat(poses.attitudes, stride, axis=0)])
        spots_px = np.concatenate([spots_px, np.repeat(found_px, stride, axis=0)])
    in_time = np.argsort(order)
    return Movement(fit, attitudes[in_time], spots_px[in_time])
