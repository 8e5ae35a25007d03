"""What a built rig does that its description leaves out. Each effect is off until it is given."""

import math
from dataclasses import dataclass, replace

from airtruth_models.rig import RigModel

Pair = tuple[float, float]
Vector = tuple[float, float, float]


@dataclass(frozen=True)
class CameraMove:
    """A change that sets in at `start_s` and settles exponentially; at once if the time constant
    is 0. N stays where it was."""

    slide_px: Pair = (0.0, 0.0)  # the sensor moves behind the lens
    turn_rad: float = 0.0  # the camera turns about its view
    zoom: float = 0.0  # the focal length grows by this share
    pan_px: Pair = (0.0, 0.0)  # the camera swivels, so that the image's centre moves this far
    shift_m: Vector = (0.0, 0.0, 0.0)  # the stand moves in C
    start_s: float = 0.0
    time_constant_s: float = 0.0


@dataclass(frozen=True)
class Slip:
    """LEDs that jump at `start_s` and stay: in B, or in N if they are fixed ones."""

    leds: tuple[int, ...]
    shift_m: Vector
    start_s: float = 0.0


@dataclass(frozen=True)
class Play:
    """A loose board's LEDs, which lie at one end or the other of their play, changing every so
    often whatever the attitude."""

    leds: tuple[int, ...]
    shift_m: Vector
    period_s: float = 9.1


@dataclass(frozen=True)
class Cover:
    """LEDs that are hidden for a while. Fixed LEDs count on from the platform's."""

    leds: tuple[int, ...]
    start_s: float = 0.0
    end_s: float = math.inf


@dataclass(frozen=True)
class Effects:
    tangential: Pair = (0.0, 0.0)  # OpenCV's p1 and p2
    field_px: float = 0.0  # a smooth displacement: its RMS over the image, in each of x and y
    field_wavelengths_px: Pair = (700.0, 2000.0)  # the shortest and the longest
    readout_s: float = 0.0  # from the first row to the last; negative if the last is read first
    led_shift_m: float = 0.0  # how far a centre of light moves when seen from 30 degrees aside
    sag_m: float = 0.0  # how far the worst-held LED sags downhill at 30 degrees of tilt
    fixed_leds_m: tuple[Vector, ...] = ()  # where they really are, in N
    platform_radius_m: float = 0.0  # a disc under the LEDs, which hides fixed LEDs behind it
    moves: tuple[CameraMove, ...] = ()
    slips: tuple[Slip | Play, ...] = ()
    covers: tuple[Cover, ...] = ()


# A small board lens on a rolling-shutter sensor, both of middling quality.
ORDINARY = Effects(tangential=(0.0012, -0.0007), field_px=0.05, readout_s=0.015)
# The same, with errors that no calibration models. Their sizes are our assumptions.
AS_BUILT = replace(ORDINARY, led_shift_m=1e-5, sag_m=1e-5)
# One study of a small camera found 7 px over 50 K.
SLIDE_PX_PER_KELVIN = 0.14


def stated_effects(model: RigModel, otherwise: Effects | None = None) -> Effects:
    """The effects that a rig states itself, and where it states none, those of `otherwise`."""
    camera, otherwise = model.camera, otherwise or Effects()
    return replace(
        otherwise,
        tangential=camera.tangential if any(camera.tangential) else otherwise.tangential,
        readout_s=camera.readout_s or otherwise.readout_s,
        fixed_leds_m=model.fixed.leds_m or otherwise.fixed_leds_m,
    )


def warming(
    slide_px: float = 0.5, start_s: float = 0.0, time_constant_s: float = 60.0
) -> CameraMove:
    """An image that slides, and turns and zooms by half as much at 1000 px from its centre."""
    share = 0.5 * slide_px / 1000.0
    return CameraMove(
        (0.8 * slide_px, -0.6 * slide_px),
        turn_rad=share,
        zoom=share,
        start_s=start_s,
        time_constant_s=time_constant_s,
    )


def knock(size_px: float, at_s: float) -> CameraMove:
    return CameraMove(pan_px=(0.6 * size_px, 0.8 * size_px), start_s=at_s)
