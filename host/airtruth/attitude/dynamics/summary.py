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
    return [*rows, *_up(record), ("Drag", drag), *_effects(record), *_fit(record)]


def _effects(record: Record) -> Rows:
    rows = []
    if wheel := record["wheel_momentum_nms"]:
        sigmas = _list(record["wheel_momentum_sigma_nms"], ".1g")
        rows.append(("Wheel momentum", f"{_list(wheel, '.3g')} +/- {sigmas} N m s"))
    if torque := record["turbine_torque_nm"]:
        sigmas = _list(record["turbine_torque_sigma_nm"], ".1g")
        rows.append(("Turbine torque, x y z up", f"{_list(torque, '.2g')} +/- {sigmas} N m"))
    if (unseen_m := record["unseen_sag_sigma_m"] or 0) > max(record["com_offset_sigma_m"]):
        rows.append(("Sag", f"not seen; allowing for 10 um, the sigma is {unseen_m * 1e6:.1f} um"))
    diagonal = [row[axis] for axis, row in enumerate(record["sag_m"] or ())]
    if any(round(part * 1e6, 1) for part in diagonal):
        rows.append(("Sag, less its mean", _list(diagonal, ".1f", 1e6) + " um"))
    return rows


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
    is_gyro = record["rate_difference_rms_rad_s"] is not None
    for name in ("mounting",) if is_gyro else ("mounting", "world"):
        wxyz, sigmas = record[f"{name}_wxyz"], record[f"{name}_sigma_deg"]
        value = wxyz and f"{_list(wxyz, '.7f')} +/- {max(sigmas):.2g} degrees"
        rows.append((f"{name.title()} rotation, wxyz", value or "not determined"))
    rows.append(("Compared", f"{record['rows']} rows over {record['overlap_s']:.1f} s"))
    if is_gyro:
        return rows + _gyro(record)
    rms = _list(record["difference_rms_arcsec"], ".1f")
    angles = (record["gravity_angle_rms_deg"], record["gravity_angle_max_deg"])
    return [
        *rows,
        ("Difference", f"{rms} arcsec RMS, {record['difference_max_arcsec']:.1f} at most"),
        ("Gravity angles differ by", "{:.4f} degrees RMS, {:.4f} at most".format(*angles)),
    ]


def _gyro(record: Record) -> Rows:
    rows = []
    if bias := record["gyro_bias_rad_s"]:
        sigmas = _list(record["gyro_bias_sigma_rad_s"], ".1g")
        rows.append(("Gyro bias", f"{_list(bias, 'z.6f')} +/- {sigmas} rad/s"))
        sigmas = _list(record["gyro_scale_sigma"], ".1g")
        rows.append(("Gyro scale", f"{_list(record['gyro_scale'], '.5f')} +/- {sigmas}"))
    rms = _list(record["rate_difference_rms_rad_s"], ".2g")
    return [*rows, ("Difference", f"{rms} rad/s RMS, in means over half a second")]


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
