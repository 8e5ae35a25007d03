"""Plots after Figures 8 to 11 of the paper. Each method has a row, or in the first a column."""

from typing import TYPE_CHECKING

import numpy as np

from airtruth.arrays import Array
from airtruth.reporting.plots import new_figure

from .results import Results
from .study import RESIDUAL, TITLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVELS = {"noise_px": "Spot noise, px", "led_error_mm": "LED placement error, mm"}
AXES = {"yaw_arcsec": "yaw", "tilt_arcsec": "tilt"}
# Fewer runs than this are drawn as they are, not smoothed into a map.
MAP_RUNS = 30
MOST_POINTS = 20_000
_GRID = np.linspace(0, 1, 41)
_RESIDUAL = "Calibration residual, px²"


def residual_maps(results: Results, marked_px2: float | None) -> "Figure":
    methods = results.study.method
    figure = new_figure(4.5 * len(methods) + 0.5, 3.8)
    row = figure.subplots(1, len(methods), squeeze=False)[0]
    for axes, method in zip(row, methods, strict=True):
        axes.set_title(TITLES[method])
        _by_level(axes, results, method, RESIDUAL, _RESIDUAL, marked_px2)
    return figure


def error_maps(results: Results, marked_px2: float | None) -> "Figure":
    figure, panels = _panels(results)
    for axes, method, error in panels:
        _by_level(axes, results, method, error, "Error, arcsec", marked_px2)
    return figure


def errors_by_residual(results: Results, marked_px2: float | None) -> "Figure":
    figure, panels = _panels(results)
    for axes, method, error in panels:
        residuals = results.column(method, RESIDUAL)
        _cloud(axes, residuals, results.column(method, error), "C0", "plain")
        _cloud(axes, residuals, results.column(method, "aligned", error), "C1", "aligned")
        _residual_axis(axes, results, method, marked_px2)
        axes.set_ylabel("Error, arcsec")
    for axes, _, _ in panels:
        axes.set_ylim(bottom=0)
    return figure


def ratios_by_residual(results: Results, marked_px2: float | None) -> "Figure":
    from matplotlib.ticker import LogLocator

    figure, panels = _panels(results)
    for axes, method, error in panels:
        residuals = results.column(method, RESIDUAL)
        for index, peer in enumerate(results.study.peers):
            ratios = results.ratios(peer, method, error)
            _cloud(axes, residuals, ratios, f"C{index}", TITLES[peer])
        axes.axhline(1, color="0.3", linewidth=0.8)
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        _residual_axis(axes, results, method, marked_px2)
        axes.set_ylabel("Their error over ours")
    return figure


def varied(results: Results) -> list[str]:
    return [level for level in LEVELS if np.ptp(getattr(results.study, level)) > 0]


def local_mean(x: Array, y: Array, values: Array) -> Array:
    """On a grid over the unit square, as (y, x): a plane fitted round each node.

    A plain moving mean would be biased at the edges, where it has runs on one side only.
    """
    width = 0.4 * len(values) ** (-1 / 6)
    near_x, near_y = (np.exp(-0.5 * ((_GRID[:, None] - v) / width) ** 2) for v in (x, y))
    terms = (np.ones(len(x)), x, y)
    sums = np.array([[(near_y * a * b) @ near_x.T for b in (*terms, values)] for a in terms])
    sums = sums.transpose(2, 3, 0, 1)
    plane = (np.linalg.pinv(sums[..., :3]) @ sums[..., 3:])[..., 0]
    means = plane[..., 0] + plane[..., 1] * _GRID + plane[..., 2] * _GRID[:, None]
    return np.asarray(np.clip(means, 0, values.max()))


def _panels(results: Results) -> tuple["Figure", list[tuple["Axes", str, str]]]:
    methods = results.study.method
    figure = new_figure(9.5, 3.5 * len(methods))
    panels = []
    rows = figure.subplots(len(methods), 2, squeeze=False, sharey="col")
    for row, method in zip(rows, methods, strict=True):
        for axes, (error, axis) in zip(row, AXES.items(), strict=True):
            axes.set_title(f"{TITLES[method]}, {axis}")
            panels.append((axes, method, error))
    return figure, panels


def _by_level(
    axes: "Axes", results: Results, method: str, name: str, label: str, marked_px2: float | None
) -> None:
    values, levels = results.column(method, name), varied(results)
    if len(levels) == 1:
        _cloud(axes, results.column(levels[0]), values, "C0", "")
        axes.set(xlabel=LEVELS[levels[0]], ylabel=label)
        return
    axes.set(xlabel=LEVELS[levels[0]], ylabel=LEVELS[levels[1]])
    known = np.isfinite(values)
    x, y = (results.column(level)[known] for level in levels)
    if known.sum() < MAP_RUNS:
        axes.figure.colorbar(axes.scatter(x, y, c=values[known]), ax=axes, label=label)
        return

    def mean(name: str) -> Array:
        # The residual is a sum of squares; its root, like the errors, is nearly a plane.
        power = 2 if name == RESIDUAL else 1
        unit_x, unit_y = ((v - v.min()) / (np.ptp(v) or 1) for v in (x, y))
        roots = results.column(method, name)[known] ** (1 / power)
        return np.asarray(local_mean(unit_x, unit_y, roots) ** power)

    grid = [v.min() + np.ptp(v) * _GRID for v in (x, y)]
    axes.figure.colorbar(axes.contourf(*grid, mean(name), 12), ax=axes, label=label)
    if marked_px2 and method == results.study.method[0]:
        residuals = mean(RESIDUAL)
        if residuals.min() < marked_px2 < residuals.max():
            axes.contour(*grid, residuals, [marked_px2], colors="red")


def _cloud(axes: "Axes", x: Array, y: Array, colour: str, label: str) -> None:
    """The runs, and their moving mean."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if not len(x):
        return
    shown = slice(MOST_POINTS)
    alpha = float(np.clip(8 / np.sqrt(len(x[shown])), 0.05, 0.6))
    axes.plot(x[shown], y[shown], ".", color=colour, markersize=4, alpha=alpha, markeredgewidth=0)
    groups = np.array_split(np.argsort(x), max(1, min(int(np.sqrt(len(x)) / 2), 40)))
    means = np.array([(x[group].mean(), y[group].mean()) for group in groups])
    axes.plot(*means.T, color=colour, marker="o", markersize=3, label=label, zorder=3)


def _residual_axis(axes: "Axes", results: Results, method: str, marked_px2: float | None) -> None:
    axes.set_xlabel(_RESIDUAL)
    if marked_px2 and method == results.study.method[0]:
        axes.axvline(marked_px2, color="red", linewidth=1)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right" if axes.get_yscale() == "log" else "upper left", ncols=3)
