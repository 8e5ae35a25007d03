"""A picture of a cloud."""

from typing import TYPE_CHECKING

import numpy as np

from airtruth.arrays import Floats
from airtruth.reporting.plots import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PREVIEW_POINTS = 60_000
# A few far returns must not shrink the scene to a dot.
_CROPPED_PERCENT = 2.0


def preview_figure(points_m: Floats, origins_m: Floats, title: str) -> "Figure":
    """From three sides, coloured by height. `origins_m` are the scanner's places."""
    low_m, high_m = np.percentile(points_m, [_CROPPED_PERCENT, 100 - _CROPPED_PERCENT], axis=1)
    margin_m = 0.12 * (high_m - low_m) + 0.05
    figure = new_figure(11, 6.5)
    figure.suptitle(title)
    panels = figure.subplot_mosaic(
        [["From above", "From behind"], ["From above", "From the right"]]
    )
    places_m = np.unique(origins_m.round(1), axis=1)
    for axes_name, (across, up), depth in (
        ("From above", (0, 1), points_m[2]),
        ("From behind", (0, 2), -points_m[1]),
        ("From the right", (1, 2), points_m[0]),
    ):
        axes, shown_m = panels[axes_name], points_m[:, np.argsort(depth)]
        dots = axes.scatter(
            shown_m[across],
            shown_m[up],
            c=shown_m[2],
            s=1,
            linewidths=0,
            vmin=low_m[2],
            vmax=high_m[2],
        )
        axes.plot(*places_m[[across, up]], "+", color="red")
        axes.set(title=axes_name, xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_xlim(low_m[across] - margin_m[across], high_m[across] + margin_m[across])
        axes.set_ylim(low_m[up] - margin_m[up], high_m[up] + margin_m[up])
        axes.set_aspect("equal")
    figure.colorbar(dots, ax=list(panels.values()), label="z (m); + marks the scanner", shrink=0.7)
    return figure
