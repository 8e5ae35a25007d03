"""The checks on a calibration. Each raises PoorDataError, or yields warnings.

Only what makes a rig useless or ambiguous is refused. Lesser faults go into its sigmas.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth_models.rig import MIN_LEDS

from .accuracy import Accuracy, Uncovered
from .built import Built
from .coverage import SECTORS, Coverage
from .errors import PoorDataError, mm
from .fit import RigFit
from .identify.labels import MAX_SPOTS
from .parameters import FOCAL
from .projection import as_complex, in_image
from .residuals import LEAST_NOISE_PX

MIN_FRAMES = 20
MIN_POSES = 10
MIN_OFF_AXIS_DEG = 2.5
# Beyond these, spots may well have been given to the wrong LEDs.
MAX_NOISE_PX, MAX_OUTLIER_SHARE = 2.0, 0.25
MAX_FOCAL_ERROR = 0.12
MAX_DISTANCE_ERROR = 0.12
# A calibration is useless if it adds this many times a frame's noise, and a tenth of a degree.
MAX_CALIBRATION_RATIO, USELESS_ARCSEC = 5.0, 360.0
# About 35 arcsec on the reference rig.
HARMLESS_DRIFT_M = 1e-5
# A readout time within this share of the given one bears out an assumed frame rate.
CONFIRMED_READOUT = 0.1
MAX_UNCOVERED = 0.1

WAVE = "Record 200 frames or more while turning the platform right round and tilting it every way."


def check_frames(start: Rig, frames: Sequence[Array]) -> None:
    counts = np.array([len(frame) for frame in frames], int)
    usable = int(np.sum((counts >= MIN_LEDS) & (counts <= MAX_SPOTS)))
    if usable < MIN_FRAMES:
        advice = WAVE
        if np.sum(counts > MAX_SPOTS) > usable:
            advice = "Shade the scene, or raise threshold_counts in the rig's [detector] table."
        elif len(frames) > 2 * usable:
            advice = "Check that the LEDs are lit and in view, with `airtruth detect --overlay`."
        raise PoorDataError(
            f"too few frames: {usable} have {MIN_LEDS} to {MAX_SPOTS} spots, and a calibration "
            f"needs at least {MIN_FRAMES}. {advice}"
        )
    outside = np.mean(~in_image(start.camera, as_complex(np.concatenate(frames))))
    if outside > 0.02:
        raise PoorDataError(
            f"wrong camera: {outside:.0%} of the spots lie outside the rig's image of "
            f"{start.camera.width_px} by {start.camera.height_px} pixels. Correct [camera], or use "
            "the recording made with this camera."
        )


def check_motion(coverage: Coverage) -> None:
    if coverage.turn_deg < MIN_OFF_AXIS_DEG:
        raise PoorDataError(
            f"the platform hardly moved ({coverage.turn_deg:.1f} degrees RMS), so nothing shows "
            f"where the pivot is. {WAVE}"
        )
    if coverage.off_axis_deg < MIN_OFF_AXIS_DEG:
        kind = "yaw only" if coverage.yaw_sectors > 2 else "too little yaw or tilt"
        raise PoorDataError(
            f"the platform turned about one axis ({kind}; {coverage.off_axis_deg:.1f} degrees RMS "
            "about the others), so nothing shows where on that axis the pivot is. Record again, "
            "turning it right round and tilting it by 10 degrees or more in pitch and in roll."
        )
    if coverage.poses < MIN_POSES:
        raise PoorDataError(
            f"too few different attitudes: {coverage.poses}, and a calibration needs at least "
            f"{MIN_POSES}. {WAVE}"
        )


def check_drift(fit: RigFit, built: Built) -> Iterator[str]:
    distance_m = np.linalg.norm(built.joint.drift_m(built.estimate.x)[:, :2], axis=1).max()
    if distance_m > HARMLESS_DRIFT_M:
        when = f", in a jump at {built.jump_s:.1f} s" if built.choice.jump else ""
        advice = "the bearing's seat" if fit.parameters.start.fixed.leds_m else "the camera's mount"
        yield (
            f"the camera and the pivot moved against each other during the recording, by about "
            f"{mm(distance_m)}{when}. That was taken out, and the rig is as it was at the end. Let "
            f"it warm up, and check {advice}."
        )


def check_shutter(built: Built) -> Iterator[str]:
    given_s, found_s = built.joint.layout.parameters.start.camera.readout_s, built.found_readout_s
    assumed = f"The frames have no times, so {DEFAULT_RATE_HZ:g} Hz was assumed"
    rated = built.joint.rates_rad_s.any(axis=1).mean()
    if not built.choice.shutter and rated < 0.5:
        need = "Record one continuous motion, at 10 frames a second or more, to measure it."
        if given_s:
            yield f"readout_s stays as given: the frames do not show the platform's rate. {need}"
        elif built.joint.sweep_sigma_rad.any():
            yield (
                "the frames are skewed as by a rolling shutter. That was taken out here, but "
                f"tracking a moving platform needs readout_s in [camera]. {need}"
            )
    elif built.readout_s != found_s:
        yield (
            f"the frames show a readout of {1e3 * found_s:.3g} ms, but readout_s stays as given. "
            f"{assumed}: give the true one with --rate."
        )
    elif given_s and not found_s:
        yield "the frames show no rolling shutter, so readout_s is dropped."
    elif not built.timed and abs(found_s - given_s) > CONFIRMED_READOUT * abs(found_s):
        yield (
            f"the rolling shutter's readout_s comes out as {found_s:.4g}. {assumed}: if that "
            "is wrong, give --rate."
        )


def check_image(uncovered: Uncovered) -> Iterator[str]:
    if uncovered.share > MAX_UNCOVERED:
        yield (
            f"the lens was not measured where {uncovered.share:.0%} of the spots can fall, towards "
            f"the {uncovered.sides()} of the image. Errors are larger there: record again, tilting "
            "further that way."
        )


def check_start(fit: RigFit) -> None:
    """A rig far from its file fits well, but one of the two is not what the user thinks."""
    start, found = fit.parameters.nominal, fit.geometry
    if np.abs(fit.state.x[FOCAL] / start.camera.focal_px).max() > MAX_FOCAL_ERROR:
        fx, fy = found.camera.focal_px
        raise PoorDataError(
            f"wrong camera or lens: the spots show focal_px = [{fx:.0f}, {fy:.0f}], but the rig "
            f"says {list(np.round(start.camera.focal_px).astype(int).tolist())}. Check the lens, "
            "the pixel pitch and any binning, and correct focal_px."
        )
    ratio = np.linalg.norm(found.pivot_m) / np.linalg.norm(start.pivot_m)
    if abs(ratio - 1) > max(MAX_DISTANCE_ERROR, 0.1 / np.linalg.norm(start.pivot_m)):
        raise PoorDataError(
            f"wrong distance or scale: the spots put the pivot {np.linalg.norm(found.pivot_m):.3f} "
            f"m from the camera, {ratio:.2f} times what the rig says. Either pivot_in_camera_m or "
            "the size of the layout in leds_m is wrong; measure both again."
        )


def check_residuals(fit: RigFit) -> Iterator[str]:
    offered = ~np.isnan(fit.spots_px)
    outliers = 1 - fit.used.sum() / offered.sum()
    if fit.noise_px > MAX_NOISE_PX or outliers > MAX_OUTLIER_SHARE:
        raise PoorDataError(
            f"the rig does not explain the spots: they miss by {fit.noise_px:.2g} px, and "
            f"{outliers:.0%} by far more. Check for a loose board or camera, motion blur and poor "
            "focus, and record again, moving slowly."
        )
    refused = (offered & ~fit.used).sum(axis=0) / np.maximum(offered.sum(axis=0), 1)
    for led in np.flatnonzero((refused > 0.3 + outliers) & (offered.mean(axis=0) > 0.3)).tolist():
        yield (
            f"{fit.parameters.led_name(led)} was out of place in {refused[led]:.0%} of its frames. "
            "Check that it is fixed, clean and clear of reflections."
        )
    if 3.5 * fit.noise_px > fit.parameters.start.tracker.max_residual_px:
        yield (
            "max_residual_px is so tight that tracking will drop good spots. Raise it to "
            f"{6 * fit.noise_px:.2g}."
        )


def check_paper(paper: RigFit, refined: RigFit) -> Iterator[str]:
    if paper.coplanar and not refined.coplanar and paper.noise_px > 1.5 * refined.noise_px:
        yield "the boards are not quite coplanar. Try --boards free."
    if paper.noise_px > MAX_NOISE_PX:
        raise PoorDataError(
            f"the paper's model misses the spots by {paper.noise_px:.2g} px, where the default "
            f"method misses by {refined.noise_px:.2g}. Leave out --method paper, or try "
            "--boards free."
        )
    if paper.noise_px > 1.02 * max(refined.noise_px, LEAST_NOISE_PX):
        yield (
            f"the paper's model misses the spots by {paper.noise_px:.2g} px, and the default "
            f"method, which finds the LEDs about {mm(refined.led_sigma_m)} out of place, by "
            f"{refined.noise_px:.2g}. The paper's method takes the difference for noise, so its "
            "sigmas are too small."
        )


def check_accuracy(
    fit: RigFit, coverage: Coverage, recorded: Accuracy, full_range: Accuracy
) -> Iterator[str]:
    if not fit.converged:
        raise PoorDataError(f"the fit did not converge. Check the rig's values. {WAVE}")
    limit_arcsec = np.maximum(MAX_CALIBRATION_RATIO * recorded.noise, USELESS_ARCSEC)
    if not np.all(recorded.calibration <= limit_arcsec):
        raise PoorDataError(
            f"the motion leaves the rig poorly determined: it would add "
            f"{recorded.calibration.max():.0f} arcsec. It covered {coverage.yaw_sectors} of "
            f"{SECTORS} sectors of yaw and {coverage.tilt_sectors} of {SECTORS} directions of "
            f"tilt. {WAVE}"
        )
    if not np.all(
        recorded.unmodelled <= np.maximum(recorded.noise, USELESS_ARCSEC) * MAX_CALIBRATION_RATIO
    ):
        raise PoorDataError(
            f"the rig does not explain the spots well enough to use: it may be off by "
            f"{recorded.unmodelled.max() / 3600:.1f} degrees, and the recording does not show why. "
            f"Check that nothing is loose. {WAVE}"
        )
    if np.any(full_range.calibration > np.hypot(full_range.noise, full_range.unmodelled)):
        yield (
            "the calibration limits the accuracy more than a frame's noise does. A longer "
            "recording with more yaw and tilt would improve it."
        )
    if coverage.max_tilt_deg > fit.parameters.start.max_tilt_deg + 1:
        yield (
            f"the platform tilted by {coverage.max_tilt_deg:.0f} degrees, and tracking refuses "
            "tilts past max_tilt_deg. Raise it."
        )
