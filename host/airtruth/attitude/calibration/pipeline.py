"""From unlabelled spots to a verdict and a rig.

result = calibrate(rough_rig, [spots_of_frame_0, spots_of_frame_1, ...])
save_rig(result.rig, "calibrated.toml")  # raises result.problem unless result.passed
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array
from airtruth.attitude.rig.checks import check_rig, first_fault
from airtruth.attitude.rig.description import METHODS, Rig
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import Unmodelled

from . import layout_checks, verdict
from .accuracy import predict, uncovered
from .batch import State
from .coverage import coverage
from .errors import PoorDataError
from .fit import RigFit
from .fixed import steadied
from .identify.labels import Labels, label, renamed, with_refused
from .identify.lookalikes import CLEAR_LEAD, Naming, namings
from .identify.recognition import recognise, unrecognised
from .methods import fit_built, fit_paper, fit_refined, fit_roughly
from .parameters import Parameters, bare
from .recording import Recording, read_recording
from .result import Result
from .unmodelled import excess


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
    result = Result(bare(start), method, read_recording(start, frames))
    try:
        # Wild guesses overflow on the way to being rejected.
        with np.errstate(all="ignore"):
            _run(result, coplanar)
    except PoorDataError as error:
        result.problem = " ".join([str(error), *result.recording.advice])
    else:
        result.warnings += result.recording.advice
    return result


def _run(result: Result, coplanar: bool | None) -> None:
    start, recording, warnings = result.start, result.recording, result.warnings
    verdict.check_frames(start, recording.frames)
    times_s = np.array(recording.times_s)
    frames, anchors = steadied(start, recording.frames, times_s)
    parameters = Parameters(start)
    x, result.labels = recognise(parameters, frames)
    result.coverage = coverage(result.labels.attitudes)
    if len(result.labels.frames) > 0.9 * len(frames):
        verdict.check_motion(result.coverage)

    # The paper's method rests on the same labels and the same checks, so this runs for both.
    forced = coplanar if result.method == "refined" else None
    labels, fit, options = _name_and_fit(parameters, frames, result.labels, x, forced)
    result.labels, result.fit = labels, fit
    result.coverage = coverage(fit.state.attitudes[fit.frames_used])
    verdict.check_motion(result.coverage)
    if fit.frames_used.sum() < verdict.MIN_FRAMES:
        raise unrecognised(parameters, frames, labels)
    if fit.noise_px < verdict.MAX_NOISE_PX and len(labels.frames) > 0.7 * len(frames):
        verdict.check_start(fit)  # early, since a wrong lens can look like any other fault

    labels = with_refused(labels, fit, frames)
    state = State(fit.state.x, labels.attitudes)
    fit = fit_built(
        parameters, labels.spots_px, state, times_s[labels.frames], recording.timed, forced
    )
    built = fit.built
    assert built is not None
    result.labels, result.fit = labels, fit
    result.coverage = covered = coverage(fit.state.attitudes[fit.frames_used])
    warnings += layout_checks.check_boards(fit)
    warnings += layout_checks.check_layout(fit, labels.spare_px)
    layout_checks.check_naming(options)
    warnings += verdict.check_residuals(fit)
    verdict.check_start(fit)
    warnings += verdict.check_drift(fit, built)

    if result.method == "paper":
        refined = fit
        result.fit = fit = fit_paper(parameters, built.plain_spots_px(), fit.state, coplanar)
        warnings += verdict.check_paper(fit, refined)
    else:
        warnings += verdict.check_shutter(built)
        result.excess = excess(fit, covered.max_tilt_deg)
    recorded, full_range = predict(fit, covered.max_tilt_deg), predict(fit, start.max_tilt_deg)
    unmodelled = result.excess.record(recorded) if result.excess else Unmodelled()
    result.accuracy, result.full_range = (a.including(unmodelled) for a in (recorded, full_range))
    warnings += verdict.check_accuracy(fit, covered, result.accuracy, result.full_range)
    if fit.built:
        result.uncovered = uncovered(fit)
        warnings += verdict.check_image(result.uncovered) if built.field else ()
    rig = replace(fit.rig, unmodelled=unmodelled)
    if fault := first_fault(rig):
        raise PoorDataError(f"the fit gave an impossible rig: {fault[1]} {verdict.WAVE}")
    if start.fixed.leds_m:
        fixed, lost = anchors.named(rig, built.jump_s)
        rig, result.steadied_px = replace(rig, fixed=fixed), anchors.drift_px
        warnings += lost
    if start.level:
        warnings.append("N has changed, so [level] is dropped. Run `airtruth level` again.")
    if len(labels.frames) < 0.8 * len(frames):
        warnings.append(f"not every frame could be identified: {labels.describe()}.")
    result.calibrated = rig


def _name_and_fit(
    parameters: Parameters, frames: Sequence[Array], labels: Labels, x: Array, coplanar: bool | None
) -> tuple[Labels, RigFit, list[Naming]]:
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
