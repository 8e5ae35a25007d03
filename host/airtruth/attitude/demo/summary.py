"""The demo's results, in words and as a plot."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from airtruth.attitude.calibration.result import Result
from airtruth.attitude.rig.description import Rig
from airtruth.reporting.plots import new_figure
from airtruth.rotations import aligned_error_arcsec, attitude_error_arcsec, to_rotation

from .experiment import (
    COVERED_S,
    DISTURBED_S,
    EFFECTS,
    LED_SIGMA_M,
    MOST_GHOSTS,
    MOST_HIDDEN,
    RATE_HZ,
    SLIDE_PX,
    Run,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXES = ("x (tilt)", "y (tilt)", "z (yaw)")


def calibration_summary(result: Result, true: Rig) -> str:
    lines = [
        "Simulated: a rig that is known only from a data sheet and a ruler, with its LEDs "
        f"{1e3 * LED_SIGMA_M:g} mm out of place.",
        f"Its lens has tangential distortion and a field of {EFFECTS.field_px:g} px, and its "
        f"shutter rolls for {1e3 * EFFECTS.readout_s:g} ms.",
        f"Its LEDs' centres move {1e6 * EFFECTS.led_shift_m:g} um with the view, and its boards "
        f"sag {1e6 * EFFECTS.sag_m:g} um; no calibration models those two.",
        result.summary(),
        "",
        _row("Error of the rig", "rough", "calibrated"),
    ]
    rows: tuple[tuple[str, float, Callable[[Rig], Any]], ...] = (
        ("focal length, px", 1, lambda rig: rig.camera.focal_px),
        ("principal point, px", 1, lambda rig: rig.camera.center_px),
        ("pivot, mm", 1e3, lambda rig: rig.pivot_in_camera_m),
        ("worst LED, mm", 1e3, lambda rig: rig.model().leds_from_pivot_m),
    )
    for label, unit, value in rows:
        errors = (np.subtract(value(rig), value(true)) for rig in (result.start, result.rig))
        sizes = (unit * np.linalg.norm(error, axis=-1).max() for error in errors)
        lines.append(_row(f"  {label}", *(f"{size:.2f}" for size in sizes)))
    return "\n".join(lines)


def summary(rig: Rig, run: Run) -> str:
    _, error_arcsec, sigma_arcsec, plain_arcsec = _measurements(run)
    statuses = Counter(fix.status for fix in run.fixes)
    lines = [
        f"Simulated: {len(run.fixes)} frames of {rig.camera.width_px} by {rig.camera.height_px} "
        f"pixels at {RATE_HZ} Hz, tracked with the calibrated rig.",
        f"Since the calibration, the image has drifted by about {SLIDE_PX:g} px, which "
        f"{len(EFFECTS.fixed_leds_m)} fixed LEDs show.",
        f"From {DISTURBED_S[0]:g} to {DISTURBED_S[1]:g} s, up to {MOST_HIDDEN} LEDs are hidden and "
        f"up to {MOST_GHOSTS} reflections appear.",
        f"From {COVERED_S[0]:g} to {COVERED_S[1]:g} s, the camera is covered.",
        "Frames: " + ", ".join(f"{count} {status}" for status, count in statuses.most_common()),
        "",
        _row("Simulated accuracy, arcsec", *AXES),
    ]
    for label, values in (
        ("RMS error, aligned", error_arcsec),
        ("reported sigma", sigma_arcsec),
        ("plain scatter", plain_arcsec - np.nanmean(plain_arcsec, axis=0)),
    ):
        rms = np.sqrt(np.nanmean(values**2, axis=0))
        lines.append(_row(f"  {label}", *(f"{value:.2f}" for value in rms)))

    lines.append("Aligned errors leave out one constant turn each of the body and camera axes.")

    lines += ["", _row("Latency on this computer, us", "median", "99 %", "frames")]
    searched = np.array([fix.searched for fix in run.fixes])
    for label, chosen in (("tracking", ~searched), ("searching the whole frame", searched)):
        if chosen.any():
            figures = (f"{value:.1f}" for value in np.percentile(run.latency_us[chosen], [50, 99]))
            lines.append(_row(f"  {label}", *figures, str(chosen.sum())))
    return "\n".join(lines)


def plot(run: Run) -> "Figure":
    angles_deg, error_arcsec, sigma_arcsec, _ = _measurements(run)
    figure = new_figure(9, 8)
    figure.suptitle("A simulated platform, tracked by airtruth (gaps have no answer)")
    top, *rest = figure.subplots(4, sharex=True, height_ratios=[2, 1, 1, 1])
    top.set_ylabel("Measured attitude, degrees")
    for axis, (axes, angle) in enumerate(zip(rest, ("roll", "pitch", "yaw"), strict=True)):
        colour, band = f"C{axis}", 2 * sigma_arcsec[:, axis]
        top.plot(run.time_s, angles_deg[:, axis], ".", color=colour, markersize=2, label=angle)
        axes.fill_between(run.time_s, -band, band, color="0.85", label="twice the reported sigma")
        axes.plot(run.time_s, error_arcsec[:, axis], ".", color=colour, markersize=2)
        axes.set_ylabel(f"Aligned error,\n{AXES[axis]}, arcsec")
    top.set_yticks(range(-180, 181, 90))
    top.legend(loc="upper right", ncols=3, markerscale=5)
    rest[0].legend(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, frameon=False)
    rest[-1].set_xlabel("Time, s")
    figure.align_ylabels()
    return figure


def _measurements(run: Run) -> NDArray[np.float64]:
    """Euler angles, aligned error, sigma and plain error: each (frames, 3), NaN if no answer."""
    ok = np.array([fix.status == "ok" for fix in run.fixes])
    answers = [fix for fix in run.fixes if fix.status == "ok"]
    wxyz = np.array([fix.quaternion for fix in answers])
    values = np.full((4, len(ok), 3), np.nan)
    values[0, ok] = to_rotation(wxyz).as_euler("xyz", degrees=True)
    values[1, ok] = aligned_error_arcsec(wxyz, run.truth_wxyz[ok])
    values[2, ok] = np.array([fix.sigma_arcsec for fix in answers])
    values[3, ok] = attitude_error_arcsec(wxyz, run.truth_wxyz[ok])
    return values


def _row(label: str, *cells: str) -> str:
    return f"{label:<30}" + "".join(f"{cell:>11}" for cell in cells)
