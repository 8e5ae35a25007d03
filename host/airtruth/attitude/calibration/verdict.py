"""The checks on a calibration. Each raises PoorDataError, or yields warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth_models.rig import MIN_LEDS

from .accuracy import Accuracy, Holdout
from .coverage import SECTORS, Coverage
from .errors import PoorDataError
from .identify.labels import MAX_SPOTS
from .identify.lookalikes import CLEAR_LEAD, Naming, least_sightings
from .identify.strays import stray_near
from .methods import LEAST_NOISE_PX, Fit
from .movement import Movement
from .parameters import FOCAL
from .projection import as_complex, in_image, pixels

MIN_FRAMES = 20
MIN_POSES = 10
MIN_OFF_AXIS_DEG = 2.5
MAX_NOISE_PX = 1.0
MAX_OUTLIER_SHARE = 0.2
MAX_FOCAL_ERROR = 0.12
MAX_DISTANCE_ERROR = 0.12
MAX_BOARD_SIGMAS = 7.0
MAX_LOOSE_SHARE = 0.04
MAX_DRIFT_ARCSEC = 100.0
# The calibration's share of the attitude error may be this many times a frame's noise, or this.
MAX_CALIBRATION_RATIO, HARMLESS_ARCSEC = 5.0, 5.0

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


def check_rigidity(fit: Fit, movement: Movement, accuracy: Accuracy) -> Iterator[str]:
    loose, all_shifts = movement.loose_board(), movement.pivot_shifts()
    # Either fault looks a little like the other, so the commoner one is blamed.
    shifted = len(all_shifts[0].distance_m) / all_shifts[0].tested
    if loose and loose.share > max(MAX_LOOSE_SHARE, 0.5 * shifted):
        raise _loose(fit, loose.board, loose.distance_m, loose.share)
    limit_arcsec = max(MAX_DRIFT_ARCSEC, 3 * accuracy.noise[0])
    worst_arcsec = 0.0
    for shifts in all_shifts:
        gross = shifts.effect_arcsec > limit_arcsec
        if gross.sum() > 0.1 * shifts.tested:
            raise PoorDataError(
                "the camera and the pivot moved against each other during the recording, by about "
                f"{_mm(np.median(shifts.distance_m[gross]))}, which reads as "
                f"{np.median(shifts.effect_arcsec[gross]):.0f} arcsec. Stiffen the camera's mount, "
                "check that the bearing floats and that no board is loose, and record again."
            )
        if len(shifts.effect_arcsec) > 0.1 * shifts.tested:
            worst_arcsec = max(worst_arcsec, float(np.median(shifts.effect_arcsec)))
    if loose and loose.share > MAX_LOOSE_SHARE:
        raise _loose(fit, loose.board, loose.distance_m, loose.share)
    if worst_arcsec > 2 * accuracy.noise[0]:
        yield (
            f"the pivot seems to wander by what reads as {worst_arcsec:.0f} arcsec, which the "
            "predicted error leaves out. Let the rig warm up, and stiffen the camera's mount."
        )


def check_layout(fit: Fit, spare_px: Array) -> Iterator[str]:
    parameters, everywhere = fit.parameters, np.arange(len(fit.used))
    # Near misses that the fit refused are as unexplained as any other spot.
    spare_px = np.hstack([spare_px, np.where(fit.used, np.nan, fit.spots_px)])
    unseen = np.flatnonzero(fit.used.sum(axis=0) < least_sightings(len(fit.used))).tolist()
    moves_m = np.linalg.norm(fit.state.x[parameters.boards[:, :3]], axis=1)
    if moves_m.max() > MAX_BOARD_SIGMAS * parameters.spread(0.0)[parameters.boards[0, 0]]:
        boards = parameters.start.boards
        raise PoorDataError(
            f"wrong layout: board {boards[moves_m.argmax()].name!r} seems to be "
            f"{_mm(moves_m.max())} from where the rig puts it, as seen from {boards[0].name!r}. "
            "Check origin_m, rotation_wxyz and leds_m of both."
        )
    in_view = in_image(fit.geometry.camera, pixels(fit.geometry, fit.state.attitudes))
    for led in unseen:
        stray = stray_near(fit, spare_px, everywhere, led)
        if stray.share > 0.3 and in_view[:, led].mean() > 0.3:
            board = parameters.board_of_led[led]
            if (lost := np.sum(parameters.board_of_led[unseen] == board)) == 1:
                raise _misplaced(fit, led, stray.offset_m)
            raise PoorDataError(
                f"wrong layout: {lost} LEDs of board {parameters.start.boards[board].name!r} are "
                "not where the rig puts them, while other spots ride on the platform. Check its "
                "origin_m, rotation_wxyz and leds_m."
            )
    if len(unseen) > len(parameters.leds) / 2:
        raise PoorDataError(
            f"wrong layout: only {len(parameters.leds) - len(unseen)} of the rig's "
            f"{len(parameters.leds)} LEDs were found. Correct leds_m, or light the others."
        )

    shifts_m = np.linalg.norm(fit.state.x[parameters.leds], axis=1)
    tolerance_m = max(1e-3, 0.007 * parameters.radius_m)
    if (typical_m := np.median(np.delete(shifts_m, unseen))) > 1.5 * tolerance_m:
        raise PoorDataError(
            f"wrong layout: the LEDs are typically {_mm(typical_m)} from where the rig puts them "
            "on their boards. Check leds_m against the drawing, and list each rigid part as a "
            "board of its own."
        )
    if shifts_m.max() > max(tolerance_m, 3.5 * typical_m):
        led = int(shifts_m.argmax())
        others_m = np.delete(fit.state.x[parameters.leds], led, axis=0)
        mates = np.delete(parameters.board_of_led, led) == parameters.board_of_led[led]
        # Its board has followed it part of the way.
        base_m = np.median(others_m[mates], axis=0) if mates.any() else 0.0
        raise _misplaced(fit, led, fit.state.x[parameters.leds[led]] - base_m)

    for board in range(len(parameters.boards)):
        leds = np.flatnonzero(parameters.board_of_led == board)
        absent = fit.frames_used & (fit.used[:, leds].sum(axis=1) <= (len(leds) - 1) // 3)
        if 0.1 < absent.mean() < 0.97:
            away = stray_near(fit, spare_px, everywhere[absent], leds[0])
            usual = stray_near(fit, spare_px, everywhere[~absent], leds[0])
            if away.share > usual.share + 0.5:
                raise _loose(fit, board, float(np.linalg.norm(away.offset_m)), absent.mean())
    if len(unseen):
        yield (
            f"not seen, and so not calibrated: {', '.join(map(parameters.led_name, unseen))}. "
            "Repair or remove what is dead."
        )


def check_naming(options: list[Naming]) -> None:
    """`options` are cheapest first."""
    own = next(option for option in options if option.is_the_fits)
    rival = next((option for option in options if option is not own), None)
    if rival and rival.price < own.price + CLEAR_LEAD:
        raise ambiguous(f" when turned by {own.angle_to_deg(rival):.0f} degrees")


def ambiguous(how: str = "") -> PoorDataError:
    return PoorDataError(
        f"ambiguous layout: the LEDs that were seen look the same{how}, so the axes of B cannot "
        "be told. Light or add an LED that breaks the symmetry; `airtruth design` checks a layout."
    )


def check_start(fit: Fit) -> None:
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


def check_residuals(fit: Fit) -> Iterator[str]:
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


def check_paper(paper: Fit, refined: Fit) -> Iterator[str]:
    if paper.coplanar and not refined.coplanar and paper.noise_px > 1.5 * refined.noise_px:
        yield "the boards are not quite coplanar. Try --boards free."
    if paper.noise_px > 1.5 * MAX_NOISE_PX:
        raise PoorDataError(
            f"the paper's model misses the spots by {paper.noise_px:.2g} px, where the default "
            f"method misses by {refined.noise_px:.2g}. Leave out --method paper, or try "
            "--boards free."
        )
    if paper.noise_px > 1.02 * max(refined.noise_px, LEAST_NOISE_PX):
        yield (
            f"the LEDs are about {_mm(refined.led_sigma_m)} out of place. The paper's method takes "
            "that for noise, so its sigmas are too small; the default method corrects it."
        )


def check_accuracy(
    fit: Fit, coverage: Coverage, recorded: Accuracy, full_range: Accuracy, holdout: Holdout
) -> Iterator[str]:
    if not fit.converged:
        raise PoorDataError(f"the fit did not converge. Check the rig's values. {WAVE}")
    limit_arcsec = np.maximum(MAX_CALIBRATION_RATIO * recorded.noise, HARMLESS_ARCSEC)
    if not np.all(recorded.calibration <= limit_arcsec):
        ratio = np.max(recorded.calibration / recorded.noise)
        raise PoorDataError(
            f"the motion leaves the rig poorly determined: it would add {ratio:.1f} times the "
            f"noise of a frame. It covered {coverage.yaw_sectors} of {SECTORS} sectors of yaw and "
            f"{coverage.tilt_sectors} of {SECTORS} directions of tilt. {WAVE}"
        )
    if holdout.noise_px > 2.5 * max(holdout.fitted_noise_px, LEAST_NOISE_PX):
        raise PoorDataError(
            f"frames left out of the fit miss by {holdout.noise_px:.2g} px, against "
            f"{holdout.fitted_noise_px:.2g} for the others. Check that nothing is loose. {WAVE}"
        )
    if np.max(full_range.calibration / full_range.noise) > 1:
        yield (
            "the calibration limits the accuracy more than a frame's noise does. A longer "
            "recording with more yaw and tilt would improve it."
        )
    if coverage.max_tilt_deg > fit.parameters.start.max_tilt_deg + 1:
        yield (
            f"the platform tilted by {coverage.max_tilt_deg:.0f} degrees, and tracking refuses "
            "tilts past max_tilt_deg. Raise it."
        )


def _misplaced(fit: Fit, led: int, offset_m: Array) -> PoorDataError:
    return PoorDataError(
        f"wrong layout: {fit.parameters.led_name(led)} seems to be "
        f"{_mm(np.linalg.norm(offset_m))} from where the rig puts it. Check its line in "
        "leds_m."
    )


def _loose(fit: Fit, board: int, distance_m: float, share: float) -> PoorDataError:
    return PoorDataError(
        f"loose board: {fit.parameters.start.boards[board].name!r} moved against the others, by "
        f"about {_mm(distance_m)} in {share:.0%} of the frames. Fasten it, and record again."
    )


def _mm(length_m: float | np.floating) -> str:
    return f"{float(f'{1e3 * length_m:.2g}'):g} mm"
