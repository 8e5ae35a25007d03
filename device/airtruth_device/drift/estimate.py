"""The shift that blocks of frames show, allowing for what is wrong with the rig itself."""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from airtruth_models.rig import RigModel
from airtruth_models.rotation import ARCSEC_PER_RAD

from .equations import Array, Equations, Modes, shift_inverse

# Centroids have at least this much bias, which stays for as long as the view does.
LEAST_BIAS_PX = 0.005
LEAST_NOISE_PX = 0.002
# Attitudes within about a degree are one view. Visits are counted in a hash table.
VIEW_QUATERNION_STEP, VIEW_SLOTS = 0.01, 16381


class Drift(NamedTuple):
    shift_m: tuple[float, float, float]  # of the pivot, in C
    size_m: float  # the sideways shift that does as much harm; depth counts for little
    sigma_m: float  # of `size_m`
    tilt_arcsec: float  # the error that it puts into the attitudes
    since_s: float | None  # it happened after this time; None compares with the rig


class Evidence(NamedTuple):
    """Sums over frames, so that the evidence of several blocks is the sum of theirs."""

    frames: float
    views: float
    normal: Array  # (3, 3 + modes): the shift's rows of the normal matrix
    pull: Array
    turns: Array  # false turn per shift, in rad/m
    freedom: float
    misfit_px2: float  # what neither the shift nor the rig's errors explain
    noise_px2: float  # the part of it that changes from frame to frame

    @staticmethod
    def total(parts: "Sequence[Evidence]") -> "Evidence":
        sums: list[Any] = [sum(field) for field in zip(*parts)]
        return Evidence(*sums)

    def tilt_arcsec(self, shift_m: Array) -> float:
        """The error that such a shift puts into these frames, on average."""
        about_x, about_y, _ = self.turns @ shift_m / self.frames
        return math.hypot(about_x, about_y) * ARCSEC_PER_RAD


class Shift(NamedTuple):
    """A measured shift, which is the true one + `by_mode` @ the rig's errors + noise."""

    measured_m: Array
    by_mode: Array
    covariance_m2: Array  # of the noise

    @staticmethod
    def of(evidence: Evidence) -> "Shift":
        inverse = shift_inverse(evidence.normal[:, :3])
        noise_px2 = evidence.noise_px2 / evidence.freedom
        # The margin keeps the scatter of the two variances from counting as bias.
        bias_px2 = max(evidence.misfit_px2 / evidence.freedom - 1.1 * noise_px2, LEAST_BIAS_PX**2)
        variance_px2 = noise_px2 + bias_px2 * evidence.frames / max(evidence.views, 1.0)
        return Shift(
            inverse @ evidence.pull, inverse @ evidence.normal[:, 3:], inverse * variance_px2
        )

    def less(self, earlier: "Shift") -> "Shift":
        return Shift(
            self.measured_m - earlier.measured_m,
            self.by_mode - earlier.by_mode,
            self.covariance_m2 + earlier.covariance_m2,
        )


class Estimator:
    """Learns the rig's errors from all the frames, whatever their shifts."""

    def __init__(self, rig: RigModel) -> None:
        self._rig = rig
        self._modes = Modes.of(rig)
        count = self._modes.unknowns.shape[1] - 3
        self._information, self._pull = np.zeros((count, count)), np.zeros(count)
        self._errors: Array = np.zeros(count)
        self._covariance: Array = np.eye(count)
        self._prior_px2 = 0.1**2
        self._visits = np.zeros(VIEW_SLOTS)

    def digest(self, attitudes: Array, spots_px: Array) -> Generator[bool, None, Evidence]:
        """Takes a block as `Equations` does. It pauses, so that a live caller can serve a frame."""
        equations = Equations(self._rig, attitudes, spots_px)
        yield False
        shared, loose, turns = equations.normal()
        unknowns = self._modes.unknowns
        normal, pull = shared[:3, :-1] @ unknowns, shared[:3, -1].copy()
        yield False
        inverse = shift_inverse(normal[:, :3])
        freedom = max(2.0 * equations.seen.sum() - 3 * len(attitudes) - 3, 1.0)

        def variances_px2() -> tuple[float, float]:
            shift_m = inverse @ (pull - normal[:, 3:] @ self._errors)
            left_px = equations.residuals_px(unknowns @ np.append(shift_m, self._errors))
            misfit_px2 = float(np.sum(left_px**2)) / freedom
            both = equations.seen[1:] & equations.seen[:-1]
            steps_px2 = np.sum(np.diff(left_px, axis=0)[both] ** 2)
            noise_px2 = steps_px2 / (2 * freedom) * equations.seen.sum() / max(both.sum(), 1)
            return misfit_px2, max(min(noise_px2, misfit_px2), LEAST_NOISE_PX**2)

        weight, views = self._visit(attitudes, variances_px2()[1])
        modes = unknowns[3:, 3:]
        by_mode = weight * (modes.T @ loose[3:, 3:])
        self._information += by_mode[:, :-1] @ modes
        self._pull += by_mode[:, -1]
        yield False
        self._learn()
        misfit_px2, noise_px2 = variances_px2()
        return Evidence(
            len(attitudes),
            views,
            normal,
            pull,
            turns.sum(axis=0),
            freedom,
            misfit_px2 * freedom,
            noise_px2 * freedom,
        )

    def digest_at_once(self, attitudes: Array, spots_px: Array) -> Evidence:
        job = self.digest(attitudes, spots_px)
        while True:
            try:
                next(job)
            except StopIteration as end:
                evidence: Evidence = end.value
                return evidence

    def corrected(self, shift: Shift) -> tuple[Array, Array]:
        """The shift less what the rig's errors put into it, and its covariance."""
        return (
            shift.measured_m - shift.by_mode @ self._errors,
            shift.covariance_m2 + shift.by_mode @ self._covariance @ shift.by_mode.T,
        )

    def size_m(self, shift_m: Array) -> float:
        return math.sqrt(max(shift_m @ self._modes.harm @ shift_m, 0.0))

    def spread_m(self, covariance_m2: Array) -> float:
        """A sideways sigma, for no direction in particular."""
        return math.sqrt(max(np.sum(self._modes.harm * covariance_m2) / 2, 0.0))

    def drift(self, shift: Shift, evidence: Evidence, since_s: float | None = None) -> Drift:
        shift_m, covariance_m2 = self.corrected(shift)
        size_m, sigma_m = self.size_m(shift_m), self.spread_m(covariance_m2)
        if size_m > sigma_m:
            along = self._modes.harm @ shift_m / size_m
            sigma_m = math.sqrt(max(along @ covariance_m2 @ along, 0.0))
        x, y, z = shift_m.tolist()
        return Drift((x, y, z), size_m, sigma_m, evidence.tilt_arcsec(shift_m), since_s)

    def _visit(self, attitudes: Array, noise_px2: float) -> tuple[float, float]:
        """A frame's mean weight, and how many times the view changed.

        However long a view lasts, it weighs no more than its bias allows.
        """
        cells = np.round(attitudes / VIEW_QUATERNION_STEP).astype(np.int64)
        cells *= np.where(attitudes[:, :1] < 0, -1, 1)
        slots, counts = np.unique(cells @ (1, 211, 44521, 9393931) % VIEW_SLOTS, return_counts=True)
        visits = self._visits[slots] + [0 * counts, counts]
        self._visits[slots] = visits[1]
        before, after = visits / (noise_px2 + visits * LEAST_BIAS_PX**2)
        span = np.linalg.norm(np.ptp(attitudes, axis=0)) / VIEW_QUATERNION_STEP
        return float(np.sum(after - before)) / len(attitudes), min(float(span), len(slots))

    def _learn(self) -> None:
        """The errors, and by MacKay's fixed point the size of those not seen yet."""
        count = len(self._pull)
        for _ in range(8):
            used_px2 = self._prior_px2
            self._covariance = np.linalg.inv(self._information + np.eye(count) / used_px2)
            self._errors = self._covariance @ self._pull
            known = max(count - np.trace(self._covariance) / used_px2, 0.0)
            # Two modes are not counted, as in Student's t: few known ones may be small by chance.
            found_px2 = float(self._errors @ self._errors) / max(known - 2, 0.5 * known, 1e-3)
            self._prior_px2 = max(found_px2, LEAST_BIAS_PX**2)
            if abs(self._prior_px2 / used_px2 - 1) < 0.2:
                break
