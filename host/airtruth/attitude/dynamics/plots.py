"""The figures of the reports: a fit over its log, and one system against another."""

from typing import Any

import numpy as np

from airtruth.arrays import Array
from airtruth.reporting.page import Page
from airtruth.reporting.plots import new_figure
from airtruth_models.rotation import ARCSEC_PER_RAD

from .answers import Answer
from .attitude_comparison import AttitudeCurves
from .free_motion import FreeMotion
from .gyro_comparison import RateCurves

_MOST_POINTS = 20_000


def draw(page: Page, answer: Answer) -> None:
    curves = answer._curves
    if isinstance(curves, FreeMotion):
        _draw_fit(page, curves)
    elif isinstance(curves, AttitudeCurves):
        _draw_attitudes(page, curves)
    elif isinstance(curves, RateCurves):
        shown, figure = (
            slice(None, None, 1 + len(curves.time_s) // _MOST_POINTS),
            new_figure(height_in=3),
        )
        difference = curves.difference_rad_s[shown] * 1e3
        _errors(figure.subplots(), curves.time_s[shown], difference, "gyro less ours (mrad/s)")
        page.figure(figure, "The difference about the gyro's axes, less its bias and scale")


def _draw_fit(page: Page, result: FreeMotion) -> None:
    vertical = int(np.abs(result.fit.platform.nominal_up).argmax())
    for chain, kept in zip(result.shown, result.fit.kept, strict=True):
        samples = chain.log.samples
        shown = np.flatnonzero(kept)[:: 1 + len(kept) // _MOST_POINTS]
        time_s = samples.time_s[chain.rows[shown]]
        logged, fitted = samples.matrices[chain.rows[shown]], chain.fitted()[shown].as_matrix()
        figure = new_figure(height_in=8)
        plots = figure.subplots(4, 1, sharex=True)
        level = [axis for axis in range(3) if axis != vertical]
        for matrices, style in (
            (
                logged,
                {"marker": ".", "markersize": 4, "linestyle": "", "color": "0.65", "label": "log"},
            ),
            (fitted, {"linewidth": 0.9, "color": "C3", "label": "fit"}),
        ):
            rises_deg = np.degrees(np.arcsin(np.clip(result.up @ matrices, -1, 1)))
            for plot, axis in zip(plots, level, strict=False):
                _line(plot, time_s, rises_deg[:, axis], **style)
                plot.set_ylabel(f"rise of {'xyz'[axis]} (deg)")
            first, second = (vertical + 1) % 3, (vertical + 2) % 3
            heading = np.unwrap(np.arctan2(matrices[:, second, first], matrices[:, first, first]))
            _line(plots[2], time_s, np.degrees(heading), **style)
        plots[0].legend(loc="upper right", ncols=2)
        plots[2].set_ylabel("heading (deg)")
        _errors(
            plots[3], time_s, -chain.errors_rad()[shown] * ARCSEC_PER_RAD, "log less fit (arcsec)"
        )
        page.figure(figure, f"{samples.name}: the model's motion over the log")


def _draw_attitudes(page: Page, comparison: AttitudeCurves) -> None:
    shown = slice(None, None, 1 + len(comparison.time_s) // _MOST_POINTS)
    time_s, angles_deg = comparison.time_s[shown], comparison.gravity_angles_deg[shown]
    figure = new_figure(height_in=3)
    _errors(
        figure.subplots(), time_s, comparison.difference_arcsec[shown], "other less ours (arcsec)"
    )
    page.figure(figure, "The difference about our fixed axes, with clocks and frames aligned")
    figure = new_figure(height_in=5)
    both, apart = figure.subplots(2, 1, sharex=True)
    _line(both, time_s, angles_deg[:, 1], color="0.65", linewidth=3, label="other")
    _line(both, time_s, angles_deg[:, 0], color="C3", linewidth=0.9, label="ours")
    both.set_ylabel("gravity angle (deg)")
    both.legend(loc="upper right", ncols=2)
    _line(apart, time_s, angles_deg[:, 1] - angles_deg[:, 0], linewidth=0.6)
    apart.set(xlabel="time from the start (s)", ylabel="other less ours (deg)")
    page.figure(figure, "How far gravity has turned in the body since the start")


def _errors(plot: Any, time_s: Array, errors: Array, name: str) -> None:
    for axis, values in zip("xyz", errors.T, strict=True):
        _line(plot, time_s, values, linewidth=0.6, alpha=0.8, label=axis)
    plot.set(xlabel="time from the start (s)", ylabel=name)
    plot.legend(loc="upper right", ncols=3)


def _line(plot: Any, time_s: Array, values: Array, **style: Any) -> None:
    """Leaves gaps open."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > 5 * np.median(steps_s)) + 1
    plot.plot(np.insert(time_s, gaps, np.nan), np.insert(values, gaps, np.nan), **style)
