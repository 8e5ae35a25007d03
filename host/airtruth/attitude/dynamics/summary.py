"""Results as rows of a name and a value, for the terminal and the report."""

from collections.abc import Iterable
from typing import Any

Rows = list[tuple[str, str]]
Record = dict[str, Any]


def balance_rows(record: Record) -> Rows:
    rows = _offset(record)
    for move in record["moves"]:
        sigma_mm = max(move["sigma_m"] * 1e3, 0.0001)
        value = f"{move['move_m'] * 1e3:+.4f} +/- {sigma_mm:.4f} mm along its axis"
        rows.append((f"Move {move['name']}", value))
    if record["moves"]:
        rows.append(
            ("Offset after the moves", _list(record["com_offset_after_m"], "z.3f", 1e6) + " um")
        )
    drag = f"{_list(record['drag_nms'], '.2g')} +/- {_list(record['drag_sigma_nms'], '.1g')} N m s"
    return [*rows, *_up(record), ("Drag", drag), *_fit(record)]


def level_rows(record: Record) -> Rows:
    return [*_up(record), ("From the up axis", f"{record['tilt_deg']:.4f} degrees"), *_fit(record)]


def inertia_rows(record: Record) -> Rows:
    pairs = zip("xyz", record["inertia_kg_m2"], record["inertia_sigma_kg_m2"], strict=True)
    return [
        *(
            (f"Inertia, row {axis}", f"{_list(row, '.6g')} +/- {_list(sigmas, '.1g')} kg m^2")
            for axis, row, sigmas in pairs
        ),
        ("Principal moments", _list(record["principal_moments_kg_m2"], ".6g") + " kg m^2"),
        *_offset(record),
        *_up(record),
        *_fit(record),
    ]


def comparison_rows(record: Record) -> Rows:
    sigma_s = record["clock_offset_sigma_s"]
    known = "as given" if sigma_s is None else f"+/- {sigma_s:.2g} s"
    rows = [("Other clock less ours", f"{record['clock_offset_s']:.6f} s {known}")]
    if skew := record["clock_skew_ppm"]:
        at_s = record["clock_offset_at_s"]
        rows.append(("Other clock gains", f"{skew:.1f} ppm; the offset holds at {at_s:.3f} s"))
    if drift := record["heading_drift_deg_s"]:
        rows.append(("Other heading drifts", f"{drift * 60:.3g} degrees a minute, removed"))
    for name in ("mounting", "world"):
        wxyz, sigmas = record[f"{name}_wxyz"], record[f"{name}_sigma_deg"]
        value = wxyz and f"{_list(wxyz, '.7f')} +/- {max(sigmas):.2g} degrees"
        rows.append((f"{name.title()} rotation, wxyz", value or "not determined"))
    rms = _list(record["difference_rms_arcsec"], ".1f")
    angles = (record["gravity_angle_rms_deg"], record["gravity_angle_max_deg"])
    return [
        *rows,
        ("Compared", f"{record['rows']} rows over {record['overlap_s']:.1f} s"),
        ("Difference", f"{rms} arcsec RMS, {record['difference_max_arcsec']:.1f} at most"),
        ("Gravity angles differ by", "{:.4f} degrees RMS, {:.4f} at most".format(*angles)),
    ]


def _offset(record: Record) -> Rows:
    values = zip("xyz", record["com_offset_m"], record["com_offset_sigma_m"], strict=True)
    return [
        (f"Centre of mass, {axis}", f"{value_m * 1e6:+.3f} +/- {max(sigma_m * 1e6, 0.001):.3f} um")
        for axis, value_m, sigma_m in values
    ]


def _up(record: Record) -> Rows:
    return [("Up", f"{_list(record['up'], '.7f')} +/- {record['up_sigma_arcsec']:.1f} arcsec")]


def _fit(record: Record) -> Rows:
    if not (fit := record.get("fit")):
        return []
    share = fit["swing_miss_arcsec"] / fit["swing_arcsec"]
    every_s = fit["restarted_every_s"]
    restarts = f", started afresh every {every_s:.0f} s" if every_s else ""
    return [
        ("Rows", f"{fit['rows']} used, {fit['rows_left_out']} left out"),
        ("Residuals", f"{_list(fit['residual_arcsec'], '.1f')} arcsec RMS{restarts}"),
        ("Swing", f"{fit['swing_arcsec'] / 3600:.2f} degrees RMS, followed to {share:.2%}"),
    ]


def _list(values: Iterable[float], form: str, scale: float = 1.0) -> str:
    return f"({', '.join(format(value * scale, form) for value in values)})"
