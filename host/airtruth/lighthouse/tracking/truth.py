"""Scores poses against motion capture, as the authors of the Bitcraze data set do.

Their method hides a constant offset and delay: it fits one rigid motion, and searches the times at
which the capture began and ended. A log that does not mark those is laid over the capture by its
path.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate, correlation_lags

from airtruth.arrays import Flags, Floats, rms
from airtruth.lighthouse.sources.log import Log
from airtruth.rotations import nearest_rotation, to_rotation
from airtruth_models.errors import AirtruthError

from .capture import MIN_POINTS, Capture

DELAYS_S = np.arange(-100, 100, 5) / 1e3
GAP_S, RECOVERY_S = 0.25, 1.0

_FINE_DELAYS_S = np.arange(-3, 4) / 1e3
_SEARCH_POINTS = 8000
_MATCH_STEP_S = 0.05
_MAX_MATCH_S = 86_400.0
# Paths that belong together differ by under this share of their spread, plus a rough geometry's.
_MAX_MISMATCH, _ROUGH_M = 0.2, 0.03


@dataclass(frozen=True)
class Score:
    time_s: Floats
    errors_m: Floats  # (n, 3), along the axes of the estimate
    turns_rad: Floats | None  # (n, 3), about those axes; None if either side has no attitude

    def millimetres(self) -> dict[str, float]:
        sizes = np.linalg.norm(self.errors_m, axis=1) * 1e3
        figures = (sizes.mean(), rms(sizes), np.quantile(sizes, 0.95), sizes.max())
        return dict(zip(("mean", "rms", "p95", "max"), map(float, figures), strict=True))

    def attitude_rms_rad(self) -> float | None:
        return None if self.turns_rad is None else rms(np.linalg.norm(self.turns_rad, axis=1))


def scored_times(log: Log, time_s: Floats) -> Floats:
    """The vehicle's own steady times, or else `time_s`, without each gap and its aftermath."""
    time_s = log.on_board[:, 0] if len(log.on_board) else time_s
    stamps_s = np.sort(np.append(log.logged.stamp_s, log.repeats_s))
    gaps = np.flatnonzero(np.diff(stamps_s) > GAP_S)
    starts_s, ends_s = stamps_s[gaps], np.append(-np.inf, stamps_s[gaps + 1] + RECOVERY_S)
    return time_s[time_s > ends_s[np.searchsorted(starts_s, time_s)]]


def span_by_markers(log: Log, capture: Capture) -> Floats | None:
    """The log's times of the capture's first and last rows."""
    if len(log.markers_s) < 2:
        return None
    span_s = log.markers_s[[0, -1]]
    if not 0.95 < capture.time_s[-1] / np.ptp(span_s) < 1.05:
        raise AirtruthError(
            f"{log.path}: its markers were lit for {np.ptp(span_s):.1f} s, but the motion capture "
            f"lasts {capture.time_s[-1]:.1f} s. Give the capture of this log."
        )
    return span_s


def span_by_path(capture: Capture, time_s: Floats, positions_m: Floats, rate: float) -> Floats:
    """The same from evenly spaced positions, which may be NaN. Every overlap is tried at once."""
    if capture.time_s[-1] > _MAX_MATCH_S:
        raise AirtruthError(f"{capture.path}: lasts over a day. Give its times in seconds.")
    ours, theirs = (
        _between(np.arange(times[0], times[-1], step_s), times, path_m)
        for times, path_m, step_s in (
            (time_s, positions_m, _MATCH_STEP_S * rate),
            (capture.time_s, capture.positions_m, _MATCH_STEP_S),
        )
    )
    first, second = _moments(ours), _moments(theirs)
    sums = np.array([[correlate(a, b, method="fft") for b in second] for a in first])
    count = sums[0, 0]
    usable = np.flatnonzero(count > max(count.max() / 2, MIN_POINTS))
    if not len(usable):
        raise _too_little(capture)
    means = np.moveaxis(sums[:, :, usable] / count[usable], 2, 0)
    our_mean, their_mean = means[:, 1:4, 0], means[:, 0, 1:4]
    cross = means[:, 1:4, 1:4] - our_mean[:, :, None] * their_mean[:, None, :]
    spread = means[:, 4, 0] + means[:, 0, 4] - (our_mean**2 + their_mean**2).sum(axis=1)
    fitted = np.linalg.svd(cross, compute_uv=False)
    fitted[:, 2] *= np.sign(np.linalg.det(cross))
    left = np.maximum(spread - 2 * fitted.sum(axis=1), 0)
    mismatch = np.sqrt(left) / (_MAX_MISMATCH * np.sqrt(np.abs(spread) / 2) + _ROUGH_M)
    if not mismatch.min() < 1:
        raise AirtruthError(
            f"{capture.path}: no stretch of it has the log's path. Give the capture of this log, "
            "in seconds and metres."
        )
    lag = correlation_lags(len(ours), len(theirs))[usable[mismatch.argmin()]]
    return np.asarray(time_s[0] + rate * (lag * _MATCH_STEP_S + capture.time_s[[0, -1]]), float)


def _moments(path_m: Floats) -> Floats:
    """Rows of 1, x, y, z and the squared length, which are zero where the path is unknown."""
    known = np.isfinite(path_m.sum(axis=1))
    centred_m = np.where(
        known[:, None], path_m - path_m[known].sum(axis=0) / max(known.sum(), 1), 0
    )
    return np.vstack([known, centred_m.T, (centred_m**2).sum(axis=1)])


def score(
    capture: Capture,
    span_s: Floats,
    time_s: Floats,
    positions_m: Floats,
    quaternions: Floats | None = None,
    finely: bool = False,
) -> Score:
    """The span's ends are searched on the authors' grid, and then `finely` if wanted."""
    known = np.isfinite(positions_m).all(axis=1)
    time_s, positions_m = time_s[known], positions_m[known]

    def captured_s(delays_s: Floats, at_s: Floats) -> Floats:
        start_s, end_s = span_s + delays_s
        return np.asarray((at_s - start_s) / (end_s - start_s) * capture.time_s[-1], float)

    def pairs(delays_s: Floats, rows: slice) -> tuple[Flags, Floats, Floats]:
        true_m = _between(captured_s(delays_s, time_s[rows]), capture.time_s, capture.positions_m)
        seen = np.isfinite(true_m.sum(axis=1))
        if seen.sum() < MIN_POINTS:
            raise _too_little(capture)
        return seen, true_m[seen], positions_m[rows][seen]

    def mean_error(delays_s: Floats) -> float:
        _, true_m, found_m = pairs(delays_s, slice(None, None, len(time_s) // _SEARCH_POINTS + 1))
        errors_m = found_m - rigidly_aligned(true_m, found_m)
        return float(np.sqrt(np.einsum("ij,ij->i", errors_m, errors_m)).mean())

    # The error is smooth in the delays, so each pass finds the part of a finer grid to search.
    best = min(_grid(DELAYS_S[2::4], DELAYS_S[2::4]), key=mean_error)
    best = min(_grid(*(DELAYS_S[np.abs(DELAYS_S - d) < 0.0225] for d in best)), key=mean_error)
    if finely:
        best = min(_grid(*(best[:, None] + _FINE_DELAYS_S)), key=mean_error)
    seen, true_m, found_m = pairs(best, slice(None))
    turns_rad = None
    if quaternions is not None:
        world = _turn_between(true_m, found_m)
        at_s, found = captured_s(best, time_s[seen]), quaternions[known][seen]
        rivals = [_turns_rad(capture.time_s, q, at_s, found, world) for q in capture.readings]
        turns_rad = min((turns for turns in rivals if len(turns)), key=rms, default=None)
    return Score(time_s[seen], found_m - rigidly_aligned(true_m, found_m), turns_rad)


def rigidly_aligned(points_m: Floats, target_m: Floats) -> Floats:
    turned_m = (points_m - points_m.mean(axis=0)) @ _turn_between(points_m, target_m).T
    return np.asarray(turned_m + target_m.mean(axis=0), float)


def _turn_between(points_m: Floats, target_m: Floats) -> Floats:
    return nearest_rotation((target_m - target_m.mean(axis=0)).T @ points_m)


def _turns_rad(time_s: Floats, true: Floats, at_s: Floats, found: Floats, world: Floats) -> Floats:
    """The attitude errors, less one constant turn of the markers' body on the deck."""
    after = np.searchsorted(time_s, at_s).clip(1, len(time_s) - 1)
    share = ((at_s - time_s[after - 1]) / (time_s[after] - time_s[after - 1]))[:, None]
    sign = np.sign(np.sum(true[after] * true[after - 1], axis=1, keepdims=True))
    true = (1 - share) * true[after - 1] + share * sign * true[after]
    seen = np.linalg.norm(true, axis=1) > 0.5
    if not seen.any():
        return np.zeros((0, 3))
    estimate = to_rotation(found[seen])
    captured = estimate.from_matrix(world) * to_rotation(true[seen])
    mount = (captured.inv() * estimate).mean()
    return np.asarray((estimate * (captured * mount).inv()).as_rotvec(), float)


def _grid(first_s: Floats, last_s: Floats) -> list[Floats]:
    return [np.array([a, b]) for a in first_s for b in last_s]


def _between(at_s: Floats, time_s: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(at_s, time_s, axis, np.nan, np.nan) for axis in values.T])


def _too_little(capture: Capture) -> AirtruthError:
    return AirtruthError(
        f"{capture.path}: has almost no position while the log has a pose. Check that the two "
        "belong together."
    )
