"""The plots of a calibration report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.reporting.plots import new_figure
from airtruth_models.camera import field_px

from .coverage import SECTORS, yaw_and_lean_deg
from .fit import RigFit
from .parameters import Parameters
from .projection import pixels
from .residuals import OUTLIER_SIGMAS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IMAGE_CELLS = 20
MOST_FRAMES = 1000


def attitudes(matrices: Array, max_tilt_deg: float) -> "Figure":
    yaw_deg, lean_deg = yaw_and_lean_deg(matrices)
    figure = new_figure(8, 3.4)
    yaws, leans = figure.subplots(1, 2, width_ratios=[3, 2])
    yaws.hist(yaw_deg, 2 * SECTORS, range=(-180, 180), rwidth=0.9)
    yaws.set(xlabel="Yaw, degrees", ylabel="Frames", xticks=range(-180, 181, 90))
    circle = max_tilt_deg * np.exp(1j * np.linspace(0, 2 * np.pi, 100))
    leans.plot(circle.real, circle.imag, color="0.6")
    leans.plot(lean_deg.real, lean_deg.imag, ".", markersize=3)
    leans.set(xlabel="Lean towards x, degrees", ylabel="Lean towards y, degrees", aspect="equal")
    return figure


def spots_and_layout(rig: Rig, frames: Sequence[Array]) -> "Figure":
    figure = new_figure(8, 3.4)
    seen, expected = figure.subplots(1, 2)
    typical = np.argsort([len(frame) for frame in frames])[len(frames) // 2]
    seen.plot(*frames[typical].T, "k.")
    parameters = Parameters(rig)
    leds_px = pixels(parameters.nominal, np.eye(3)[None])[0]
    expected.scatter(leds_px.real, leds_px.imag, 12, [f"C{b}" for b in parameters.board_of_led])
    for axes, title in ((seen, "Spots"), (expected, "The rig's LEDs")):
        _as_image(axes, rig)
        axes.set_title(title)
    return figure


def distribution(fit: RigFit) -> "Figure":
    residuals_px, noise_px = fit.residuals_px[fit.used], max(fit.noise_px, 1e-9)
    reach_px = OUTLIER_SIGMAS * noise_px
    figure = new_figure(8, 3.4)
    both, each = figure.subplots(1, 2, width_ratios=[2, 3])
    both.hist2d(
        residuals_px.real, residuals_px.imag, 41, range=[[-reach_px, reach_px]] * 2, cmap="Blues"
    )
    both.set(xlabel="x, px", ylabel="y, px", aspect="equal")
    edges_px = np.linspace(-reach_px, reach_px, 46)
    for values_px, name in ((residuals_px.real, "x"), (residuals_px.imag, "y")):
        each.hist(values_px, edges_px, histtype="step", label=name)
    sigma_px = max(float(np.sqrt(np.mean(np.abs(residuals_px) ** 2) / 2)), 1e-9)
    density = np.exp(-0.5 * (edges_px / sigma_px) ** 2) / (sigma_px * np.sqrt(2 * np.pi))
    each.plot(edges_px, density * len(residuals_px) * np.diff(edges_px)[0], "k:", label="Gaussian")
    each.set(xlabel="Residual, px", ylabel="Spots")
    each.legend()
    return figure


def by_led(fit: RigFit, frame_numbers: Array) -> "Figure":
    figure = new_figure(8, 5.5)
    leds, frames = figure.subplots(2)
    sizes_px = np.abs(fit.residuals_px)
    some = slice(None, None, 1 + len(sizes_px) // MOST_FRAMES)
    for b, board in enumerate(fit.parameters.start.boards):
        own = np.flatnonzero(fit.parameters.board_of_led == b)
        medians_px = np.nan_to_num(_row_medians(sizes_px[:, own].T))
        leds.bar(own + 1, medians_px, color=f"C{b}", label=board.name[:20])
        medians_px = _row_medians(sizes_px[some, own])
        frames.plot(frame_numbers[some], medians_px, ".", color=f"C{b}", markersize=3)
    leds.set(xlabel="LED, counted board after board", ylabel="Median residual, px")
    leds.locator_params(axis="x", integer=True)
    leds.legend(title="Board", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    frames.set(xlabel="Frame", ylabel="Each board's median, px", ylim=(0, None))
    return figure


def across_image(fit: RigFit) -> "Figure":
    spots_px, residuals_px = fit.spots_px[fit.used], fit.residuals_px[fit.used]
    camera = fit.geometry.camera
    cell_px = max(camera.width_px, camera.height_px) / IMAGE_CELLS
    cells, index = np.unique(np.round(spots_px / cell_px), return_inverse=True)
    counts = np.bincount(index)
    x_px, y_px = (np.bincount(index, r) / counts for r in (residuals_px.real, residuals_px.imag))
    full = counts >= min(5, counts.max())
    key_px = float(f"{max(fit.noise_px, 1e-6):.1g}")
    return _arrows(fit, cells[full] * cell_px, (x_px + 1j * y_px)[full], key_px)


def field(fit: RigFit, missed_px: Array) -> "Figure":
    camera = fit.rig.camera
    cell_px = max(camera.width_px, camera.height_px) / IMAGE_CELLS
    places_px = np.unique(np.round(fit.spots_px[fit.used] / cell_px)) * cell_px
    x_px, y_px = field_px(camera, (places_px.real, places_px.imag))
    figure = _arrows(fit, places_px, x_px + 1j * y_px, float(f"{np.hypot(x_px, y_px).max():.1g}"))
    figure.axes[0].plot(missed_px.real, missed_px.imag, "x", color="C0", markersize=4)
    return figure


def _arrows(fit: RigFit, places_px: Array, arrows_px: Array, key_px: float) -> "Figure":
    """Over the spots. An arrow of `key_px` is one cell long."""
    camera, spots_px = fit.geometry.camera, fit.spots_px[fit.used]
    figure = new_figure(8, 5)
    axes = figure.subplots()
    some_px = spots_px[:: 1 + len(spots_px) // 10_000]
    axes.plot(some_px.real, some_px.imag, ".", color="0.85", markersize=2, zorder=0)
    arrows = axes.quiver(
        *(places_px.real, places_px.imag, arrows_px.real, arrows_px.imag),
        angles="xy",
        scale_units="xy",
        scale=key_px * IMAGE_CELLS / max(camera.width_px, camera.height_px),
        color="C3",
        width=0.003,
    )
    axes.quiverkey(arrows, 0.08, 0.04, key_px, f"{key_px:g} px", labelpos="E")
    _as_image(axes, fit.parameters.start)
    return figure


def _row_medians(values: Array) -> Array:
    """Of what is not NaN, and NaN for a row with nothing else."""
    medians = np.full(len(values), np.nan)
    some = ~np.isnan(values).all(axis=1)
    medians[some] = np.nanmedian(values[some], axis=1)
    return medians


def _as_image(axes: Any, rig: Rig) -> None:
    axes.set(xlim=(0, rig.camera.width_px), ylim=(rig.camera.height_px, 0), aspect="equal")
    axes.set(xlabel="x, px", ylabel="y, px")
