"""Collects tracked frames, and decides when a shift deserves a warning."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from airtruth_kernels.tracker import Fix, KernelTracker, SpotLog
from airtruth_models.rig import RigModel

from .equations import Array
from .estimate import Drift, Estimator, Evidence, Shift

# A block ends at this many frames or, with a slow camera, after this long.
BLOCK_FRAMES, BLOCK_S, LEAST_BLOCK_FRAMES = 32, 0.6, 4
# Of a faster camera's frames only some are used, which bounds the load.
LEAST_STEP_S = 0.012
WINDOW_BLOCKS, LEAST_BLOCKS = 10, 3
LIMIT_M = 10e-6
SIGMAS = 5.0
# An earlier window serves for comparison until the rig's errors blur it by this much.
BLUR_M = 1e-6
# This many `displaced` frames, net of good ones, are a shift too large to measure.
DISPLACED_FRAMES = 20
REMEDY = "Fix the mount, then run `airtruth calibrate --pivot-only`."
DISPLACED = (
    "the camera has moved against the pivot, so far that frames are `displaced`: their tilt "
    f"would be wrong by over 0.1 degree. {REMEDY}"
)


class _Baseline(NamedTuple):
    time_s: float
    shift: Shift


class DriftWatch:
    """Give it every frame, with or without an attitude. Its memory is constant.

        watch = DriftWatch(rig.model())
        fix = tracker.process(frame)
        watch.add(time_s, tracker, fix)
        watch.work()

    `warning` is what is wrong now, or "", and is reworded only when the shift has changed.
    `drift` is the latest estimate, or None during the first two seconds.
    """

    def __init__(self, rig: RigModel) -> None:
        self.warning = ""
        self.drift: Drift | None = None
        self._estimator = Estimator(rig)
        self._log = SpotLog(len(rig.leds_from_pivot_m))
        self._began_s = self._latest_s = -math.inf
        self._displaced = 0
        self._job: Iterator[bool] | None = None
        self._window: deque[tuple[float, Evidence]] = deque(maxlen=WINDOW_BLOCKS)
        # The run's first window, and the first one of the present view.
        self._baselines: list[_Baseline] = []
        # The oldest of these serves a platform that creeps from view to view.
        self._recent: deque[_Baseline] = deque(maxlen=WINDOW_BLOCKS)
        self._told: Drift | None = None
        self._blocks = self._told_at_block = 0

    def add(self, time_s: float, tracker: KernelTracker, fix: Fix) -> None:
        """The frame that `tracker` has just given `fix` for. This only copies its spots."""
        if self._wants(time_s, fix.status):
            self._log.add(tracker, fix)

    def add_spots(
        self,
        time_s: float,
        status: str,
        quaternion: ArrayLike | None,
        xy_px: ArrayLike,
        leds: ArrayLike,
    ) -> None:
        """A frame tracked elsewhere: its spots (n, 2), and each one's LED index or -1."""
        if self._wants(time_s, status) and quaternion is not None:
            self._log.add_spots(quaternion, xy_px, leds)

    def work(self) -> bool:
        """Does one short piece of the arithmetic, if any is due. Call it after every frame.

        Returns whether `drift` is new.
        """
        if self._job is None:
            count = len(self._log)
            late = count >= LEAST_BLOCK_FRAMES and abs(self._latest_s - self._began_s) >= BLOCK_S
            if count < BLOCK_FRAMES and not late:
                return False
            self._job = self._digest(self._began_s, *self._log.take())
            return False
        if done := next(self._job):
            self._job = None
        return done

    def record(self) -> dict[str, object] | None:
        """`drift` for JSON, as `airtruth status --json` shows it."""
        if self.drift is None:
            return None
        return {
            "shift_um": [round(1e6 * part, 2) for part in self.drift.shift_m],
            "size_um": round(1e6 * self.drift.size_m, 2),
            "sigma_um": round(1e6 * self.drift.sigma_m, 2),
            "tilt_arcsec": round(self.drift.tilt_arcsec, 1),
            "since": "calibration" if self.drift.since_s is None else "run",
        }

    def finish(self) -> None:
        """At the end of a recording, takes in the frames that are still waiting."""
        while self._job:
            self.work()
        if len(self._log) >= LEAST_BLOCK_FRAMES:
            list(self._digest(self._began_s, *self._log.take()))

    def _wants(self, time_s: float, status: str) -> bool:
        if status != "ok":
            if status == "displaced":
                self._displaced = min(self._displaced + 1, DISPLACED_FRAMES)
                if self._displaced == DISPLACED_FRAMES:
                    self.warning = DISPLACED
            return False
        if self._displaced:
            self._displaced -= 1
            if not self._displaced:
                self.warning = describe(self._told) if self._told else ""
        if 0.0 < time_s - self._latest_s < LEAST_STEP_S:
            return False
        count = len(self._log)
        if not count:
            self._began_s = time_s
        self._latest_s = time_s
        return count < 2 * BLOCK_FRAMES

    def _digest(self, began_s: float, attitudes: Array, spots_px: Array) -> Iterator[bool]:
        evidence = yield from self._estimator.digest(attitudes, spots_px)
        self._window.append((began_s, evidence))
        self._blocks += 1
        if self._blocks >= LEAST_BLOCKS:
            yield False
            self._judge()
        yield True

    def _judge(self) -> None:
        """The rig's errors can hide a shift from a resting platform, but not a change in it."""
        estimator = self._estimator
        evidence = Evidence.total([block for _, block in self._window])
        now = Shift.of(evidence)
        from_rig = estimator.drift(now, evidence)
        if from_rig.size_m + 3 * from_rig.sigma_m < LIMIT_M:
            # Whatever happened before, the rig is right as it stands.
            if self._told:
                self._tell(None)
                self._baselines = []
                self._recent.clear()
            self.drift = from_rig
            self._keep_baseline(now)
            return
        drifts = [from_rig]
        for baseline in (*self._baselines, *islice(self._recent, 1)):
            drifts.append(estimator.drift(now.less(baseline.shift), evidence, baseline.time_s))
        # The shift from the rig comes first: it is the one that matters, where it can be told.
        self.drift = drift = next(filter(is_alarming, drifts), from_rig)
        told = self._told
        if told is None:
            if is_alarming(drift):
                self._tell(drift)
            else:
                self._keep_baseline(now)
        elif not is_alarming(drift):
            self.drift = drift = next(d for d in drifts if d.since_s == told.since_s)
            if drift.size_m < 0.6 * LIMIT_M and self._differs(drift, told, 0.0):
                self._tell(None)
        elif self._blocks >= self._told_at_block + WINDOW_BLOCKS and self._differs(
            drift, told, 0.15
        ):
            self._tell(drift)

    def _keep_baseline(self, now: Shift) -> None:
        baseline = _Baseline(self._window[0][0], now)
        self._recent.append(baseline)
        if len(self._baselines) < 2 or self._blocks <= WINDOW_BLOCKS:
            # A short first window is kept too, or an early shift would become part of the start.
            self._baselines = [*self._baselines[:1], baseline]
            return
        change = now.less(self._baselines[-1].shift)
        blur_m2 = self._estimator.corrected(change)[1] - change.covariance_m2
        if self._estimator.spread_m(blur_m2) > BLUR_M:
            self._baselines = [*self._baselines[:2], baseline]

    def _differs(self, drift: Drift, told: Drift, share: float) -> bool:
        change_m = self._estimator.size_m(np.subtract(drift.shift_m, told.shift_m))
        return change_m > max(2 * drift.sigma_m, share * told.size_m)

    def _tell(self, drift: Drift | None) -> None:
        self._told, self._told_at_block = drift, self._blocks
        if self.warning != DISPLACED:
            self.warning = describe(drift) if drift else ""


def is_alarming(drift: Drift) -> bool:
    return drift.size_m > max(LIMIT_M, SIGMAS * drift.sigma_m)


def describe(drift: Drift) -> str:
    x_um, y_um, z_um = (1e6 * part for part in drift.shift_m)
    depth = f" and {abs(z_um):.0f} um along its view" if abs(z_um) > 2e6 * drift.size_m else ""
    since = "since calibration" if drift.since_s is None else "during this run"
    return (
        f"the camera has moved against the pivot {since}, by {math.hypot(x_um, y_um):.0f} um "
        f"sideways (sigma {1e6 * drift.sigma_m:.1f} um){depth}. Tilt is off by about "
        f"{drift.tilt_arcsec:.0f} arcsec. {REMEDY}"
    )
