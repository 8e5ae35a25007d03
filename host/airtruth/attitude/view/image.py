"""Judges exposure and focus from a frame's spots."""

from typing import Any

import numpy as np

from airtruth.link.spots import SpotsFrame

# Wider than the 1.0 to 1.5 px and 80 % that the manual aims for, so that advice does not flicker.
SHARPEST_PX, SOFTEST_PX = 0.8, 2.0
DIMMEST_SHARE = 0.3
MAX_SPOTS_SHOWN = 200


def described_image(frame: SpotsFrame, full_scale_counts: int) -> dict[str, Any]:
    shown = frame.spots[:MAX_SPOTS_SHOWN]
    xy_px = np.nan_to_num(frame.xy_px[:MAX_SPOTS_SHOWN]).clip(-1e6, 1e6).round(1)
    columns = (*xy_px.T.tolist(), shown["saturated"].tolist(), frame.leds.tolist())
    is_led = frame.leds >= 0
    image = {
        "count": len(frame.spots),
        "labelled": bool(is_led.any()),
        "spots": list(zip(*columns, strict=False)),
    }
    # Reflections say nothing about the LEDs' exposure.
    judged = frame.spots[is_led] if is_led.any() else frame.spots
    if not judged["peak_counts"].any():
        return image  # no spots, or bare positions
    peak_counts, saturated = int(judged["peak_counts"].max()), int(judged["saturated"].sum())
    share = min(peak_counts / full_scale_counts, 1.0) if full_scale_counts else None
    sigma_px = float(np.median(judged["sigma_px"]))
    return image | {
        "judged": len(judged),
        "peak_counts": peak_counts,
        "peak_share": share,
        "saturated": saturated,
        "sigma_px": sigma_px,
        "advice": _advice(saturated, share, sigma_px),
    }


def _advice(saturated: int, peak_share: float | None, sigma_px: float) -> str:
    if saturated:
        return "Saturated: shorten the exposure."  # which also widens spots, so focus must wait
    advice = []
    if peak_share is not None and peak_share < DIMMEST_SHARE:
        advice.append("Dim: lengthen the exposure.")
    if sigma_px < SHARPEST_PX:
        advice.append("Too sharp: defocus a little.")
    elif sigma_px > SOFTEST_PX:
        advice.append("Blurred: focus the lens.")
    return " ".join(advice)
