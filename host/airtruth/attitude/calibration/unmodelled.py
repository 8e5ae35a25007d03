"""How much error a calibrated rig has beyond the white noise of its spots.

What no model holds is not independent from spot to spot, so it neither averages out over the LEDs
of a frame nor over the frames of a calibration. Each way in which residuals go together is
measured, and carried through to the attitude.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from airtruth.arrays import Array
from airtruth.attitude.rig.description import vector
from airtruth.least_squares import invert
from airtruth_models.rig import Unmodelled
from airtruth_models.rotation import ARCSEC_PER_RAD

from .accuracy import Accuracy, aligned_turns
from .bending import bending_rows, board_shift_rows
from .built import Built
from .projection import by_frame, pose_derivatives, stacked
from .scatter import LEAST_EVIDENCE, Movements
from .validation import Views

# Residuals are grouped by patches of the image, of this share of the LEDs' spread.
PATCH_SHARE = 0.4
# The sizes of bending that are tried; how much of it is each board's own; and how large its curved
# shapes are beside the two straight ones.
BENDING_M, OWN_SHARES, CURVED_SHARES = np.geomspace(1e-7, 1e-3, 17), (1.0, 0.2), (1.0, 0.25)


class Excess(NamedTuple):
    """Attitude errors are variances about N's axes in rad², apart from constant offsets."""

    led_px: float  # on each axis of each spot
    calibration: Array  # of the rig's parameters, judged by the residuals as they are
    bending: Array
    together: Array  # from whole boards, or all LEDs, that are out of place in a frame
    pivot_m: Array  # the shift of the pivot that frames seem to show

    def record(self, accuracy: Accuracy) -> Unmodelled:
        formal = (accuracy.calibration[[0, 0, 1]] / ARCSEC_PER_RAD) ** 2
        variances = np.maximum(formal, self.calibration) + np.maximum(self.bending, self.together)
        sigmas_arcsec = np.sqrt(variances) * ARCSEC_PER_RAD
        return Unmodelled(
            _rounded(self.led_px),
            *(vector(map(_rounded, v)) for v in (sigmas_arcsec, self.pivot_m)),
        )


def excess(built: Built) -> Excess:
    joint, state = built.sample_joint, built.estimate.take(built.sample)
    parameters = joint.layout.parameters
    geometry = parameters.geometry(state.x[joint.layout.rig])
    mask = np.tile(joint.used, 2)[..., None]
    rows = by_frame(pose_derivatives(geometry, state.attitudes)).swapaxes(1, 2) * mask
    errors_px = stacked(np.where(joint.used, joint.residuals_px(state), 0))
    by_board = board_shift_rows(geometry, state.attitudes, parameters.board_of_led) * mask
    pivot, boards = (Movements.of(rows[..., :3], by, errors_px) for by in (rows[..., 3:], by_board))
    usable = joint.used.sum(axis=1) >= 4

    white_px2 = built.noise_px**2 * (1 - built.repeating)
    led_px2 = built.left_out_px**2 - white_px2 if built.repeating else 0.0
    together = np.max([_scattered(each, usable) for each in (pivot, boards)], axis=0)
    inverse = invert(pivot.information[usable])
    shifts_m2 = np.mean((inverse @ pivot.gradient[usable, :, None])[..., 0] ** 2, axis=0)
    shifts_m2 -= white_px2 * np.diagonal(inverse.mean(axis=0))
    shifts_m = np.sqrt(shifts_m2.clip(0)) * bool(built.repeating or together.any())
    return Excess(math.sqrt(led_px2), *_through_the_fit(built, usable), together, shifts_m)


def _scattered(movements: Movements, usable: Array) -> Array:
    turns2 = np.sum(movements.turns[usable] ** 2, axis=2).mean(axis=0)
    return np.asarray(movements.scatter(1.0 * usable).variance * turns2)


def _through_the_fit(built: Built, usable: Array) -> tuple[Array, Array]:
    """The errors that go by way of the rig's parameters, and those of bending."""
    joint, state = built.sample_joint, built.estimate.take(built.sample)
    layout, free = joint.layout, built.prior > 0
    count, parameters = int(free.sum()), layout.parameters
    geometry = parameters.geometry(state.x[layout.rig])
    bending = bending_rows(geometry, state.attitudes, parameters.board_of_led)
    groups = _groups(built)
    sums, scores, turns = np.zeros(()), np.zeros(()), []
    for part, both, own in joint.rows(state, free, bending):
        own = own[..., :3]
        absorbed = invert(own.swapaxes(1, 2) @ own) @ (own.swapaxes(1, 2) @ both)
        flat = (both - own @ absorbed).reshape(-1, both.shape[2])
        sums = sums + flat.T @ flat
        members = groups[:, part].reshape(len(groups), -1)
        places = (members.ravel(), np.tile(np.arange(len(flat)), len(groups)))
        shape = (groups.max() + 1, len(flat))
        by_group = sparse.csr_matrix((np.tile(flat[:, -1], len(groups)), places), shape)
        scores = scores + by_group @ flat[:, :count]
        turns.append(absorbed[..., :-1])
    effect = np.concatenate(turns)[usable]
    effect = aligned_turns(state.attitudes[usable], effect.reshape(-1, effect.shape[2]))
    # Drift is over, and a frame's rate is the tracker's affair.
    lasting = np.ones(layout.count, bool)
    lasting[layout.readout] = lasting[layout.drift] = False
    by_shared = effect[:, :count] * lasting[free]

    def variances(errors: Array) -> Array:
        return np.asarray(np.sum(errors**2, axis=1).reshape(-1, 3).mean(axis=0))

    # The sandwich estimate: each group's residuals pull on the fit as one.
    spread = invert(sums[:count, :count] + np.diag(built.prior[free] ** -2.0))
    sandwiches = []
    for kind in groups:
        own = np.unique(kind[np.tile(joint.used, 2)])
        pulls = spread @ (scores[own] - scores[own].mean(axis=0)).T
        sandwiches.append(variances(by_shared @ pulls) * (len(own) / max(len(own) - 1, 1)) ** 2)

    mistaken = spread @ sums[:count, count:-1]
    information = sums[count:-1, count:-1] - sums[count:-1, :count] @ mistaken
    left = sums[:count, -1] + state.x[free] / built.prior[free] ** 2
    roots = _likely_bending(
        information, sums[count:-1, -1] - left @ mistaken, len(parameters.boards)
    )
    return np.max(sandwiches, axis=0), variances((effect[:, count:] - by_shared @ mistaken) @ roots)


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


def _likely_bending(information: Array, gradient: Array, boards: int) -> Array:
    """Columns whose outer products sum to the bending's mean square, given the residuals."""
    count = len(gradient)
    common = np.kron(np.full((boards, boards), 1 / boards), np.eye(count // boards))
    best = (LEAST_EVIDENCE, np.zeros((count, 1)))
    for own, curved in product(OWN_SHARES, CURVED_SHARES):
        root = own * np.eye(count) + (1 - own) * common
        root *= np.where(np.arange(count) % (count // (2 * boards)) < 2, 1.0, curved)
        strengths, axes = np.linalg.eigh(root @ information @ root)
        strengths = np.maximum(strengths, 1e-9 * strengths.max())
        pulls = gradient @ root @ axes
        for size_m in BENDING_M:
            variances = 1 / (strengths + size_m**-2)
            evidence = np.sum(pulls**2 * variances - np.log1p(strengths * size_m**2))
            if evidence > best[0]:
                roots = np.column_stack([np.diag(np.sqrt(variances)), variances * pulls])
                best = (evidence, root @ axes @ roots)
    return best[1]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
