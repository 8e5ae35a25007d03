"""What belongs to single frames of the joint problem: outliers, weights, rates and sweeps."""

from dataclasses import replace

import numpy as np

from airtruth.arrays import Array

from .joint import Estimate, Joint, Layout, drift_shapes
from .projection import by_frame, pose_derivatives, stacked
from .residuals import frame_noise_px, inliers, repeating_share, robust_noise_px, tolerant_inliers
from .scatter import Movements
from .shutter import neighbour_rates, row_shares
from .validation import Views

# The shared unknowns are fitted to at most this many spots: more would not improve them.
MOST_SPOTS = 24_000
# Skew in unrelated frames is a shutter's if it explains this share of their residuals, and has this
# many times the evidence of a skew across the image or a moving pivot.
SKEW_SHARE, SKEW_LEAD = 0.15, 1.5


def plain_joint(layout: Layout, spots_px: Array) -> Joint:
    frames = len(spots_px)
    return Joint(
        layout,
        spots_px,
        ~np.isnan(spots_px),
        np.ones(frames),
        np.zeros((frames, 3)),
        np.zeros((frames, 3)),
        np.zeros(frames),
        drift_shapes(np.zeros(frames), 0.0) * 0,
    )


def prepared(
    joint: Joint, state: Estimate, times_s: Array, rolls: bool
) -> tuple[Joint, Estimate, float, float]:
    """Brings all that belongs to single frames up to date with the shared unknowns.

    Also returns the usual noise, and how many degrees of freedom the sweeps take.
    """
    layout, start = joint.layout, joint.layout.parameters.start
    usual_px = robust_noise_px(joint.residuals_px(state))
    state = replace(joint, noise_px=np.full(len(times_s), usual_px)).settle(state)
    residuals_px = joint.residuals_px(state)
    used = inliers(residuals_px, frame_noise_px(residuals_px, usual_px)[:, None])
    rates = neighbour_rates(state.attitudes, times_s, np.flatnonzero(used.any(axis=1)))
    joint = replace(joint, used=used, rates_rad_s=rates.rad_s, rates_rad_s2=rates.rad_s2)

    geometry = layout.parameters.geometry(state.x[layout.rig])
    rows = by_frame(pose_derivatives(geometry, state.attitudes)).swapaxes(1, 2)
    rows = rows * np.tile(used, 2)[..., None]
    by_turn, by_pivot = rows[..., :3], rows[..., 3:]

    def movements(by_movement: Array, at: Estimate) -> Movements:
        errors_px = stacked(np.where(used, joint.residuals_px(at), 0))
        return Movements.of(by_turn, by_movement, errors_px)

    def sweeps(shares: Array) -> Movements:
        return movements(by_turn * np.tile(shares, 2)[..., None], unswept)

    unswept = state._replace(sweeps_rad=0 * state.sweeps_rad)
    down, unknown = sweeps(row_shares(start.camera, joint.spots_px)), 1.0 * ~rates.known
    unrelated = down.scatter(unknown)
    rolls = rolls or bool(start.camera.readout_s)
    if not rolls and unrelated.share > SKEW_SHARE:
        across = sweeps(np.nan_to_num(joint.spots_px.real) / start.camera.width_px - 0.5)
        rivals = (
            rival.scatter(unknown).evidence for rival in (across, movements(by_pivot, unswept))
        )
        rolls = unrelated.evidence > SKEW_LEAD * max(rivals)
    sigma_rad, absorbed = np.zeros(len(used)), 0.0
    for shape in (unknown, np.nan_to_num(rates.doubt_rad_s)) if rolls else ():
        found = down.scatter(shape)
        sigma_rad, absorbed = sigma_rad + shape * np.sqrt(found.variance), absorbed + found.freedom

    order, undrifted = np.argsort(times_s), state._replace(x=state.x.copy())
    undrifted.x[layout.drift] = 0.0
    jump_s = times_s[order[movements(by_pivot, undrifted).best_jump(order)]]
    joint = replace(joint, sweep_sigma_rad=sigma_rad, noise_px=np.full(len(used), usual_px))
    if rolls:
        state = joint.settle(state._replace(sweeps_rad=state.sweeps_rad * (sigma_rad > 0)[:, None]))
    else:
        state = unswept
    residuals_px = joint.residuals_px(state)
    usual_px = robust_noise_px(residuals_px, absorbed)
    noise_px = frame_noise_px(residuals_px, usual_px)
    joint = replace(
        joint,
        used=tolerant_inliers(residuals_px, noise_px[:, None], state.attitudes),
        noise_px=noise_px,
        drift_shapes=drift_shapes(times_s, jump_s),
    )
    return joint, state, usual_px, absorbed


def sample_of(attitudes: Array, leds: int) -> Array:
    """Frames spread over the views, so that a long rest does not crowd out the waving."""
    if len(attitudes) * leds <= MOST_SPOTS:
        return np.arange(len(attitudes))
    progress = np.cumsum(Views.of(attitudes).repeats ** -0.5)
    return np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], MOST_SPOTS // leds)))


def weighted(joint: Joint, state: Estimate) -> Joint:
    """More frames of one view average its white noise down, but not the error that repeats."""
    share = repeating_share(joint.residuals_px(state), joint.used, state.attitudes)
    repeats = Views.of(state.attitudes).repeats
    return replace(joint, noise_px=joint.noise_px * np.sqrt(1 + (repeats - 1) * share))
