"""Several files of returns as one stream, with their poses and a filter."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence

from airtruth.files.console import warn
from airtruth.files.text import read_text
from airtruth_models.errors import AirtruthError

from .raw_file import MAX_ANGLE_RAD, MAX_OFFSET_M, Pose, read_returns
from .returns import Filter, Returns, Sample

MAX_FILES = 10_000
MAX_UNPOSED_FILES = 40
MAX_ROOM_RETURNS = 200_000

_POSE_KEYS = ("off_x_m", "off_y_m", "psi_rad")
_MAX_POSE_CHARACTERS = 100_000


def read_pose(text: str) -> Pose:
    """From three numbers with commas between, or the name of a JSON file that holds them."""
    try:
        if os.path.exists(text) or text.lower().endswith(".json"):
            record = json.loads(read_text(text, _MAX_POSE_CHARACTERS))
            x_m, y_m, psi_rad = (float(record[key]) for key in _POSE_KEYS)
        else:
            x_m, y_m, psi_rad = map(float, text.split(","))
    except AirtruthError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise AirtruthError(
            f"--pose {text}: is not a pose. Give {','.join(_POSE_KEYS)} as three numbers, or a "
            "JSON file with those keys."
        ) from None
    if not (math.hypot(x_m, y_m) <= MAX_OFFSET_M and abs(psi_rad) <= MAX_ANGLE_RAD["psi"]):
        raise AirtruthError(f"--pose {text}: is too large. Give metres and radians, not degrees.")
    return x_m, y_m, psi_rad


class Inputs:
    """Iterates over chunks of returns. By the end, `unposed` lists the files that had no pose."""

    def __init__(self, paths: Sequence[str], poses: Sequence[str], layers: int) -> None:
        if len(paths) > MAX_FILES:
            raise AirtruthError(
                f"{len(paths):,} files are over the limit of {MAX_FILES:,}. Join some."
            )
        if poses and len(poses) != len(paths):
            raise AirtruthError(
                f"There are {len(paths)} files and {len(poses)} of --pose. Give one for each "
                "file, in their order."
            )
        self._paths, self._layers = paths, layers
        self._poses = [read_pose(pose) for pose in poses]
        self.unposed: list[str] = []

    def __iter__(self) -> Iterator[Returns]:
        for file, path in enumerate(self._paths):
            pose = self._poses[file] if self._poses else None
            for returns in read_returns(path, self._layers, file, pose):
                yield returns
            if returns.frame[0]:
                self.unposed.append(path)


class Filtered:
    """Iterates over chunks that are not empty, and counts. To keep nothing is an error."""

    def __init__(self, chunks: Iterable[Returns], keep: Filter) -> None:
        self._chunks, self._keep = chunks, keep
        self.read = self.kept = 0

    def __iter__(self) -> Iterator[Returns]:
        nearest_m, farthest_m = math.inf, 0.0
        for returns in self._chunks:
            nearest_m = min(nearest_m, returns.range_m.min())
            farthest_m = max(farthest_m, returns.range_m.max())
            kept = self._keep.apply(returns)
            self.read, self.kept = self.read + len(returns), self.kept + len(kept)
            if len(kept):
                yield kept
        if not self.kept:
            raise AirtruthError(
                f"The filters leave no points of {self.read:,}, whose ranges are {nearest_m:g} to "
                f"{farthest_m:g} m. Widen --min-range and --max-range, or drop fewer flags."
            )


def room_returns(paths: Sequence[str], poses: Sequence[str], layers: int, keep: Filter) -> Returns:
    """As many returns as finding planes has use for."""
    inputs = Inputs(paths, poses, layers)
    returns = Sample(MAX_ROOM_RETURNS, Filtered(inputs, keep)).returns()
    if len(inputs.unposed) > MAX_UNPOSED_FILES:
        raise AirtruthError(
            f"{len(inputs.unposed)} files have no rover pose, and the limit is "
            f"{MAX_UNPOSED_FILES}. Give --pose for each, or join the files of one stop."
        )
    if len(paths) > 1 and inputs.unposed:
        warn(
            f"{len(inputs.unposed)} of the files have no rover pose, so each is taken as a room of "
            "its own. Give --pose for each file to tie them together."
        )
    # A sensor that writes its largest range for no return draws a sphere, which is flat from afar.
    farthest = returns.range_m == returns.range_m.max()
    return returns[~farthest] if 10 < farthest.sum() < len(returns) else returns
