"""All the checks of a design, as the record that `airtruth design --json` prints."""

from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.attitude.rig.description import Rig
from airtruth_models.errors import AirtruthError

from . import DEFAULT_NOISE_PX, DEFAULT_SPOT_SIGMA_PX, ambiguity, built, fixed, view
from .accuracy import Response, response, rms
from .attitudes import quaternions, spread, tilt_deg, typical

VERSION = 1
ATTITUDES = 2000
# In spot sigmas: the centroid's window, and a little over what parts two equal spots.
EDGE_SIGMAS, GAP_SIGMAS = 3.5, 8.0

Record = dict[str, Any]


def review(
    rig: Rig, noise_px: float = DEFAULT_NOISE_PX, spot_sigma_px: float = DEFAULT_SPOT_SIGMA_PX
) -> Record:
    record, model = review_layout(rig, noise_px, spot_sigma_px), rig.model()
    return {
        **record,
        "effects": built.effects_record(model),
        "kelvin": built.kelvin_record(model, record["fixed"]["leds_m"], noise_px),
    }


def review_layout(
    rig: Rig, noise_px: float = DEFAULT_NOISE_PX, spot_sigma_px: float = DEFAULT_SPOT_SIGMA_PX
) -> Record:
    """The part that holds the checks."""
    model = rig.model()
    names = [
        {"index": index, "board": board, "led": led}
        for index, (board, led) in enumerate(
            (board.name, n) for board in rig.boards for n in range(1, len(board.leds_m) + 1)
        )
    ]
    responses = response(model, typical(ATTITUDES, rig.max_tilt_deg))
    if not len(responses.noise_arcsec_per_px):
        raise AirtruthError(
            "no attitude brings 4 LEDs into the image. Aim the camera at the pivot "
            "(pivot_in_camera_m), move it further away, or use a shorter lens."
        )
    checks = {
        "view": _view(rig, names, EDGE_SIGMAS * spot_sigma_px),
        "separation": _separation(rig, names, GAP_SIGMAS * spot_sigma_px),
        "ambiguity": _ambiguity(rig, names, noise_px),
        "fixed": _fixed(rig, EDGE_SIGMAS * spot_sigma_px, GAP_SIGMAS * spot_sigma_px),
    }
    return {
        "version": VERSION,
        "passed": all(check["passed"] for check in checks.values()),
        "leds": len(names),
        "max_tilt_deg": rig.max_tilt_deg,
        "accuracy": _accuracy(rig, responses.noise_arcsec_per_px, noise_px),
        **checks,
        "drift": _drift(responses),
    }


def _accuracy(rig: Rig, arcsec_per_px: Floats, noise_px: float) -> Record:
    whole_range = response(rig.model(), quaternions(spread(ATTITUDES, rig.max_tilt_deg)))
    worst = np.concatenate([arcsec_per_px, whole_range.noise_arcsec_per_px]).max(axis=0)
    # A calibrated rig knows what it has besides noise.
    spot_px, floor_arcsec = (
        np.hypot(noise_px, rig.unmodelled.led_px),
        rig.unmodelled.attitude_arcsec,
    )
    return {
        "noise_px": noise_px,
        "sigma_arcsec": rms(np.hypot(spot_px * arcsec_per_px, floor_arcsec)),
        "worst_sigma_arcsec": np.hypot(spot_px * worst, floor_arcsec).tolist(),
        "sigma_arcsec_per_px": rms(arcsec_per_px),
    }


def _drift(responses: Response) -> Record:
    return {
        "pivot_shift_arcsec_per_10_um": rms(10 * responses.shift_arcsec_per_um),
        "camera_turn_arcsec_per_arcsec": rms(responses.turn_arcsec_per_arcsec),
        "focal_length_arcsec_per_100_ppm": rms(100 * responses.zoom_arcsec_per_ppm),
    }


def _view(rig: Rig, names: list[Record], needed_px: float) -> Record:
    margins_px = view.least_margins_px(rig.model(), rig.max_tilt_deg)
    return {
        "passed": bool(margins_px.min() >= needed_px),
        "margin_px": float(margins_px.min()),
        "needed_px": needed_px,
        "nearest": names[margins_px.argmin()],
        "leaving": [names[led] for led in np.nonzero(margins_px < needed_px)[0]],
        "clear_tilt_deg": view.clear_tilt_deg(rig.model(), needed_px),
    }


def _fixed(rig: Rig, edge_px: float, gap_px: float) -> Record:
    """The rig's own fixed LEDs, counted from 1; or if it has none, places for some."""
    model, out_of_view, crossed = rig.model(), [], []
    if rig.fixed.leds_m:
        leds_m: Floats = np.array(rig.fixed.leds_m)
        out_of_view = np.flatnonzero(view.point_margins_px(model, leds_m.T) < edge_px).tolist()
        crossed = np.flatnonzero(fixed.clearances_px(model, leds_m) < gap_px).tolist()
    return {
        "passed": not out_of_view,
        "suggested": not rig.fixed.leds_m,
        "leds_m": list(rig.fixed.leds_m)
        or fixed.suggested_places_m(model, fixed.SUGGESTED_FIXED_LEDS),
        "out_of_view": [index + 1 for index in out_of_view],
        "crossed": [index + 1 for index in crossed],
    }


def _separation(rig: Rig, names: list[Record], needed_px: float) -> Record:
    pair = view.closest_pair(rig.model())
    return {
        "passed": pair.gap_px >= needed_px,
        "gap_px": pair.gap_px,
        "needed_px": needed_px,
        "closest": [names[led] for led in pair.leds],
        "tilt_deg": pair.tilt_deg,
    }


def _ambiguity(rig: Rig, names: list[Record], noise_px: float) -> Record:
    faults = ambiguity.faults(rig.model(), noise_px)
    fewest = min((len(fault.hidden) for fault in faults), default=ambiguity.MOST_HIDDEN + 1)
    return {
        "passed": not faults,
        "identified_with_hidden": [n < fewest for n in range(ambiguity.MOST_HIDDEN + 1)],
        "all_listed": len(faults) < ambiguity.MOST_FAULTS,
        "faults": [
            {
                "hidden": [names[led] for led in fault.hidden],
                "status": fault.status,
                "look_alikes": [_turn(turn.as_rotvec(degrees=True)) for turn in fault.turns],
                "attitude_wxyz": fault.attitude_wxyz,
                "tilt_deg": float(tilt_deg(np.array(fault.attitude_wxyz))),
            }
            for fault in faults
        ],
    }


def _turn(vector_deg: Floats) -> Record:
    """With the axis's largest component positive, and the angle from 0 to 360 degrees."""
    angle_deg = float(np.linalg.norm(vector_deg))
    sign = np.sign(vector_deg[abs(vector_deg).argmax()])
    axis = np.round(sign * vector_deg / angle_deg, 6) + 0.0
    return {"angle_deg": float(sign * angle_deg % 360), "axis_in_body": axis.tolist()}
