"""The checks on a calibration's boards and LEDs. Each raises PoorDataError, or yields warnings."""

from collections.abc import Iterator

import numpy as np

from airtruth.arrays import Array

from .coverage import coverage
from .errors import PoorDataError, mm
from .fit import RigFit
from .identify.bootstrap import px_per_m
from .identify.lookalikes import CLEAR_LEAD, Naming, least_sightings
from .identify.strays import stray_near
from .movement import Movement, slipped_board
from .parameters import Parameters
from .projection import in_image, pixels
from .residuals import OUTLIER_SIGMAS
from .selection import CROSSING_SECTORS

MAX_BOARD_SIGMAS = 7.0
# A board that moves this far in this share of the frames leaves the rig without one shape. Lenses
# and LEDs feign a few hundredths of a millimetre.
LOOSE_M, LOOSE_SHARE = 1e-4, 0.04


def check_boards(fit: RigFit) -> Iterator[str]:
    loose = Movement(fit).loose_board()
    if not (loose and loose.share > LOOSE_SHARE and loose.distance_m > LOOSE_M):
        loose = slipped_board(fit) or loose
    if loose is None or loose.share <= LOOSE_SHARE:
        return
    if loose.distance_m > LOOSE_M:
        raise _loose(fit, loose.board, loose.distance_m, loose.share)
    if loose.jumped:
        yield str(_loose(fit, loose.board, loose.distance_m, loose.share))


def boards_in_place(parameters: Parameters, x: Array) -> bool:
    moves_m = np.linalg.norm(x[parameters.boards[:, :3]], axis=1)
    return bool(moves_m.max() <= MAX_BOARD_SIGMAS * parameters.spread(0.0)[parameters.boards[0, 0]])


def check_layout(fit: RigFit, spare_px: Array) -> Iterator[str]:
    parameters, everywhere = fit.parameters, np.arange(len(fit.used))
    # Near misses that the fit refused are as unexplained as any other spot.
    spare_px = np.hstack([spare_px, np.where(fit.used, np.nan, fit.spots_px)])
    unseen = np.flatnonzero(fit.used.sum(axis=0) < least_sightings(len(fit.used))).tolist()
    if not boards_in_place(parameters, fit.state.x):
        moves_m = np.linalg.norm(fit.state.x[parameters.boards[:, :3]], axis=1)
        boards = parameters.start.boards
        raise PoorDataError(
            f"wrong layout: board {boards[moves_m.argmax()].name!r} seems to be "
            f"{mm(moves_m.max())} from where the rig puts it, as seen from {boards[0].name!r}. "
            "Check origin_m, rotation_wxyz and leds_m of both."
        )
    in_view = in_image(fit.geometry.camera, pixels(fit.geometry, fit.state.attitudes))
    for led in unseen:
        stray = stray_near(fit, spare_px, everywhere, led)
        if stray.share > 0.3 and in_view[:, led].mean() > 0.3:
            board = parameters.board_of_led[led]
            if (lost := np.sum(parameters.board_of_led[unseen] == board)) == 1:
                raise _misplaced(fit, led, stray.offset_m)
            raise PoorDataError(
                f"wrong layout: {lost} LEDs of board {parameters.start.boards[board].name!r} are "
                "not where the rig puts them, while other spots ride on the platform. Check its "
                "origin_m, rotation_wxyz and leds_m."
            )
    if len(unseen) > len(parameters.leds) / 2:
        raise PoorDataError(
            f"wrong layout: only {len(parameters.leds) - len(unseen)} of the rig's "
            f"{len(parameters.leds)} LEDs were found. Correct leds_m, or light the others."
        )

    # With little yaw, errors of the LEDs' own can pass for heights, so those do not count.
    axes = 3 if coverage(fit.state.attitudes).yaw_sectors >= CROSSING_SECTORS else 2
    shifts_m = np.linalg.norm(fit.state.x[parameters.leds[:, :axes]], axis=1)
    tolerance_m = max(1e-3, 0.007 * parameters.radius_m)
    if (typical_m := np.median(np.delete(shifts_m, unseen))) > 1.5 * tolerance_m:
        raise PoorDataError(
            f"wrong layout: the LEDs are typically {mm(typical_m)} from where the rig puts them "
            "on their boards. Check leds_m against the drawing, and list each rigid part as a "
            "board of its own."
        )
    if shifts_m.max() > max(tolerance_m, 3.5 * typical_m):
        led = int(shifts_m.argmax())
        others_m = np.delete(fit.state.x[parameters.leds], led, axis=0)
        mates = np.delete(parameters.board_of_led, led) == parameters.board_of_led[led]
        # Its board has followed it part of the way.
        base_m = np.median(others_m[mates], axis=0) if mates.any() else 0.0
        raise _misplaced(fit, led, fit.state.x[parameters.leds[led]] - base_m)

    for board in range(len(parameters.boards)):
        leds = np.flatnonzero(parameters.board_of_led == board)
        # A board that is only a little out of place still has its labels, for `check_boards`.
        near = (
            np.abs(fit.residuals_px[:, leds])
            < LOOSE_M * px_per_m(fit.geometry) + OUTLIER_SIGMAS * fit.noise_px
        )
        absent = fit.frames_used & (near.sum(axis=1) <= (len(leds) - 1) // 3)
        if 0.1 < absent.mean() < 0.97:
            away = stray_near(fit, spare_px, everywhere[absent], leds[0])
            usual = stray_near(fit, spare_px, everywhere[~absent], leds[0])
            if away.share > usual.share + 0.5:
                raise _loose(fit, board, float(np.linalg.norm(away.offset_m)), absent.mean())
    if len(unseen):
        yield (
            f"not seen, and so not calibrated: {', '.join(map(parameters.led_name, unseen))}. "
            "Repair or remove what is dead."
        )


def check_naming(options: list[Naming]) -> None:
    """`options` are cheapest first."""
    own = next(option for option in options if option.is_the_fits)
    rival = next((option for option in options if option is not own), None)
    if rival and rival.price < own.price + CLEAR_LEAD:
        raise ambiguous(f" when turned by {own.angle_to_deg(rival):.0f} degrees")


def ambiguous(how: str = "") -> PoorDataError:
    return PoorDataError(
        f"ambiguous layout: the LEDs that were seen look the same{how}, so the axes of B cannot "
        "be told. Light or add an LED that breaks the symmetry; `airtruth design` checks a layout."
    )


def _misplaced(fit: RigFit, led: int, offset_m: Array) -> PoorDataError:
    return PoorDataError(
        f"wrong layout: {fit.parameters.led_name(led)} seems to be "
        f"{mm(np.linalg.norm(offset_m))} from where the rig puts it. Check its line in "
        "leds_m."
    )


def _loose(fit: RigFit, board: int, distance_m: float, share: float) -> PoorDataError:
    return PoorDataError(
        f"loose board: {fit.parameters.start.boards[board].name!r} moved against the others, by "
        f"about {mm(distance_m)} in {share:.0%} of the frames. Fasten it, and record again."
    )
