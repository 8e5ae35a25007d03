"""How much error a calibrated rig has beyond the white noise of its spots.

What no model holds is not independent from spot to spot, so it neither averages out over the LEDs
of a frame nor over the frames of a calibration. Each way in which residuals go together is
measured, and carried through to the attitude.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from airtruth.arrays import Array
from airtruth.attitude.rig.description import vector
from airtruth.least_squares import invert
from airtruth_models.rig import MIN_LEDS, Unmodelled
from airtruth_models.rotation import ARCSEC_PER_RAD

from .accuracy import Accuracy, aligned_turns, attitude_effects, sampled_views
from .bending import bending_rows, lean_shapes, likely_bending, shift_rows
from .built import Built
from .fit import RigFit
from .projection import by_frame, pose_derivatives, stacked
from .scatter import Movements
from .shutter import row_shares
from .validation import Views

# Residuals are grouped by patches of the image, of this share of the LEDs' spread.
PATCH_SHARE = 0.4
# Bending is sized for each LED on its own, or in this many parts if there are more LEDs.
MOST_PARTS = 32
# The harm of bending lies in a few shapes that hardly show, so one rig may be well above the mean.
# Set on bench/calibration_built.py, to keep error over sigma under 2.
MARGIN = 1.3


class Excess(NamedTuple):
    """Attitude errors are variances about N's axes in rad², apart from constant offsets."""

    led_px: float  # on each axis of each spot
    calibration: Array  # of the rig's parameters, judged by the residuals as they are
    bending: Array
    together: Array  # from whole boards, or all LEDs, that are out of place in a frame
    skew: Array  # from a rolling shutter whose readout time is not known
    pivot_m: Array  # the shift of the pivot that frames seem to show

    def record(self, accuracy: Accuracy) -> Unmodelled:
        formal, by_led = (
            (arcsec[[0, 0, 1]] / ARCSEC_PER_RAD) ** 2
            for arcsec in (accuracy.calibration, self.led_px * accuracy.per_px)
        )
        # These are views of the same residuals, of which the tracker adds `by_led` itself.
        direct = np.maximum(MARGIN**2 * self.bending - by_led, self.together)
        variances = np.maximum(np.maximum(formal, self.calibration), formal + direct) + self.skew
        sigmas_arcsec, pivot_m = (
            vector(map(_rounded, v)) for v in (np.sqrt(variances) * ARCSEC_PER_RAD, self.pivot_m)
        )
        return Unmodelled(_rounded(self.led_px), sigmas_arcsec, pivot_m)


def excess(fit: RigFit, max_tilt_deg: float) -> Excess:
    built, geometry = fit.built, fit.geometry
    assert built is not None
    joint, state = built.sample_joint, built.estimate.take(built.sample)
    mask, usable = np.tile(joint.used, 2)[..., None], joint.used.sum(axis=1) >= MIN_LEDS
    rows = by_frame(pose_derivatives(geometry, state.attitudes)).swapaxes(1, 2) * mask
    by_board = shift_rows(geometry, state.attitudes, fit.parameters.board_of_led) * mask
    by_sweep = rows[..., :3] * np.tile(row_shares(geometry.camera, joint.spots_px), 2)[..., None]
    errors_px = stacked(np.where(joint.used, joint.residuals_px(state), 0))
    pivot, boards, sweeps = (
        Movements.of(rows[usable, :, :3], by[usable], errors_px[usable])
        for by in (rows[..., 3:], by_board, by_sweep)
    )
    together = np.max([_scattered(pivot), _scattered(boards)], axis=0)
    skew = np.mean((sweeps.turns @ state.sweeps_rad[usable, :, None])[..., 0] ** 2, axis=0)
    bends = bool(
        built.repeating or together.any() or _follows_lean(boards, state.attitudes[usable])
    )

    white_px2 = built.noise_px**2 * (1 - built.repeating)
    led_px2 = built.left_out_px**2 - white_px2 if built.repeating else 0.0
    inverse = invert(pivot.information)
    shifts_m2 = np.mean((inverse @ pivot.gradient[..., None])[..., 0] ** 2, axis=0)
    shifts_m2 -= white_px2 * np.diagonal(inverse.mean(axis=0))
    calibration, bending = _through_the_fit(fit, built, max_tilt_deg) if bends else np.zeros((2, 3))
    return Excess(
        math.sqrt(led_px2),
        calibration,
        bending,
        together,
        skew * (not built.readout_s),
        np.sqrt(shifts_m2.clip(0)) * bends,
    )


def _scattered(movements: Movements) -> Array:
    variance = movements.scatter(np.ones(len(movements.turns))).variance
    # Long tails can drive the likeliest variance far beyond what the best-seen movements allow.
    most = np.sum(movements.gradient**2) / np.sum(movements.information**2)
    return np.asarray(min(variance, most) * np.median(np.sum(movements.turns**2, axis=2), axis=0))


def _follows_lean(movements: Movements, attitudes: Array) -> bool:
    """Whether the movements depend on the lean by more than chance would have them."""
    pulls = lean_shapes(attitudes).T @ movements.gradient
    inverse = np.linalg.pinv(movements.information.sum(axis=0), 1e-9)
    chi2 = np.sum(pulls @ inverse * pulls) * movements.freedom.sum() / movements.squares.sum()
    return bool(chi2 > pulls.size + 3 * math.sqrt(2 * pulls.size))


def _through_the_fit(fit: RigFit, built: Built, max_tilt_deg: float) -> tuple[Array, Array]:
    """The errors that go by way of the rig's parameters, and those of bending, over all yaws."""
    joint, state, free = built.sample_joint, built.estimate.take(built.sample), built.prior > 0
    count, board_of_led = int(free.sum()), fit.parameters.board_of_led
    part_of_led = np.arange(len(board_of_led)) // math.ceil(len(board_of_led) / MOST_PARTS)
    views, views_px = sampled_views(fit, max_tilt_deg)
    shapes = lean_shapes(np.concatenate([views, state.attitudes]))
    groups = _groups(built)
    sums, scores = np.zeros(()), np.zeros(())
    for frames in np.array_split(np.arange(len(state.attitudes)), 1 + joint.used.size // 2048):
        at = state.take(frames)
        bending = bending_rows(fit.geometry, at.attitudes, part_of_led, shapes[len(views) + frames])
        for part, both, own in joint.take(frames).rows(at, free, bending):
            own = own[..., :3]
            absorbed = invert(own.swapaxes(1, 2) @ own) @ (own.swapaxes(1, 2) @ both)
            flat = (both - own @ absorbed).reshape(-1, both.shape[2])
            sums = sums + flat.T @ flat
            places = (groups[:, frames[part]].ravel(), np.tile(np.arange(len(flat)), len(groups)))
            shape = (groups.max() + 1, len(flat))
            by_group = sparse.csr_matrix((np.tile(flat[:, -1], len(groups)), places), shape)
            scores = scores + by_group @ flat[:, :count]
    bending = bending_rows(fit.geometry, views, part_of_led, shapes[: len(views)])
    effect = aligned_turns(views, attitude_effects(fit, views, views_px, bending)[1])

    def variances(errors: Array) -> Array:
        return np.asarray(np.sum(errors**2, axis=1).reshape(-1, 3).mean(axis=0))

    # The sandwich estimate: each group's residuals pull on the fit as one.
    spread = invert(sums[:count, :count] + np.diag(built.prior[free] ** -2.0))
    sandwiches = []
    for kind in groups:
        own = np.unique(kind[np.tile(joint.used, 2)])
        pulls = spread @ (scores[own] - scores[own].mean(axis=0)).T
        sandwiches.append(variances(effect[:, :count] @ pulls) * len(own) / max(len(own) - 1, 1))

    mistaken = spread @ sums[:count, count:-1]
    information = sums[count:-1, count:-1] - sums[count:-1, :count] @ mistaken
    left = sums[:count, -1] + state.x[free] / built.prior[free] ** 2
    board_of_part = board_of_led[np.unique(part_of_led, return_index=True)[1]]
    roots = likely_bending(information, sums[count:-1, -1] - left @ mistaken, board_of_part)
    by_bending = effect[:, count:] - effect[:, :count] @ mistaken
    return np.max(sandwiches, axis=0), variances(by_bending @ roots)


def _groups(built: Built) -> Array:
    """(3, frames, 2 leds): each residual's LED, patch of the image and run, numbered as one."""
    joint = built.sample_joint
    spots_px = np.where(joint.used, joint.spots_px, joint.spots_px[joint.used][0])
    patches = np.unique(np.round(spots_px / (PATCH_SHARE * spots_px.std())), return_inverse=True)[1]
    runs = Views.of(built.estimate.attitudes[built.sample]).run[:, None]
    kinds = np.array(
        np.broadcast_arrays(np.arange(spots_px.shape[1]), patches.reshape(spots_px.shape), runs)
    )
    counts = kinds.max(axis=(1, 2)) + 1
    return np.tile(kinds + (np.cumsum(counts) - counts)[:, None, None], 2)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
