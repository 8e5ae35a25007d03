"""A study's report, as text and as one HTML page."""

from airtruth.reporting.page import Page
from airtruth.reporting.text import text_table

from . import plots
from .results import ALIKE, Results
from .study import TITLES

_EFFECTS = (
    "\nThe row with real effects adds those of a lens, a rolling shutter, LEDs and boards; the "
    "others keep the paper's conditions."
)


def report_text(results: Results, marked_px2: float | None) -> str:
    parts = [_description(results), *_text_tables(results), *results.notes()]
    if marked_px2:
        alike = results.alike(marked_px2)
        parts.append(_alike_description(alike, marked_px2))
        parts += _text_tables(alike)
    return "\n\n".join(parts)


def report_html(results: Results, rig_name: str, marked_px2: float | None) -> bytes:
    page = Page(f"Monte Carlo study of {rig_name}")
    page.paragraph(_description(results))
    page.paragraph(
        "An error is the standard deviation over a run's test frames. Tilt is about the x and y "
        "axes of N, and yaw about z. An aligned error first has one constant rotation removed on "
        "the camera's side and one on the platform's. The true rig shows what noise alone costs."
    )
    for table in results.tables():
        page.table(*table)
    if results.study.opencv:
        page.paragraph(
            "OpenCV's solvers are given the true lens and the true place of every board. They fit "
            "a position as well as an attitude, since they cannot use the pivot."
        )
    for note in results.notes():
        page.paragraph(note)
    if marked_px2:
        alike = results.alike(marked_px2)
        page.heading("Runs like your calibration")
        page.paragraph(_alike_description(alike, marked_px2) + " Red marks it in the plots.")
        for table in alike.tables():
            page.table(*table)

    page.heading("Plots")
    page.paragraph("Figure numbers are those of Ornati et al., arXiv 2312.08146.")
    if plots.varied(results):
        page.figure(plots.residual_maps(results, marked_px2), "Mean residual, as in Figure 8.")
        page.figure(plots.error_maps(results, marked_px2), "Mean plain error, as in Figure 9.")
    page.figure(
        plots.errors_by_residual(results, marked_px2),
        "Each run's error against its residual, with moving means, as in Figure 10.",
    )
    if results.ratio_table()[1]:
        page.figure(
            plots.ratios_by_residual(results, marked_px2),
            "OpenCV's plain error over ours, as in Figure 11. Above 1, ours is better.",
        )
    return page.html_bytes()


def _text_tables(results: Results) -> list[str]:
    return [text_table([header, *rows]) for header, rows in results.tables()]


def _description(results: Results) -> str:
    study = results.study
    noise, led_error = (
        f"{low:g}" if low == high else f"{low:g} to {high:g}"
        for low, high in (study.noise_px, study.led_error_mm)
    )
    return (
        f"Simulated: {len(results.values)} runs from seed {study.seed}, with {noise} px of spot "
        f"noise and {led_error} mm of LED error.\nEach builds a rig off by {study.rig_error:g} "
        f"times the paper's Table 3, calibrates on {study.calibration_frames} frames and is tested "
        f"on {study.test_frames}." + _EFFECTS * study.effects
    )


def _alike_description(alike: Results, marked_px2: float) -> str:
    return (
        f"In {len(alike.values)} runs, the {TITLES[alike.study.method[0]].lower()} left a residual "
        f"within a factor of {ALIKE:g} of {marked_px2:g} px^2."
    )
