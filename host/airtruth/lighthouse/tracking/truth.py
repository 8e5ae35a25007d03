"""Scores positions against motion capture, as the authors of the Bitcraze data set do.

Their method hides a constant offset and delay: it fits one rigid motion, and searches the times at
which the capture began and ended.
"""

from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.files.text import PathLike, open_binary
from airtruth.lighthouse.arrays import rms
from airtruth.lighthouse.sources.log import Log
from airtruth.rotations import nearest_rotation
from airtruth_models.errors import AirtruthError

DELAYS_S = np.arange(-100, 100, 5) / 1e3
GAP_S, RECOVERY_S = 0.25, 1.0
MIN_POINTS = 10

_SEARCH_POINTS = 8000


@dataclass(frozen=True)
class Score:
    time_s: Floats
    errors_m: Floats  # (n, 3), along the axes of the estimate
    delays_s: tuple[float, float]

    def millimetres(self) -> dict[str, float]:
        sizes = np.linalg.norm(self.errors_m, axis=1) * 1e3
        figures = (sizes.mean(), rms(sizes), np.quantile(sizes, 0.95), sizes.max())
        return dict(zip(("mean", "rms", "p95", "max"), map(float, figures), strict=True))


def read_truth(path: PathLike) -> Floats:
    """Rows of camera time (ms) and x, y, z (m), NaN where the markers were lost."""
    remedy = "Give a .npy file with rows of time in ms, in rising order, and x, y, z in m."
    open_binary(path).close()
    try:
        table = np.array(np.lib.format.open_memmap(path, "r"), float)
    except (ValueError, TypeError, EOFError, OSError, SyntaxError):
        raise AirtruthError(f"{path}: is not a whole NumPy array of numbers. {remedy}") from None
    if table.ndim != 2 or table.shape[1] != 4 or len(table) < MIN_POINTS:
        raise AirtruthError(f"{path}: has the shape {table.shape}. {remedy}")
    if not np.isfinite(table[:, 0]).all() or (np.diff(table[:, 0]) < 0).any():
        raise AirtruthError(f"{path}: its times are missing or out of order. {remedy}")
    return np.where(np.isfinite(table), table, np.nan)


def scored_times(log: Log, time_s: Floats) -> Floats:
    """The vehicle's own steady times, or else `time_s`, without each gap and its aftermath."""
    time_s = log.on_board[:, 0] if len(log.on_board) else time_s
    stamps_s = np.sort(np.append(log.frames.stamp_s, log.repeats_s))
    gaps = np.flatnonzero(np.diff(stamps_s) > GAP_S)
    starts_s, ends_s = stamps_s[gaps], np.append(-np.inf, stamps_s[gaps + 1] + RECOVERY_S)
    return time_s[time_s > ends_s[np.searchsorted(starts_s, time_s)]]


def score(log: Log, truth: Floats, time_s: Floats, positions_m: Floats) -> Score:
    if len(log.markers_s) < 2:
        raise AirtruthError(
            f"{log.path}: lacks the two activeMarkerModeChanged records that tie its clock to the "
            "motion capture. Leave out --truth, or record with that event."
        )
    lit_s, dark_s = log.markers_s[0], log.markers_s[-1]
    ratio = np.ptp(truth[:, 0]) / 1e3 / (dark_s - lit_s)
    if not 0.95 < ratio < 1.05:
        raise AirtruthError(
            f"{log.path}: its markers were lit for {dark_s - lit_s:.1f} s, but the motion capture "
            f"lasts {np.ptp(truth[:, 0]) / 1e3:.1f} s. Give the capture of this log."
        )
    known = np.isfinite(positions_m).all(axis=1)
    time_s, positions_m = time_s[known], positions_m[known]
    progress = (truth[:, 0] - truth[0, 0]) / np.ptp(truth[:, 0])
    axes = np.ascontiguousarray(truth[:, 1:].T)

    def errors(delays_s: tuple[float, float], rows: slice) -> tuple[Flags, Floats]:
        start_s, end_s = lit_s + delays_s[0], dark_s + delays_s[1]
        at = (time_s[rows] - start_s) / (end_s - start_s)
        true_m = np.array([np.interp(at, progress, axis, np.nan, np.nan) for axis in axes])
        seen = np.isfinite(true_m.sum(axis=0))
        if seen.sum() < MIN_POINTS:
            raise AirtruthError(
                f"{log.path}: has almost no pose while the motion capture has one. Check that the "
                "two belong together."
            )
        estimate_m = positions_m[rows][seen]
        return seen, estimate_m - rigidly_aligned(true_m.T[seen], estimate_m)

    def mean_error(delays_s: tuple[float, float]) -> float:
        errors_m = errors(delays_s, slice(None, None, len(time_s) // _SEARCH_POINTS + 1))[1]
        return float(np.sqrt(np.einsum("ij,ij->i", errors_m, errors_m)).mean())

    # The error is smooth in the delays, so a coarse pass finds the part of the grid to search.
    coarse = min(((a, b) for a in DELAYS_S[2::4] for b in DELAYS_S[2::4]), key=mean_error)
    first, last = (DELAYS_S[np.abs(DELAYS_S - delay) < 0.0225] for delay in coarse)
    best = min(((float(a), float(b)) for a in first for b in last), key=mean_error)
    seen, errors_m = errors(best, slice(None))
    return Score(time_s[seen], errors_m, best)


def rigidly_aligned(points_m: Floats, target_m: Floats) -> Floats:
    centred_m, centre_m = points_m - points_m.mean(axis=0), target_m.mean(axis=0)
    return np.asarray(centred_m @ nearest_rotation(centred_m.T @ (target_m - centre_m)) + centre_m)
