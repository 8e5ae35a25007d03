"""Finds the exposure at which the LEDs are bright, but none saturates."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from airtruth_models.errors import AirtruthError
from airtruth_models.rig import MIN_LEDS

from .snapshots import Snapshot

# Of the range above the background. LEDs brighten by a fifth or so as they turn to the camera.
AIM, DIMMEST, BRIGHTEST = 0.72, 0.6, 0.85
# Up to here a longer exposure is the better way to more light: at 30 deg/s, an LED 500 px from the
# axis smears by half a pixel. Then gain is, until it leaves little of the sensor's range.
SHARP_EXPOSURE_US, USEFUL_GAIN_DB = 2000.0, 18.0
# A sensor needs a little of each frame between exposures.
LONGEST_SHARE = 0.9
# A spot this far above the upper quartile is a lamp or a glint, unless it is known to be an LED.
LAMP_RATIO = 1.4
# A background above this share of the range leaves too little for the LEDs.
WASHED_OUT = 0.4
# How far to step when the image does not say how far.
BLIND_STEP = 4.0
# Too dim and too bright are this close only if the level jumps between them.
CLOSE_RATIO = 1.15
MAX_TRIES = 24
_SIDE_PX = 24  # enough to tell the background


class Camera(Protocol):
    def set_exposure(
        self, exposure_us: float | None = None, gain_db: float | None = None, keep: bool = True
    ) -> dict[str, Any]: ...
    def snapshot(self, side_px: int) -> Snapshot: ...
    def status(self) -> dict[str, Any]: ...


class Exposure(NamedTuple):
    """`level` is the brightest LED's share of the range; `advice` is empty if all is well."""

    exposure_us: float
    gain_db: float
    level: float
    spots: int
    advice: str = ""

    def summary(self) -> str:
        return (
            f"At {self.exposure_us:.0f} µs and {self.gain_db:.1f} dB, the brightest of "
            f"{self.spots} spots is at {100 * self.level:.0f} % of the range."
        )


class _Look(NamedTuple):
    light: float  # the exposure times the gain, as asked for
    found: Exposure
    is_washed_out: bool
    is_unrecognised: bool
    is_below_clipping: bool = False


def settled(device: Camera) -> dict[str, Any]:
    """The camera's status, once the last change has reached its frames."""
    while True:
        status = device.status()
        if (camera := status.get("camera")) is None:
            raise AirtruthError("the device has no camera. Start it with --camera.")
        if not camera["open"]:
            raise AirtruthError(status["warnings"].get("camera", "the camera is not open yet."))
        if not camera["exposure_us"]:
            raise AirtruthError("the device replays a recording, which has no exposure to change.")
        if "unsettled_frames" not in camera:
            raise AirtruthError(
                "the device is too old to change its exposure. Run `invoke deploy`."
            )
        if not camera["unsettled_frames"]:
            return dict(camera)
        time.sleep(camera["unsettled_frames"] / camera["rate_hz"])


def auto_exposure(device: Camera) -> Exposure:
    """Sets and keeps the best exposure and gain. On a failure, the earlier ones are put back."""
    before = settled(device)
    try:
        best = _best(list(_looks(device, before)), before)
        device.set_exposure(best.exposure_us, best.gain_db)
    except BaseException:
        with suppress(AirtruthError):  # without the device, the trial lapses by itself
            device.set_exposure(before["exposure_us"], before["gain_db"])
        raise
    return best


def _looks(device: Camera, camera: dict[str, Any]) -> Iterator[_Look]:
    """Brightness is in proportion to the light, so one look at unsaturated spots gives the rest."""
    least, most = _light(*_split(0.0, camera)), _light(*_split(math.inf, camera))
    start = light = min(max(_light(camera["exposure_us"], camera["gain_db"]), least), most)
    too_dim, too_bright = 0.0, math.inf
    # Where to look next while there are no spots: ever brighter, then ever dimmer.
    brighter, dimmer = _steps(start, most), _steps(start, least)
    for _ in range(MAX_TRIES):
        yield (look := _look(device, camera, light))
        level = look.found.level
        if look.found.spots >= MIN_LEDS and not look.is_washed_out:
            if DIMMEST <= level <= BRIGHTEST:
                return
            too_dim, too_bright = (light, too_bright) if level < AIM else (too_dim, light)
            actual = _light(look.found.exposure_us, look.found.gain_db)
            following = light / BLIND_STEP if level >= 1 else actual * AIM / max(level, 0.01)
        elif too_dim or too_bright < math.inf:  # the spots have gone since the last look
            is_past = look.is_washed_out or too_bright == math.inf
            too_dim, too_bright = (too_dim, light) if is_past else (light, too_bright)
            following = light / BLIND_STEP if is_past else light * BLIND_STEP
        else:
            brighter = [] if look.is_washed_out else brighter
            if not brighter and not dimmer:
                return
            light = (brighter or dimmer).pop(0)
            continue
        if too_bright < CLOSE_RATIO * too_dim:
            # A colour sensor clips one colour far below full scale, or the steps are coarse.
            yield _look(device, camera, AIM * too_bright)._replace(is_below_clipping=True)
            return
        if not too_dim < following < too_bright:
            following = math.sqrt(too_dim * too_bright)
        following = min(max(following, least), most)
        if following == light:
            return  # at the camera's limit
        light = following


def _steps(start: float, end: float) -> list[float]:
    count = math.ceil(abs(math.log(end / start, BLIND_STEP)))
    return [start * (end / start) ** (step / count) for step in range(1, count + 1)]


def _look(device: Camera, camera: dict[str, Any], light: float) -> _Look:
    device.set_exposure(*_split(light, camera), keep=False)
    now, shot = settled(device), device.snapshot(_SIDE_PX)
    full_scale = now["full_scale_counts"] or 2 ** now["bits"] - 1
    # Each pixel is the brightest of a block, and many blocks may hold an LED.
    background = float(np.percentile(shot.pixels, 25)) * max(shot.peak_counts / 255, 1.0)
    level = _led_level(shot, background, full_scale)
    return _Look(
        light,
        Exposure(now["exposure_us"], now["gain_db"], level, len(shot.spots)),
        is_washed_out=background > WASHED_OUT * full_scale,
        is_unrecognised=shot.fix is not None and shot.fix.status not in ("ok", "unconfigured"),
    )


def _led_level(shot: Snapshot, background: float, full_scale: float) -> float:
    """The brightest LED's share of the range above the background."""
    if not shot.spots:
        return 0.0
    fluxes, peaks, sigmas, saturated = np.array(shot.spots)[:, 2:6].T
    levels = np.where(saturated, 1.0, (peaks - background) / max(full_scale - background, 1.0))
    # Like most spots in light and in size, which neither a lamp nor a glint is.
    is_led = (fluxes <= LAMP_RATIO * np.percentile(fluxes, 75)) & (
        LAMP_RATIO * sigmas >= np.median(sigmas)
    )
    recognised = np.sort(levels)[: shot.fix.led_mask.bit_count() if shot.fix else 0]
    at_least = np.concatenate([levels[is_led], recognised]).max(initial=0.0)
    return float(np.clip(LAMP_RATIO * np.percentile(levels, 75), at_least, levels.max()))


def _best(looks: list[_Look], camera: dict[str, Any]) -> Exposure:
    usable = [look for look in looks if look.found.spots >= MIN_LEDS and not look.is_washed_out]
    if not usable:
        if all(look.is_washed_out for look in looks):
            why = "the image is washed out at any exposure. Close the aperture, or darken the room"
        else:
            why = (
                "no exposure shows the LEDs. Check that they are on and in view, and that the "
                "lens is uncovered and roughly in focus"
            )
        raise AirtruthError(f"{why}. The exposure stays at {camera['exposure_us']:.0f} µs.")
    if unsaturated := [look for look in usable if look.found.level <= (1 + BRIGHTEST) / 2]:
        best = min(unsaturated, key=lambda o: (not o.is_below_clipping, abs(o.found.level - AIM)))
    else:
        best = min(usable, key=lambda look: look.light)
    return best.found._replace(advice=_advice(best))


def _advice(look: _Look) -> str:
    if look.found.level > (1 + BRIGHTEST) / 2:
        return "The LEDs are too bright for any exposure: dim them, or close the aperture."
    if look.is_unrecognised:
        return "The flashed rig does not explain these spots: check that they are the LEDs."
    is_dim = look.found.level < DIMMEST / 2 and not look.is_below_clipping
    if is_dim or look.found.exposure_us > 1.05 * SHARP_EXPOSURE_US:
        return "The LEDs are faint: give them more current, or open the aperture."
    return ""


def _light(exposure_us: float, gain_db: float) -> float:
    return float(exposure_us * 10 ** (gain_db / 20))


def _split(light: float, camera: dict[str, Any]) -> tuple[float, float]:
    """The exposure and the gain that come nearest to giving this much light."""
    shortest_us, longest_us = camera["exposure_range_us"]
    longest_us = min(longest_us, LONGEST_SHARE * 1e6 / camera["rate_hz"])
    least_db, most_db = camera["gain_range_db"]
    least_db = max(least_db, 0.0)
    most_db = max(min(most_db, USEFUL_GAIN_DB), least_db)
    sharp = min(SHARP_EXPOSURE_US, longest_us)
    gain_db = min(max(20 * math.log10(max(light / sharp, 1.0)), least_db), most_db)
    return min(max(light / _light(1.0, gain_db), shortest_us, 1.0), longest_us), gain_db
