"""What a fit says about attitudes that it has not seen."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from airtruth.arrays import Array
from airtruth.least_squares import invert
from airtruth.rotations import alignment_design, tilt_and_yaw, turn_matrices
from airtruth_models.rig import MIN_LEDS, Unmodelled
from airtruth_models.rotation import ARCSEC_PER_RAD

from .fit import RigFit
from .frames import plain_joint
from .joint import Estimate, Layout
from .projection import in_image, pixels
from .residuals import LEAST_NOISE_PX

SAMPLES = 150
# The field is measured to within this share of its shortest wave from a spot.
COVERED_WAVES = 0.15


class Accuracy(NamedTuple):
    """Predicted errors in arcsec, 1 sigma, as (tilt, yaw), over all yaws and tilts to a limit."""

    max_tilt_deg: float
    noise: Array  # of one frame's spots, as far as it is white
    calibration: Array  # that varies with the attitude, were all noise white
    offset: Array  # the constant turns of B and N
    per_px: Array  # for independent errors of a pixel in every spot
    unmodelled: Array = np.zeros(2)

    @property
    def aligned(self) -> Array:
        return np.asarray(np.sqrt(self.noise**2 + self.calibration**2 + self.unmodelled**2))

    def limit(self) -> str:
        """What would have to improve first, as a sentence."""
        parts = {
            "the noise of the spots: brighter, larger ones would lower it": self.noise,
            "the calibration: record for longer, with more yaw and tilt": self.calibration,
            "errors that repeat but that no model holds, which the sigmas include": self.unmodelled,
        }
        return f"It is limited by {max(parts, key=lambda name: parts[name][0])}."

    def including(self, unmodelled: Unmodelled) -> "Accuracy":
        floor2 = (tilt_and_yaw(unmodelled.attitude_arcsec) ** 2 - self.calibration**2).clip(0)
        return self._replace(unmodelled=np.sqrt(floor2 + (unmodelled.led_px * self.per_px) ** 2))


class Uncovered(NamedTuple):
    share: float  # of the spots that tracking may meet
    places_px: Array  # complex: a sample of those
    middle_px: complex  # of the recording's spots

    def sides(self) -> str:
        """Such as "top and right"."""
        quarter = np.rint(np.angle(self.places_px - self.middle_px) / (np.pi / 2)) % 4
        names = ("right", "bottom", "left", "top")
        *first, last = (name for k, name in enumerate(names) if np.mean(quarter == k) > 0.15)
        return f"{', '.join(first)} and {last}" if first else last


def predict(fit: RigFit, max_tilt_deg: float) -> Accuracy:
    attitudes, spots_px = sampled_views(fit, max_tilt_deg)
    built = fit.built
    inverse, effect = attitude_effects(fit, attitudes, spots_px)
    varying = aligned_turns(attitudes, effect)
    covariance = built.covariance if built else fit.covariance

    def spread(rows: Array) -> Array:
        return rms_arcsec(np.abs(np.sum((rows @ covariance) * rows, axis=1)))

    per_px = rms_arcsec(np.diagonal(inverse, axis1=1, axis2=2))
    white_px = max(fit.noise_px * math.sqrt(1 - built.repeating if built else 1), LEAST_NOISE_PX)
    return Accuracy(
        max_tilt_deg, per_px * white_px, spread(varying), spread(effect - varying), per_px
    )


def attitude_effects(
    fit: RigFit, attitudes: Array, spots_px: Array, extra: Array | None = None
) -> tuple[Array, Array]:
    """Each view's covariance for a pixel of noise; and (3 views, n), the turn that an error of each
    fitted unknown causes, and then of each of `extra`'s."""
    built = fit.built
    layout = built.joint.layout if built else Layout(fit.parameters, spots_px)
    x = np.append(fit.state.x, np.zeros(layout.count - layout.rig.stop))
    free = built.prior > 0 if built else np.arange(layout.count) < layout.rig.stop
    state = Estimate(x, attitudes, np.zeros((len(attitudes), 3)))
    turns, inverses = [], []
    for _, shared, own in plain_joint(layout, spots_px).rows(state, free, extra):
        inverses.append(invert(own.swapaxes(1, 2) @ own))
        turns.append(inverses[-1] @ own.swapaxes(1, 2) @ shared[..., :-1])
    return np.concatenate(inverses), np.concatenate(turns).reshape(3 * len(attitudes), -1)


def uncovered(fit: RigFit) -> Uncovered:
    """Where the LEDs can go, within max_tilt_deg, that no spot of the recording came near."""
    assert fit.built is not None
    reach_px = sampled_views(fit, fit.parameters.start.max_tilt_deg)[1]
    reach_px, seen_px = reach_px[~np.isnan(reach_px)], fit.spots_px[fit.used]
    tree = cKDTree(np.column_stack([seen_px.real, seen_px.imag]))
    gaps_px = tree.query(np.column_stack([reach_px.real, reach_px.imag]))[0]
    far = np.asarray(gaps_px) > COVERED_WAVES * fit.built.joint.layout.waves.shortest_px
    return Uncovered(float(far.mean()), reach_px[far], seen_px.mean())


def sampled_views(fit: RigFit, max_tilt_deg: float) -> tuple[Array, Array]:
    """Attitudes spread over the range, and the pixels of the LEDs that they show."""
    rng = np.random.default_rng(0)
    tilt_rad = np.arccos(rng.uniform(math.cos(math.radians(max_tilt_deg)), 1, SAMPLES))
    heading, yaw = rng.uniform(-np.pi, np.pi, (2, SAMPLES))
    leans = np.column_stack([np.cos(heading), np.sin(heading), 0 * yaw]) * tilt_rad[:, None]
    attitudes = turn_matrices(leans) @ turn_matrices(np.outer(yaw, [0, 0, 1]))
    # The recording's own attitudes stand in, should none of the samples be in view.
    for trial in (attitudes, fit.state.attitudes[:SAMPLES]):
        spots_px = pixels(fit.geometry, trial)
        shown = in_image(fit.geometry.camera, spots_px) & fit.used.any(axis=0)
        usable = shown.sum(axis=1) >= MIN_LEDS
        if usable.sum() >= 10:
            break
    return trial[usable], np.where(shown, spots_px, np.nan)[usable]


def aligned_turns(attitudes: Array, turns_rad: Array) -> Array:
    """(3 frames, n) turns, less what constant turns of B and N explain."""
    design = alignment_design(attitudes)
    return np.asarray(turns_rad - design @ (np.linalg.pinv(design, 1e-6) @ turns_rad))


def rms_arcsec(variances_rad2: Array) -> Array:
    """(tilt, yaw), from variances about x, y and z."""
    return tilt_and_yaw(np.sqrt(variances_rad2.reshape(-1, 3).mean(axis=0))) * ARCSEC_PER_RAD
