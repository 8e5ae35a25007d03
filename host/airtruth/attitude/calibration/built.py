"""Fits what a built rig adds to the paper's model, as far as the recording shows it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import covariance, invert
from airtruth_models.camera import LensField

from .batch import State
from .frames import plain_joint, prepared, sample_of, weighted
from .joint import Estimate, Joint, Layout
from .parameters import Parameters
from .priors import TYPICAL_LED_SIGMA_M, RigPrior, choose_prior, rough_sigmas
from .residuals import (
    LEAST_NOISE_PX,
    fitted_noise_px,
    repeating_share,
    tolerant_inliers,
)
from .selection import Choice, choose
from .validation import Folds

MAX_ROUNDS = 6
# A shorter readout than any sensor's is a global shutter.
LEAST_READOUT_S = 2e-4
# A readout this many times off the given one says that an assumed frame rate is wrong.
READOUT_RATIO = 2.5
# Nanopixels would only lengthen the rig's file.
FIELD_DECIMALS = 5
# A field under this share of the noise is not worth storing.
LEAST_FIELD = 0.05


@dataclass(frozen=True)
class Built:
    joint: Joint  # every frame
    estimate: Estimate
    sample: Array  # the frames to which the shared unknowns were fitted
    sample_joint: Joint  # with their weights
    choice: Choice
    prior: Array  # sigmas, 0 for what was not fitted
    covariance: Array  # of what was fitted, were the noise white
    rig_prior: RigPrior
    rig_information: Array  # from the data, with the effects free
    noise_px: float
    left_out_px: float  # the same for frames left out of the fit
    repeating: float  # the share of the noise's variance that is not white
    times_s: Array
    timed: bool
    converged: bool

    @property
    def field(self) -> LensField | None:
        field = self.joint.layout.waves.field(self.estimate.x[self.joint.layout.field])
        if field is None or self.field_rms_px < LEAST_FIELD * self.noise_px:
            return None
        x_px, y_px = np.round([field.x_px, field.y_px], FIELD_DECIMALS).tolist()
        return field.replace(x_px=tuple(x_px), y_px=tuple(y_px))

    def plain_spots_px(self) -> Array:
        """The used spots as measured, less only the skew of the readout time that was given."""
        x = np.where(np.arange(len(self.prior)) < self.joint.layout.rig.stop, self.estimate.x, 0.0)
        state = Estimate(x, self.estimate.attitudes, 0 * self.estimate.sweeps_rad)
        still = replace(self.joint, rates_rad_s=0 * self.joint.rates_rad_s)
        skew_px = self.joint.residuals_px(state) - still.residuals_px(state)
        return np.where(self.joint.used, self.joint.spots_px - skew_px, np.nan)

    @property
    def field_rms_px(self) -> float:
        """On one axis, over the spots."""
        return float(self.joint.field_px(self.estimate.x)[self.joint.used].std() / np.sqrt(2))

    @property
    def jump_s(self) -> float:
        """When the pivot jumped, or minus infinity."""
        after = self.joint.drift_shapes[:, -1] == 0
        return float(self.times_s[after].min()) if self.choice.jump else -np.inf

    @property
    def found_readout_s(self) -> float:
        found_s = self.joint.layout.readout_s(self.estimate.x)
        return found_s if not self.choice.shutter or abs(found_s) > LEAST_READOUT_S else 0.0

    @property
    def readout_s(self) -> float:
        given_s, found_s = self.joint.layout.parameters.start.camera.readout_s, self.found_readout_s
        ratio = abs(found_s / given_s) if given_s and found_s and not self.timed else 1.0
        return (
            found_s
            if 1 / READOUT_RATIO < ratio < READOUT_RATIO
            else math.copysign(given_s, found_s)
        )

    @property
    def readout_sigma_s(self) -> float:
        if not (self.choice.shutter and self.readout_s and self.readout_s == self.found_readout_s):
            return 0.0
        place = np.count_nonzero(self.prior[: self.joint.layout.readout])
        return float(np.sqrt(self.covariance[place, place]))


def fit_effects(
    parameters: Parameters,
    spots_px: Array,
    start: State,
    times_s: Array,
    timed: bool,
    coplanar: bool | None,
) -> Built:
    """Chooses a model and fits it in turn, until the residuals stop shrinking."""
    layout = Layout(parameters, spots_px)
    x = np.append(start.x, np.zeros(layout.count - parameters.count))
    state = Estimate(x, start.attitudes, np.zeros((len(spots_px), 3)))
    joint, sample = plain_joint(layout, spots_px), sample_of(start.attitudes, spots_px.shape[1])
    choice, led_sigma_m, usual_px = Choice(), 4 * TYPICAL_LED_SIGMA_M, np.inf
    for remaining in reversed(range(MAX_ROUNDS)):
        before_px = usual_px
        joint, state, usual_px, absorbed = prepared(joint, state, times_s, choice.shutter)
        if usual_px > 0.95 * before_px or not remaining:
            break
        part, at = weighted(joint.take(sample), state.take(sample)), state.take(sample)
        folds = Folds(part, at, np.ones(layout.count, bool))
        wide = rough_sigmas(parameters, led_sigma_m) * parameters.free(leds=True, coplanar=False)
        choice = choose(part, at, folds, wide, choice)
        prior = choice.prior(layout, wide)
        information, gradient = _for_rig(folds, prior, layout)
        rig_prior = choose_prior(parameters, at.x[layout.rig], information, gradient, coplanar)
        prior[layout.rig] = np.where(rig_prior.free, rig_prior.sigmas, 0.0)
        led_sigma_m, folds_px = rig_prior.led_sigma_m, usual_px
        state = _merged(state, sample, part.advance(at, folds.step(prior), prior))

    # So far a noisy frame has had its say at a lower weight, since it may show an effect.
    used = tolerant_inliers(joint.residuals_px(state), usual_px, state.attitudes)
    joint = replace(joint, used=used, noise_px=np.full(len(used), usual_px))
    part = weighted(joint.take(sample), state.take(sample))
    best = part.solve(state.take(sample), prior)
    state = _merged(state, sample, best.state)
    if len(sample) < len(used):
        state = joint.settle(state, 1)
    residuals_px, spread = joint.residuals_px(state), invert(best.equations.reduced()[0])
    fitted = np.sum((1 - np.diag(spread) / prior[prior > 0] ** 2)[rig_prior.free.sum() :])
    noise_px = fitted_noise_px(residuals_px, used, absorbed + fitted)
    scale2 = (max(noise_px, LEAST_NOISE_PX) / usual_px) ** 2
    return Built(
        joint=joint,
        estimate=state,
        sample=sample,
        sample_joint=part,
        choice=choice,
        prior=prior,
        covariance=spread * scale2,
        rig_prior=rig_prior,
        rig_information=information * (folds_px / usual_px) ** 2 / scale2,
        noise_px=noise_px,
        left_out_px=noise_px * folds.left_out_ratio(prior),
        repeating=repeating_share(residuals_px, used, state.attitudes),
        times_s=times_s,
        timed=timed,
        converged=best.converged,
    )


def _for_rig(folds: Folds, prior: Array, layout: Layout) -> tuple[Array, Array]:
    """The data's information and gradient for the rig's own parameters, with the effects free."""
    effects = np.arange(layout.count) >= layout.rig.stop
    free, weights = effects & (prior > 0), np.where(prior > 0, prior, np.inf) ** -2.0
    gradient = folds.gradient - folds.information @ (folds.x * (effects & ~free))
    gain = folds.information[layout.rig] @ covariance(folds.information + np.diag(weights), free)
    return (
        folds.information[layout.rig, layout.rig] - gain @ folds.information[:, layout.rig],
        gradient[layout.rig] - gain @ (gradient + weights * folds.x),
    )


def _merged(state: Estimate, sample: Array, fitted: Estimate) -> Estimate:
    attitudes, sweeps_rad = state.attitudes.copy(), state.sweeps_rad.copy()
    attitudes[sample], sweeps_rad[sample] = fitted.attitudes, fitted.sweeps_rad
    return Estimate(fitted.x, attitudes, sweeps_rad)
