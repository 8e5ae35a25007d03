"""A calibration as one HTML page, whether it passed or not."""

import numpy as np

from airtruth.reporting.page import Page
from airtruth_models.rotation import ARCSEC_PER_RAD

from . import figures
from .accuracy import rms_arcsec
from .coverage import SECTORS
from .findings import Findings
from .fit import RigFit
from .parameters import BODY_ORIGIN, LENS, LENS_NAMES, PIVOT


def report_html(result: Findings, title: str) -> bytes:
    page = Page(title)
    summary = result.summary()
    page.verdict(result.passed, summary[:1].upper() + summary[1:])
    for warning in result.warnings:
        page.paragraph(f"Warning: {warning}")
    fit = result.fit
    _accuracy(page, result)

    page.heading("Coverage")
    if result.labels:
        page.paragraph(
            f"Of {len(result.recording.frames)} frames with spots: {result.labels.describe()}."
        )
    if result.labels and result.coverage:
        covered = result.coverage
        page.paragraph(
            f"Distinct attitudes: {covered.poses}. Sectors of yaw: {covered.yaw_sectors} of "
            f"{SECTORS}. Directions of tilt: {covered.tilt_sectors} of {SECTORS}. Largest tilt: "
            f"{covered.max_tilt_deg:.1f} degrees."
        )
        attitudes = fit.state.attitudes if fit else result.labels.attitudes
        page.figure(
            figures.attitudes(attitudes, result.start.max_tilt_deg),
            "The recorded attitudes. The circle is the rig's max_tilt_deg.",
        )
    elif result.recording.frames:
        page.figure(
            figures.spots_and_layout(result.start, result.recording.frames),
            "The spots of a typical frame, and the rig's LEDs as they would look at zero attitude.",
        )
    else:
        page.paragraph("No frame has a spot.")
    if fit:
        _residuals(page, fit, result)
        _lens(page, fit, result)
        _parameters(page, fit, result.passed)
    return page.html_bytes()


def _accuracy(page: Page, result: Findings) -> None:
    if not (result.accuracy and result.full_range):
        return
    page.heading("Predicted attitude error")
    ranges = (result.accuracy, result.full_range)
    parts = {
        "White noise of one frame": "noise",
        "Calibration, varying with attitude": "calibration",
        "Errors that no model holds": "unmodelled",
        "All together": "aligned",
        "Constant offsets of B and N": "offset",
    }
    page.table(
        [
            "Arcsec, 1 sigma: tilt / yaw",
            f"As recorded, to {ranges[0].max_tilt_deg:.0f}° of tilt",
            f"To max_tilt_deg, {ranges[1].max_tilt_deg:.0f}°",
        ],
        [
            [name, *("{:.1f} / {:.1f}".format(*getattr(accuracy, part)) for accuracy in ranges)]
            for name, part in parts.items()
        ],
    )
    page.paragraph(
        "The offsets say how well the axes of B follow the first board, and those of N the lens. "
        "They do not change the angle between two attitudes. Later drift of the camera is not "
        "included."
    )
    if result.excess is None or result.fit is None or result.fit.built is None:
        return
    built, excess = result.fit.built, result.excess
    page.heading("Errors that no model holds")
    page.paragraph(
        f"Frames left out of the fit miss by {built.left_out_px:.3g} px on each axis, against "
        f"{built.noise_px:.3g} px for those in it. Of the residuals' variance, "
        f"{built.repeating:.0%} comes back at the nearest attitude. The rig's [unmodelled] table "
        "carries what follows from that into every sigma."
    )
    kinds = {
        f"Each spot on its own, {excess.led_px:.2g} px": excess.led_px * ranges[0].per_px,
        "By way of the rig's parameters": rms_arcsec(excess.calibration),
        "Boards or LEDs that shift as the platform leans": rms_arcsec(excess.bending),
        "Whole boards, or all LEDs, out of place in a frame": rms_arcsec(excess.together),
        "A rolling shutter of unknown readout": rms_arcsec(excess.skew),
    }
    rows = [[name, "{:.1f} / {:.1f}".format(*arcsec)] for name, arcsec in kinds.items()]
    page.table(["How residuals go together; these overlap", "Arcsec: tilt / yaw"], rows)


def _lens(page: Page, fit: RigFit, result: Findings) -> None:
    built = fit.built
    if built is None:
        return
    page.heading("Lens and shutter")
    if built.readout_s:
        sigma_ms = 1e3 * built.readout_sigma_s
        value = (
            _plus_minus(1e3 * built.readout_s, sigma_ms)
            if sigma_ms
            else f"{1e3 * built.readout_s:g}"
        )
        page.paragraph(
            f"The rolling shutter's readout is {'' if sigma_ms else 'the given '}{value} ms."
        )
    else:
        page.paragraph("The rig has no rolling shutter.")
    if result.uncovered and result.uncovered.share >= 0.01:
        page.paragraph(
            f"The recording missed the image where {result.uncovered.share:.0%} of the spots "
            f"can fall, towards the {result.uncovered.sides()}."
        )
    if not (built.field and result.uncovered):
        page.paragraph(
            "A field across the image did not predict left-out frames any better, so there is none."
        )
        return
    page.figure(
        figures.field(fit, result.uncovered.places_px),
        f"The lens's field, {built.field_rms_px:.2g} px RMS. It is measured where the grey spots "
        "fell. Crosses mark places within the LEDs' reach that they missed.",
    )


def _residuals(page: Page, fit: RigFit, result: Findings) -> None:
    offered = ~np.isnan(fit.spots_px)
    page.heading("Residuals")
    page.paragraph(
        f"{fit.used.sum():,} spots were used, and {(offered & ~fit.used).sum():,} left out as "
        f"outliers. The noise is {fit.noise_px:.3g} px on each axis, and the sum of squares "
        f"{fit.residual_px2:.4g} px²."
    )
    numbers = np.array(result.recording.numbers)[result.labels.frames if result.labels else []]
    page.figure(figures.distribution(fit), "The residuals of the spots that were used.")
    page.figure(
        figures.by_led(fit, numbers),
        "Residuals by LED and through the recording, outliers included. A board that stands out "
        "is loose or badly lit.",
    )
    page.figure(
        figures.across_image(fit),
        "The mean residual across the image. Arrows that line up show an error of the lens model.",
    )


def _parameters(page: Page, fit: RigFit, passed: bool) -> None:
    page.heading("Parameters" if passed else "Parameters of the failed fit")
    parameters, rig, x = fit.parameters, fit.rig, fit.state.x
    assert rig.calibration is not None
    sigma, camera = rig.calibration.sigma, rig.camera
    names = [f"{name}, px" if name[0] in "fc" else name for name in LENS_NAMES]
    names += [f"{name} {axis}, mm" for name in ("Pivot in C,", "Body origin,") for axis in "xyz"]
    values = [*camera.focal_px, *camera.center_px, *camera.radial, *camera.tangential]
    values += [*rig.pivot_in_camera_m, *rig.body_origin_from_pivot_m]
    sigmas = [*sigma.focal_px, *sigma.center_px, *sigma.radial, *sigma.tangential]
    sigmas += [*sigma.pivot_in_camera_m, *sigma.body_origin_from_pivot_m]
    units = np.ones(BODY_ORIGIN.stop)
    units[PIVOT.start :] = 1e3
    page.table(
        ["Parameter", "Start", "Calibrated", "Sigma"],
        [
            [
                name,
                f"{(values[i] - x[i]) * units[i]:z.6g}",
                _rounded(values[i] * units[i], sigmas[i] * units[i]),
                _rounded(*[sigmas[i] * units[i]] * 2) if fit.free[i] else "held",
            ]
            for i, name in enumerate(names)
        ],
    )
    if not fit.free[LENS].all():
        page.paragraph(
            "A held term keeps its starting value, since the data do not ask for another."
        )

    page.heading("Boards")
    page.paragraph(
        f"Changes from the starting rig, in B. The first board defines B. The boards were taken to "
        f"be {rig.calibration.boards}."
    )
    rows = []
    for b, board in enumerate(rig.boards):
        shift_m, turn_rad = x[parameters.boards[b]].reshape(2, 3) @ parameters.plane.T
        cells = map(_plus_minus, 1e3 * shift_m, 1e3 * np.array(sigma.origin_m[b]))
        degrees = ARCSEC_PER_RAD / 3600
        turns = map(_plus_minus, degrees * turn_rad, degrees * np.array(sigma.rotation_rad[b]))
        rows.append([board.name, *cells, *turns])
    page.table(["Board", "x, mm", "y, mm", "z, mm", "About x, °", "About y, °", "About z, °"], rows)

    page.heading("LEDs")
    if fit.led_sigma_m:
        page.paragraph(
            f"Shifts on their boards. The placement error is about {1e3 * fit.led_sigma_m:.2g} mm "
            "on each axis."
        )
    squares_px2 = np.where(fit.used, np.abs(fit.residuals_px) ** 2, 0.0).sum(axis=0)
    counts = fit.used.sum(axis=0)
    page.table(
        ["LED", "Spots", "RMS, px", "x, mm", "y, mm", "z, mm"],
        [
            [
                parameters.led_name(led),
                counts[led],
                f"{np.sqrt(squares_px2[led] / counts[led]):.3g}" if counts[led] else "",
                *map(_plus_minus, 1e3 * x[indices], 1e3 * np.array(sigma.leds_m[led])),
            ]
            for led, indices in enumerate(parameters.leds)
        ],
    )


def _rounded(value: float, sigma: float) -> str:
    """To the second digit of the sigma."""
    if not 0 < sigma < np.inf:
        return f"{value:z.6g}"
    return f"{value:z.{int(np.clip(1 - np.floor(np.log10(sigma)), 0, 8))}f}"


def _plus_minus(value: float, sigma: float) -> str:
    return f"{_rounded(value, sigma)} ± {_rounded(sigma, sigma)}" if sigma else "fixed"
