"""A log as a chain of states at even steps, each tied to the next by the equations of motion.

A state's error is a turn about the fixed axes, and that turn's change over one step. Rows of the
log see the cubic through the two states around them.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Array
from airtruth.rotations import from_rotation, to_rotation
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import multiply, rotate

from .physics import COUNT, WHEEL, Platform, advance
from .samples import Undetermined
from .start import RATE_REACH_S, Log

MAX_STATES = 100_000
# In radians of the quickest oscillation: a step, and the longest gap that is bridged.
_STEPS, _BRIDGE = (0.1, 0.35), 12.0
# The second holds with wheels, whose momentum may change within a frame or two.
_LONGEST_STEP_S, _LONGEST_WHEEL_STEP_S = 0.25, 0.015
_FEWEST_ROWS = 6  # between gaps, to say more than the two states that they need
_TINY = 1e-30  # an imaginary step, which gives derivatives without rounding error
_BATCH = 400  # links whose derivatives fit in the cache together


@dataclass
class Chain:
    log: Log
    step_s: float
    time_s: Array  # (k,)
    state: Array  # (7, k): wxyz and body rate
    linked: Array  # (k - 1,): false across a gap too long to bridge
    pushed: Array  # (k - 1,): true where something touched the platform
    rows: Array  # (n,) the log's rows that are used
    before: Array  # (n,) the state before each
    blend: Array  # (n, 4): its share of that state's turn and change, then of the next one's

    def fitted(self) -> Rotation:
        wxyz = self.state[:4]
        change = np.array(multiply(tuple(wxyz), (0.0, *self.state[4:]))) * self.step_s / 2
        a, b = self.before, self.before + 1
        sign = np.copysign(1, np.sum(wxyz[:, a] * wxyz[:, b], axis=0))
        ends = (wxyz[:, a], change[:, a], sign * wxyz[:, b], sign * change[:, b])
        return to_rotation(np.einsum("eqn,ne->nq", ends, self.blend))

    def errors_rad(self) -> Array:
        """The fit less the log, about the fixed axes."""
        return np.asarray((self.fitted() * self.log.samples.rotations[self.rows].inv()).as_rotvec())

    def move(self, change: Array) -> None:
        rotations = to_rotation(self.state[:4].T)
        self.state[4:] += rotations.inv().apply(change[:, 3:]).T / self.step_s
        self.state[:4] = from_rotation(Rotation.from_rotvec(change[:, :3]) * rotations).T

    def links(self, platform: Platform, p: Array, free: Array) -> tuple[Array, Array]:
        """Where each state leads, less the next state: (k - 1, 6), and its derivative by the
        first state and the free parameters: (k - 1, 6, 6 + free)."""
        known, time_s = self.log.known, self.time_s[:-1]
        reached = advance(
            platform, p[:, None], known, self.state[:, None, :-1], time_s, self.step_s, 4
        )
        misses = self._difference(reached, self.state[:, None, 1:])[:, 0].T
        nudges = 1j * _TINY * np.eye(6 + COUNT)[:, np.r_[[True] * 6, free]]
        turn, change = nudges[:3, :, None], nudges[3:6, :, None]
        slopes = np.empty((len(time_s), 6, nudges.shape[1]))
        for first in range(0, len(time_s), _BATCH):
            batch = slice(first, min(first + _BATCH, len(time_s)))
            w, x, y, z = self.state[:4, None, batch]
            rates = self.state[4:, None, batch] + rotate(
                (w, -x, -y, -z), tuple(change / self.step_s)
            )
            nudged = np.array([*multiply((1.0, *(turn / 2)), (w, x, y, z)), *rates])
            ends = advance(
                platform, p[:, None] + nudges[6:], known, nudged, time_s[batch], self.step_s, 1
            )
            slopes[batch] = self._difference(ends.imag / _TINY, ends.real, True).transpose(2, 0, 1)
        return misses, slopes

    def _difference(self, state: Array, base: Array, tangent: bool = False) -> Array:
        w, x, y, z = base[:4]
        scalar, *half_turn = multiply(tuple(state[:4]), (w, -x, -y, -z))
        sign = 1.0 if tangent else np.copysign(1, scalar)
        change = (state[4:] if tangent else state[4:] - base[4:]) * self.step_s
        return np.array([*(2 * sign * np.array(half_turn)), *rotate((w, x, y, z), tuple(change))])


def swing_rad_s(log: Log, platform: Platform, p: Array) -> float:
    """The frequency of the quickest small swing."""
    moment_nm = np.linalg.norm(platform.moment_nm(p) + log.known.moment_nm)
    return math.sqrt(moment_nm / np.linalg.eigvalsh(platform.inertia_kg_m2(p))[0])


def pace(log: Log, platform: Platform, p: Array) -> tuple[float, float]:
    """The time from one state to the next, and the longest gap that the chain bridges."""
    samples, wheel = log.samples, log.known.wheel_nms
    time_s, rates = samples.time_s, samples.rates_rad_s(RATE_REACH_S)
    quickest = swing_rad_s(log, platform, p) + 1.5 * np.quantile(
        np.linalg.norm(rates, axis=1), 0.98
    )
    quickest += np.linalg.norm(p[WHEEL])  # nutation
    longest_s = min(_LONGEST_STEP_S, time_s[-1] / 20)
    if wheel:
        quickest += np.linalg.norm(wheel(time_s), axis=1).max() / platform.unit_kg_m2
        longest_s = min(longest_s, max(samples.period_s, _LONGEST_WHEEL_STEP_S))
    # The cubic misses a swing of 0.3 rad by step^4 / 1280, which is to be a twentieth of the noise.
    step = float(np.clip((64 * samples.noise_rad.min()) ** 0.25, *_STEPS))
    step_s = min(max(step / max(quickest, 1e-9), samples.period_s / 10), longest_s)
    return step_s, max(_BRIDGE / step * step_s, 2.5 * samples.period_s)


def chain_through(log: Log, platform: Platform, p: Array) -> Chain:
    """States that follow the log, carried into its gaps by the model."""
    samples, (step_s, bridge_s) = log.samples, pace(log, platform, p)
    time_s, rates = samples.time_s, samples.rates_rad_s(RATE_REACH_S)
    breaks = np.diff(time_s) > bridge_s
    if log.unknown_after is not None:
        breaks |= log.unknown_after[:-1]
    arcs = np.split(np.arange(len(time_s)), np.flatnonzero(breaks) + 1)
    arcs = [arc for arc in arcs if len(arc) >= _FEWEST_ROWS]
    if not arcs:
        raise Undetermined(f"{samples.name}: is nearly all gaps. Record with fewer lost frames.")
    places = [(time_s[arc] - time_s[arc[0]]) / step_s for arc in arcs]
    counts = [int(place[-1]) + 2 for place in places]
    if sum(counts) > MAX_STATES:
        raise AirtruthError(
            f"{samples.name}: is too long; at this pace the limit is {MAX_STATES * step_s:.0f} s. "
            "Choose a part with --from-s and --to-s."
        )
    firsts = np.cumsum([0, *counts])
    place = np.concatenate([at + first for at, first in zip(places, firsts, strict=False)])
    at_s = np.concatenate(
        [time_s[arc[0]] + step_s * np.arange(n) for arc, n in zip(arcs, counts, strict=True)]
    )
    linked = np.ones(len(at_s) - 1, bool)
    linked[firsts[1:-1] - 1] = False

    source = np.searchsorted(time_s, at_s, "right") - 1
    source = np.minimum(source, np.repeat([arc[-1] for arc in arcs], counts))
    state = np.hstack([samples.wxyz, rates])[source].T[:, None].copy()
    span_s = at_s - time_s[source]
    for chosen, steps in ((span_s <= 3 * step_s, 1), (span_s > 3 * step_s, 20)):
        if chosen.any():
            start = (state[..., chosen], time_s[source[chosen]], span_s[chosen])
            state[..., chosen] = advance(platform, p[:, None], log.known, *start, steps)
    s = place % 1
    blend = [(1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s * s * (3 - 2 * s), s * s * (s - 1)]
    rows = np.concatenate(arcs)
    links = (linked, np.zeros_like(linked))
    return Chain(log, step_s, at_s, state[:, 0], *links, rows, place.astype(int), np.array(blend).T)
