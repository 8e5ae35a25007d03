"""The pages of `lidar calibrate` and `lidar evaluate`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from airtruth.arrays import rms
from airtruth.reporting.page import Page
from airtruth.reporting.plots import new_figure

from .adjustment import PlaneFit
from .findings import Finding, cautions, held_groups
from .observability import rank
from .pipeline import Solution
from .planes import dot
from .residual_table import plane_names, residual_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_PLANES, _DRAWN_POINTS = 6, 5000


def calibration_page(title: str, result: Solution, findings: list[Finding]) -> Page:
    page = Page(title)
    page.verdict(bool(result.free.any()), headline(result, findings))
    for caution in cautions(result):
        page.paragraph(caution)
    page.heading("Parameters")
    page.table(["Parameter", "Given", "Calibrated", "Sigma"], map(Finding.row, findings))
    page.paragraph(
        f"With the planes unknown, the Jacobian has rank {rank(result.fit)} in {len(findings)} "
        "parameters."
    )
    for why, names in held_groups(findings).items():
        page.paragraph(f"Held {names}: {why}")
    _add_planes(page, {"Before": result.before, "After": result.after})
    return page


def evaluation_page(title: str, fit: PlaneFit) -> Page:
    page = Page(title)
    page.paragraph(
        f"{len(fit.labels):,} returns lie {rms(fit.distances_m) * 1e3:.2f} mm RMS from "
        f"{len(fit.planes)} planes."
    )
    _add_planes(page, {"Given parameters": fit})
    return page


def headline(result: Solution, findings: list[Finding]) -> str:
    fit, missing = result.after, sum(f.unchecked for f in findings)
    largest = np.bincount(fit.labels).argmax()
    before_mm, after_mm = (
        rms(f.distances_m[f.labels == largest]) * 1e3 for f in (result.before, fit)
    )
    return (
        f"{result.free.sum()} parameters are fitted"
        + (f", and {missing} that the cloud depends on kept as given" if missing else "")
        + f". {len(fit.labels):,} of {result.returns_seen:,} returns lie on {len(fit.planes)} "
        f"planes: {rms(result.before.distances_m) * 1e3:.2f} mm RMS from them before, and "
        f"{rms(fit.distances_m) * 1e3:.2f} mm after. Plane {plane_names(fit)[largest]}, the "
        f"largest, goes from {before_mm:.2f} to {after_mm:.2f} mm."
    )


def _add_planes(page: Page, fits: Mapping[str, PlaneFit]) -> None:
    """The fits share their returns and labels."""
    last = list(fits.values())[-1]
    tables = [[row for row in residual_table(fit) if row.by == "plane"] for fit in fits.values()]
    page.heading("Planes")
    page.table(
        ["Plane", "Normal", "Returns", *(f"{name}: RMS (mm)" for name in fits)],
        (
            [name, ", ".join(f"{n:z.2f}" for n in normal), f"{rows[0].points:,}"]
            + [f"{row.rms_m * 1e3:.2f}" for row in rows]
            for name, normal, *rows in zip(
                plane_names(last), last.planes.normals.T, *tables, strict=True
            )
        ),
    )
    page.figure(
        _planes_figure(fits), "The largest planes, face on, in metres. Red is towards the scanner."
    )
    page.heading("Residuals by layer and tilt")
    page.figure(_trends_figure(fits), "A mean that changes with layer or tilt is not range noise.")


def _planes_figure(fits: Mapping[str, PlaneFit]) -> "Figure":
    last = list(fits.values())[-1]
    count = min(len(last.planes), _DRAWN_PLANES)
    height_in = 2.3 * count + 0.4
    figure = new_figure(4.5 * len(fits), height_in)
    # Laying out so many panels automatically takes longer than the calibration.
    figure.set_layout_engine("none")
    margins = {
        "left": 0.12 / len(fits),
        "right": 0.98,
        "bottom": 0.3 / height_in,
        "top": 1 - 0.35 / height_in,
        "hspace": 0.4,
    }
    grid = figure.subplots(count, len(fits), squeeze=False, gridspec_kw=margins)
    for label, (name, panels) in enumerate(zip(plane_names(last), grid, strict=False)):
        rows = np.random.default_rng(0).permutation(np.flatnonzero(last.labels == label))
        rows, normal = rows[:_DRAWN_POINTS], last.planes.normals[:, label]
        across = np.cross([0, 0, 1] if abs(normal[2]) < 0.7 else [0, 1, 0], normal)
        across /= np.linalg.norm(across)
        limit_mm = 2.5e3 * max(rms(fit.distances_m[rows]) for fit in fits.values())
        for axes, (stage, fit) in zip(panels, fits.items(), strict=True):
            spread_m = fit.points_m[:, rows] - fit.planes.centers_m[:, [label]]
            axes.scatter(
                dot(across, spread_m),
                dot(np.cross(normal, across), spread_m),
                c=fit.distances_m[rows] * 1e3,
                s=4,
                linewidths=0,
                cmap="coolwarm",
                vmin=-limit_mm,
                vmax=limit_mm,
            )
            title = f"{stage}: plane {name}, colours to \N{PLUS-MINUS SIGN}{limit_mm:.0f} mm"
            axes.set_title(title, fontsize="medium", y=1)
            axes.locator_params(nbins=4)
    return figure


def _trends_figure(fits: Mapping[str, PlaneFit]) -> "Figure":
    figure = new_figure(9, 5)
    grid: Any = figure.subplots(2, 2, sharex="col", sharey="row")
    for stage, fit in fits.items():
        table = residual_table(fit)
        for (mean_axes, rms_axes), by in zip(grid.T, ("layer", "tilt_deg"), strict=True):
            rows = [row for row in table if row.by == by]
            values = [row.value for row in rows]
            mean_axes.plot(values, [row.mean_m * 1e3 for row in rows], "o-", label=stage)
            rms_axes.plot(values, [row.rms_m * 1e3 for row in rows], "o-")
    grid[0, 0].set_ylabel("Mean (mm)")
    grid[0, 0].legend()
    grid[1, 0].set(xlabel="Layer", ylabel="RMS (mm)", ylim=(0, None))
    grid[1, 0].locator_params(axis="x", integer=True, min_n_ticks=1)
    grid[1, 1].set_xlabel("Tilt (deg)")
    return figure
