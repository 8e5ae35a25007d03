"""Fits the platform's equations of motion to whole logs, and says how far to trust the result."""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from airtruth.arrays import Array

from .chain import Chain, chain_through, swing_rad_s
from .linear import Linearised, Slack
from .physics import COUNT, Platform
from .residuals import correlation_factor, inliers_and_noise
from .samples import NOISE_FLOOR_RAD
from .start import Log

# Loose enough that the states follow the log while the parameters are still wrong.
_FIRST_SLACK = Slack(1e-4)
# Twice the log-likelihood that a disturbance must gain to be believed.
_EVIDENCE = 12.0
_PARTS = 4  # of a log, left out in turn to see how far they disagree
_ROUNDS = 6  # of judging rows, disturbances and impulses; two or three are usual
_FEWEST_INDEPENDENT = 20  # rows that can still show a disturbance
_LARGEST_STEP_RAD = 0.3  # within which the linearised attitudes hold
# A disturbed log is shown restarted every three swings, but within these times.
_RESTART_SWINGS, _RESTART_S = 3, (10.0, 60.0)
# A disturbance this many times the usual one is a push.
_PUSH_RATIO = 8.0


class Solution(NamedTuple):
    step: Array  # of the free parameters
    covariance: Array
    changes: list[Array]  # of each chain's states
    pulls: list[Array]  # the size of the disturbing torque on each link, in proportion
    deviance: float  # -2 log likelihood, with the noise's scale at its best


@dataclass(frozen=True)
class Trust:
    covariance: Array  # (COUNT, COUNT), already widened
    widening: float
    white: bool


class ChainFit:
    """A parameter with a `prior_sigma` of 0 is held; the others are drawn weakly to `prior`."""

    def __init__(
        self, logs: Sequence[Log], platform: Platform, p: Array, prior: Array, prior_sigma: Array
    ) -> None:
        self.platform, self.p, self.prior_sigma = platform, p.copy(), prior_sigma
        self._prior = prior
        self.chains = [chain_through(log, platform, p) for log in logs]
        self.noise_rad = [log.samples.noise_rad for log in logs]
        self.kept = [np.ones(len(chain.rows), bool) for chain in self.chains]
        self.slack = _FIRST_SLACK
        self.converged = False

    @property
    def change(self) -> Array:
        return np.asarray(self.p - self._prior)

    def run(self) -> "ChainFit":
        self.slack = _FIRST_SLACK
        self._converge(4, 10.0)
        for attempt in range(_ROUNDS):
            self._judge_rows()
            self.slack = self._likeliest_slack(self._weights(), near=attempt > 0)
            self._converge(10, 0.01)
            if attempt < _ROUNDS - 1 and self._mark_pushes():
                continue
            if self._noise_settled() if self.converged else attempt > 0:
                break
        return (self._as_lasting_errors() or self) if self.slack.torque and self.converged else self

    def _as_lasting_errors(self) -> "ChainFit | None":
        """The fit with exact links, if what looked like torques is only slow measurement error:
        then rows far enough apart to be independent show no disturbance."""
        other = self.freed(self.prior_sigma)
        other.slack = self.slack._replace(torque=0.0)
        other._converge(3, 1.0)
        other._judge_rows()
        weights = other._weights()
        stride = math.ceil(other._correlation(weights) ** 2)
        if min(len(kept) for kept in other.kept) < _FEWEST_INDEPENDENT * stride:
            return None
        sparse = [w * (np.arange(len(w)) % stride == 0)[:, None] for w in weights]
        if other._likeliest_slack(sparse, near=False).torque:
            return None
        other._converge(6, 0.01)
        return other if other.converged else None

    def narrow(self, parameters: slice, margin: float) -> None:
        """What the motion hides of these is taken to be no larger than what it shows. Their prior
        becomes the widest whose deviance is within `margin` of the likeliest one's."""
        free, place = self.prior_sigma > 0, np.zeros(COUNT, bool)
        place[parameters] = free[parameters]
        known = self._last.covariance[np.ix_(place[free], place[free])]
        variances, axes = np.linalg.eigh(known)
        sizes = self.prior_sigma[place].max() * np.logspace(-6, 0, 49)
        totals = np.abs(variances) + sizes[:, None] ** 2
        deviances = np.sum((self.p[place] @ axes) ** 2 / totals + np.log(totals), axis=1)
        widest = sizes[deviances < deviances.min() + margin][-1]
        self.prior_sigma = np.where(place, widest, self.prior_sigma)
        self._converge(10, 0.01)

    def freed(self, prior_sigma: Array) -> "ChainFit":
        """A copy with other priors, yet to be run."""
        other = copy.copy(self)
        other.chains = [copy.copy(chain) for chain in self.chains]
        for chain in other.chains:
            chain.state = chain.state.copy()
        other.p, other.prior_sigma = self.p.copy(), prior_sigma
        return other

    def foreseen(self, prior_sigma: Array) -> tuple[Array, Array]:
        """To first order, the parameters' distance from their priors, and their covariance, if the
        priors were these."""
        other, free = self.freed(prior_sigma), prior_sigma > 0
        other._linearise()
        solution = other._solve(other._weights(), self.slack)
        change, covariance = self.change, np.zeros((COUNT, COUNT))
        change[free] += solution.step
        covariance[np.ix_(free, free)] = solution.covariance
        return change, covariance

    def undisturbed(self) -> tuple[list[Chain], float]:
        """Motion that obeys the model exactly, and how often it had to start afresh to keep up."""
        if not any(self.slack):
            return self.chains, math.inf
        other = self.freed(np.zeros(COUNT))
        swing = max(swing_rad_s(chain.log, self.platform, self.p) for chain in self.chains)
        window_s = float(np.clip(_RESTART_SWINGS * 2 * math.pi / max(swing, 1e-9), *_RESTART_S))
        for chain in other.chains:
            windows = max(1, round(chain.time_s[-1] / window_s))
            window = np.minimum(chain.time_s / chain.time_s[-1] * windows, windows - 1).astype(int)
            chain.linked = chain.linked & (np.diff(window) == 0)
        other.slack = Slack()
        other._converge(4, 1.0)
        return other.chains, window_s

    def trust(self, wanted: Array) -> Trust:
        """Widens the sigmas if the residuals are not white: by their correlation, or by how far
        parts of the logs disagree on the `wanted` parameters, whichever is more."""
        weights, free = self._weights(), self.prior_sigma > 0
        whole = self._solve(weights, self.slack)
        widening = self._correlation(weights)
        white = widening == 1 and not any(self.slack)
        if not white:
            ratios = []
            for part in range(_PARTS):
                some = [
                    w * (np.arange(len(w)) * _PARTS // len(w) != part)[:, None] for w in weights
                ]
                rest = self._solve(some, self.slack)
                extra = np.maximum(
                    np.diag(rest.covariance - whole.covariance), 0.05 * np.diag(whole.covariance)
                )
                ratios.append(((rest.step - whole.step) ** 2 / extra)[wanted[free]])
            widening = max(widening, math.sqrt(np.mean(ratios, axis=0).max()))
        covariance = np.zeros((COUNT, COUNT))
        covariance[np.ix_(free, free)] = whole.covariance * widening**2
        return Trust(covariance, widening, white)

    def _correlation(self, weights: list[Array]) -> float:
        return max(
            correlation_factor((chain.errors_rad() * np.sqrt(weight))[kept])
            for chain, weight, kept in zip(self.chains, weights, self.kept, strict=True)
        )

    def _linearise(self) -> None:
        free = self.prior_sigma > 0
        self._linear = [
            Linearised(
                chain,
                float(noise.mean()),
                chain.errors_rad(),
                *chain.links(self.platform, self.p, free),
            )
            for chain, noise in zip(self.chains, self.noise_rad, strict=True)
        ]

    def _weights(self) -> list[Array]:
        return [
            kept[:, None] / (noise * chain.log.samples.relative_sigma[chain.rows]) ** 2
            for chain, noise, kept in zip(self.chains, self.noise_rad, self.kept, strict=True)
        ]

    def _solve(self, weights: list[Array], slack: Slack) -> Solution:
        free = self.prior_sigma > 0
        parts = [one.reduce(w, slack) for one, w in zip(self._linear, weights, strict=True)]
        prior = np.c_[np.eye(free.sum()), self.change[free]] / self.prior_sigma[free, None]
        quadratic = prior.T @ prior + sum(part.quadratic for part in parts)
        information = quadratic[:-1, :-1]
        # Rounding can leave a direction that the motion does not show slightly negative.
        scale = np.abs(np.diag(information)) ** -0.5
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        values = np.maximum(np.abs(values), 1e-15)
        covariance = (vectors / values) @ vectors.T * np.outer(scale, scale)
        step = np.r_[-covariance @ quadratic[:-1, -1], 1.0]
        count = sum(np.count_nonzero(w) for w in weights)
        floor = count * min(NOISE_FLOOR_RAD / noise.max() for noise in self.noise_rad) ** 2
        deviance = (
            count * math.log(max(quadratic[-1] @ step, floor))
            + sum(part.log_determinant for part in parts)
            + np.log(values / scale**2).sum()
        )
        changes = [
            part.response[:, :6] @ step * one.unit_rad
            for part, one in zip(parts, self._linear, strict=True)
        ]
        pulls = [np.linalg.norm(part.response[:-1, 9:] @ step, axis=1) for part in parts]
        return Solution(step[:-1], covariance, changes, pulls, float(deviance))

    def _converge(self, iterations: int, tolerance: float) -> None:
        self.converged = False
        for _ in range(iterations):
            self._linearise()
            solution = self._last = self._solve(self._weights(), self.slack)
            step = np.zeros(COUNT)
            step[self.prior_sigma > 0] = solution.step
            largest_rad = max(np.abs(change).max() for change in solution.changes)
            if not math.isfinite(largest_rad):
                raise FloatingPointError
            share = min(1.0, _LARGEST_STEP_RAD / max(largest_rad, 1e-9))
            least = np.linalg.eigvalsh(self.platform.inertia_kg_m2(self.p))[0]
            while (
                np.linalg.eigvalsh(self.platform.inertia_kg_m2(self.p + share * step))[0]
                < least / 2
            ):
                share /= 2
            sigmas = solution.step**2 / np.diag(solution.covariance)
            noise_rad = min(noise.mean() for noise in self.noise_rad)
            self.p = self.p + share * step
            for chain, change in zip(self.chains, solution.changes, strict=True):
                chain.move(share * change)
            if sigmas.max(initial=0) < tolerance and largest_rad < 10 * tolerance**0.5 * noise_rad:
                self.converged = True
                return

    def _judge_rows(self) -> None:
        """Leaves out the outliers, and takes the noise from the rest."""
        judged = list(map(inliers_and_noise, self.chains))
        self.kept, self.noise_rad = [kept for kept, _ in judged], [noise for _, noise in judged]
        self._linearise()

    def _noise_settled(self) -> bool:
        now = map(inliers_and_noise, self.chains)
        return all(
            np.allclose(noise, was_noise, rtol=0.1, atol=0) and np.mean(kept != was_kept) < 0.005
            for (kept, noise), was_kept, was_noise in zip(
                now, self.kept, self.noise_rad, strict=True
            )
        )

    def _mark_pushes(self) -> bool:
        """Restarts the fit after an impulse: a disturbance that stands far above the rest."""
        if not self.slack.torque:
            return False
        # With the slack that a push asks for, the noise would pull on every link nearly as hard.
        tight = self.slack._replace(torque=self.slack.torque / 10)
        found = False
        for chain, pulls in zip(
            self.chains, self._solve(self._weights(), tight).pulls, strict=True
        ):
            usual = np.median(pulls[chain.linked])
            if pulls.max() > _PUSH_RATIO * usual:
                strong = pulls > max(_PUSH_RATIO / 2 * usual, 0.3 * pulls.max())
                chain.pushed = chain.pushed | binary_dilation(strong, iterations=3)
                found = True
        return found

    def _likeliest_slack(self, weights: list[Array], near: bool) -> Slack:
        """Searches by powers of ten: all of them, or downhill from the present slack if `near`."""
        states = max(len(chain.time_s) for chain in self.chains)

        @functools.cache
        def score(slack: Slack) -> float:
            return self._solve(weights, slack).deviance + _EVIDENCE * sum(map(bool, slack))

        best = self.slack if near else Slack()
        # Over k states, a disturbance's variance in the attitude grows as this power of k.
        powers = {"torque": 4}
        if any(chain.log.known.wheel_nms for chain in self.chains):
            powers = {"rate": 2} | powers  # errors in their momentum disturb the rate itself
        for kind, power in powers.items():
            exponents = range(math.ceil(2.5 - power * math.log10(states)), 3)
            trials = [
                best._replace(**{kind: size}) for size in (0.0, *(10.0**e for e in exponents))
            ]
            if not getattr(best, kind):
                for trial in trials[1::2]:
                    if score(trial) > score(best) + 2 * _EVIDENCE:
                        break
                    best = min(best, trial, key=score)
            while (at := trials.index(best)) and (
                better := min(trials[0], *trials[at - 1 : at + 2], key=score)
            ) != best:
                best = better
        return best
