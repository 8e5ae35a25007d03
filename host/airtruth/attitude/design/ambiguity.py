"""Which LEDs the tracker cannot do without.

The real tracker is the judge: it is given choices of up to two hidden LEDs, each at several
attitudes. The layout's symmetries say which choices to try harder, and name the look-alike.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.attitude.tables.statuses import OK
from airtruth.rotations import attitude_error_arcsec, from_rotation, to_rotation
from airtruth_device.simulation import project_leds
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rig import RigModel

from .attitudes import quaternions, spread, tilt_deg
from .symmetry import LookAlike, look_alikes
from .view import margins_px

MOST_HIDDEN = 2
ATTITUDES = 1000
# For each number of hidden LEDs, shared among the choices. A large layout gets fewer: its searches
# are slow, and only a symmetry can make so many spots look alike.
TRIALS, LARGE_LEDS, LARGE_TRIALS = 1500, 24, 64
# The further trials of a choice that a symmetry makes suspect.
CLOSER_TRIALS = 24
# Once this many choices have failed, the layout needs changing and more would only take time.
MOST_FAULTS = 12
# An `ok` that is off by over a degree, and by far more than its sigma.
MISREAD, MISREAD_COSINE, MISREAD_SIGMAS = "misread", np.cos(np.radians(1.0) / 2), 8


class Fault(NamedTuple):
    hidden: tuple[int, ...]
    status: str  # the tracker's commonest word for it, or MISREAD
    turns: list[Rotation]  # in B, that look the same; empty if no symmetry is the cause
    attitude_wxyz: list[float]  # one at which it happens


def faults(model: RigModel, noise_px: float) -> list[Fault]:
    """The smallest sets of hidden LEDs that cost the answer. Hiding more besides does too."""
    return list(islice(_Trials(model, noise_px).faults(), MOST_FAULTS))


class _Trials:
    def __init__(self, model: RigModel, noise_px: float) -> None:
        self._max_tilt_deg, self._noise_px = model.max_tilt_deg, noise_px
        self._tracker = KernelTracker(model)
        self._rng = np.random.default_rng(0)
        wxyz = quaternions(spread(ATTITUDES, model.max_tilt_deg))
        seen = margins_px(model, wxyz) >= 0
        # An LED that leaves the image is a fault of the view, and is reported there.
        fullest = seen.sum(axis=1) == seen.sum(axis=1).max()
        self._wxyz, self._seen = wxyz[fullest], seen[fullest]
        self._pixels = project_leds(model, self._wxyz)
        self._look_alikes = look_alikes(np.array(model.leds_from_pivot_m), MOST_HIDDEN)

    def faults(self) -> Iterator[Fault]:
        leds = self._seen.shape[1]
        trials = TRIALS if leds <= LARGE_LEDS else LARGE_TRIALS
        attitudes = cycle(range(len(self._wxyz)))
        failed: list[set[int]] = []
        for count in range(MOST_HIDDEN + 1):
            choices = list(combinations(range(leds), count))
            each = max(1, trials // len(choices))
            suspect = {tuple(sorted(x.telling)) for x in self._look_alikes}
            sample = choices[:: -(-len(choices) // trials)]
            for hidden in sorted(suspect.intersection(choices).union(sample)):
                if any(known.issubset(hidden) for known in failed):
                    continue
                if fault := self._judge(hidden, list(islice(attitudes, each))):
                    failed.append(set(hidden))
                    yield fault

    def _judge(self, hidden: tuple[int, ...], attitudes: list[int]) -> Fault | None:
        suspects = [x for x in self._look_alikes if x.telling.issubset(hidden)]
        # A look-alike that smaller choices have already cleared is not tried again.
        ranges = [self._within_range(x) for x in suspects if len(x.telling) == len(hidden)]
        closer = {a for within in ranges for a in within[:CLOSER_TRIALS]}
        attitudes = [*sorted(closer), *attitudes]
        failures = ((a, s) for a in attitudes if (s := self._status(a, hidden)) != OK)
        for attitude, _ in islice(failures, CLOSER_TRIALS):
            # One unlucky draw of the noise in thousands is no fault of the layout.
            again = Counter(self._status(attitude, hidden) for _ in range(4))
            if again.pop(OK, 0) <= 2:
                status = again.most_common(1)[0][0]
                causes = suspects if status in ("ambiguous", MISREAD) else []
                turns = [x.turn for x in causes if self._within_range(x)]
                return Fault(hidden, status, turns, self._wxyz[attitude].tolist())
        return None

    def _within_range(self, look_alike: LookAlike) -> list[int]:
        """The attitudes whose look-alike the tracker allows too, as it does a degree more."""
        rivals = from_rotation(to_rotation(self._wxyz) * look_alike.turn.inv())
        return [int(a) for a in np.nonzero(tilt_deg(rivals) <= self._max_tilt_deg + 1)[0]]

    def _status(self, attitude: int, hidden: tuple[int, ...]) -> str:
        shown = self._seen[attitude].copy()
        shown[list(hidden)] = False
        self._tracker.reset()
        fix = self._tracker.process_spots(
            self._rng.normal(self._pixels[attitude, shown], self._noise_px)
        )
        wxyz, sigma_arcsec = fix.quaternion, fix.sigma_arcsec
        if wxyz and sigma_arcsec and abs(self._wxyz[attitude] @ wxyz) < MISREAD_COSINE:
            error_arcsec = attitude_error_arcsec(wxyz, self._wxyz[attitude])
            if np.linalg.norm(error_arcsec) > MISREAD_SIGMAS * np.linalg.norm(sigma_arcsec):
                return MISREAD
        return fix.status
