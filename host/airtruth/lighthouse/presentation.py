"""An evaluation or a calibration, as text and as a page with plots."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.reporting.page import Page
from airtruth.reporting.plots import new_figure
from airtruth.reporting.text import text_table
from airtruth_kernels.lighthouse import OK, SEARCHING

from .config import Config
from .geometry.calibration import Calibration
from .tracking.evaluation import Evaluation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = tuple[Sequence[str], list[Sequence[object]]]

_POINTS = 20_000  # in one plot


def evaluation_text(evaluation: Evaluation) -> str:
    tables = [_residual_table(evaluation)]
    if evaluation.scores:
        tables.append(_truth_table(evaluation))
    return "\n\n".join([evaluation.verdict(), *map(_as_text, tables)])


def evaluation_page(evaluation: Evaluation) -> bytes:
    recording, rows = evaluation.recording, evaluation.rows
    page = Page(f"{recording.config.path} against {recording.log.path}")
    page.verdict(evaluation.passed, evaluation.verdict())
    page.table(*_residual_table(evaluation))
    if evaluation.residuals:
        page.figure(_residual_figure(evaluation), "Measured less predicted angle, by the smoother.")
    posed_m = rows["position_m"][rows["status"] != SEARCHING]
    page.figure(_room_figure(recording.config, posed_m), "The stations, and where the deck went.")
    if evaluation.scores:
        page.heading("Against motion capture")
        page.table(*_truth_table(evaluation))
    page.figure(_error_figure(evaluation), "Position error and sigma. Grey rows are not ok.")
    return page.html_bytes()


def calibration_text(calibration: Calibration) -> str:
    return "\n\n".join([_as_text(_station_table(calibration)), "\n".join(_findings(calibration))])


def calibration_page(calibration: Calibration) -> bytes:
    page = Page("Station geometry")
    page.table(*_station_table(calibration))
    for line in _findings(calibration):
        page.paragraph(line)
    figure = _room_figure(calibration.config, calibration.positions_m)
    page.figure(figure, "The stations, and the samples that fix them.")
    return page.html_bytes()


def _findings(calibration: Calibration) -> list[str]:
    samples = calibration.samples
    resting = int(samples.resting.sum())
    return [
        f"From {resting} resting and {len(samples) - resting} moving samples. Among them, the "
        f"geometry adds {calibration.sigma_m * 1e3:.1f} mm (one sigma) to a position.",
        f"The measured distance sets the scale. It is {calibration.deck_scale - 1:+.1%} from what "
        "the deck's size implies.",
        calibration.frame,
    ]


def _station_table(calibration: Calibration) -> Table:
    header = ["station", "x_m", "y_m", "z_m", "sigma_mm", "sigma_deg", "samples"]
    return [*header, "residual_0_mrad", "residual_1_mrad"], [
        [
            number,
            *(f"{value:.4f}" for value in calibration.config.poses[number].origin_m),
            f"{report.sigma_m * 1e3:.1f}",
            f"{math.degrees(report.sigma_rad):.3f}",
            report.views,
            *(f"{value * 1e3:.3f}" for value in report.residuals_rad),
        ]
        for number, report in calibration.stations.items()
    ]


def _residual_table(evaluation: Evaluation) -> Table:
    counted = ["station", "sweep", "angles", "strays"]
    return [*counted, "mean_mrad", "rms_mrad"], [
        [
            *(row[key] for key in counted),
            f"{row['mean_rad'] * 1e3:.3f}",
            f"{row['rms_rad'] * 1e3:.3f}",
        ]
        for row in (residuals.figures() for residuals in evaluation.residuals)
    ]


def _truth_table(evaluation: Evaluation) -> Table:
    header = ["estimate", "samples", "mean_mm", "rms_mm", "p95_mm", "max_mm", "attitude_rms_deg"]
    rows: list[Sequence[object]] = []
    for name, score in evaluation.scores.items():
        turn_rad = score.attitude_rms_rad()
        turn = "-" if turn_rad is None else f"{math.degrees(turn_rad):.2f}"
        rows.append(
            [name, len(score.time_s), *map("{:.1f}".format, score.millimetres().values()), turn]
        )
    return header, rows


def _as_text(table: Table) -> str:
    return text_table([table[0], *table[1]], left=0)


def _thin(values: Any) -> Any:
    return values[:: len(values) // _POINTS + 1]


def _residual_figure(evaluation: Evaluation) -> "Figure":
    stations = sorted({residuals.station for residuals in evaluation.residuals})
    figure = new_figure(height_in=0.6 + 1.6 * len(stations))
    panels = figure.subplots(len(stations), sharex=True, sharey=True, squeeze=False)[:, 0]
    for residuals in evaluation.residuals:
        panel, sweep = panels[stations.index(residuals.station)], residuals.sweep
        style = {"color": f"C{sweep}", "markersize": 1, "label": f"sweep {sweep}"}
        panel.plot(_thin(residuals.time_s), _thin(residuals.values_rad) * 1e3, ".", **style)
        panel.set_ylabel(f"station {residuals.station} (mrad)")
    reach = 1.5e3 * max(np.quantile(np.abs(r.values_rad), 0.99) for r in evaluation.residuals)
    panels[-1].set(xlabel="time (s)", ylim=(-reach - 1e-3, reach + 1e-3))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, markerscale=8
    )
    return figure


def _room_figure(config: Config, positions_m: Floats) -> "Figure":
    figure = new_figure()
    for panel, up in zip(figure.subplots(1, 2), (1, 2), strict=True):
        panel.plot(*_thin(positions_m)[:, [0, up]].T, ".", markersize=2)
        for number, pose in config.poses.items():
            origin_m, front = pose.origin_m[[0, up]], pose.rotation[[0, up], 0]
            panel.plot(*np.array([origin_m, origin_m + 0.5 * front]).T, "ks-", markevery=[0])
            panel.annotate(str(number), origin_m, (6, 4), textcoords="offset points")
        panel.set(xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)")
        panel.margins(0.1)
        panel.set_aspect("equal", "datalim")
    return figure


def _error_figure(evaluation: Evaluation) -> "Figure":
    figure, rows = new_figure(), _thin(evaluation.rows)
    panel = figure.subplots()
    across = panel.get_xaxis_transform()
    doubtful = rows["status"] != OK
    panel.fill_between(rows["time_s"], 0, 1, doubtful, color="0.9", linewidth=0, transform=across)
    for name, score in evaluation.scores.items():
        if name.endswith("_ok"):
            continue
        sizes_mm = 1e3 * np.linalg.norm(_thin(score.errors_m), axis=1)
        panel.plot(_thin(score.time_s), sizes_mm, ".", markersize=1.5, label=name)
    sigma_mm = 1e3 * np.linalg.norm(rows["sigma_m"], axis=1)
    sigma_mm[rows["status"] == SEARCHING] = np.nan
    panel.plot(rows["time_s"], sigma_mm, "k", linewidth=0.8, label="smoother's sigma")
    panel.set(xlabel="time (s)", ylabel="mm", ylim=(0.1, 1e3), yscale="log")
    figure.legend(loc="outside upper right", ncols=4, markerscale=6)
    return figure
