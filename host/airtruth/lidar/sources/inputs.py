"""Recordings of any kind as one stream of returns, with their poses and a filter."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypedDict, Unpack

from airtruth.files.console import tell, warn
from airtruth.files.text import PathLike, read_text
from airtruth_models.errors import AirtruthError

from .bags import BagChoice, bag_returns, is_bag
from .filters import Filter, Filtered, flag_mask
from .ldmrs_file import capture_returns, is_capture
from .raw_file import column_returns, read_returns
from .returns import MAX_ANGLE_RAD, MAX_OFFSET_M, Pose, Returns, Sample
from .tilt_motion import with_motion

# A file or a bag's folder, or arrays under the names of a CSV file's columns.
Recording = PathLike | Mapping[str, Any]
Recordings = Recording | Iterable[Recording]

MAX_FILES = 10_000
MAX_UNPOSED_FILES = 40
MAX_ROOM_RETURNS = 200_000

_POSE_KEYS = ("off_x_m", "off_y_m", "psi_rad")
_MAX_POSE_CHARACTERS = 100_000
# More returns than this at the very largest range are a sensor's mark for no return.
_MAX_TIES = 10


class InputOptions(TypedDict, total=False):
    """How recordings are read. `airtruth.lidar.cloud` describes each."""

    poses: Sequence[Sequence[float] | PathLike]
    min_range_m: float
    max_range_m: float
    drop_flags: int | str | Sequence[str]
    scan: str | None
    tilt: str | None
    tilt_unit: str | None
    tilt_positive: str


def filter_of(**options: Unpack[InputOptions]) -> Filter:
    return Filter(
        options.get("min_range_m", 0.0),
        options.get("max_range_m", math.inf),
        flag_mask(options.get("drop_flags", 0)),
    )


def read_pose(pose: Sequence[float] | PathLike) -> Pose:
    """From three numbers, the same as text with commas between, or a JSON file that holds them."""
    try:
        if not isinstance(pose, str | os.PathLike):
            x_m, y_m, psi_rad = map(float, pose)
        elif os.path.exists(pose) or str(pose).lower().endswith(".json"):
            record = json.loads(read_text(pose, _MAX_POSE_CHARACTERS))
            x_m, y_m, psi_rad = (float(record[key]) for key in _POSE_KEYS)
        else:
            x_m, y_m, psi_rad = map(float, str(pose).split(","))
    except AirtruthError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise AirtruthError(
            f"--pose {pose}: is not a pose. Give {','.join(_POSE_KEYS)} as three numbers, or a "
            "JSON file with those keys."
        ) from None
    if not (math.hypot(x_m, y_m) <= MAX_OFFSET_M and abs(psi_rad) <= MAX_ANGLE_RAD["psi"]):
        raise AirtruthError(f"--pose {pose}: is too large. Give metres and radians, not degrees.")
    return x_m, y_m, psi_rad


class Inputs:
    """`returns` reads them. By its end, `unposed` names the recordings that had no pose."""

    def __init__(self, recordings: Recordings, **options: Unpack[InputOptions]) -> None:
        if unknown := options.keys() - InputOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        one = isinstance(recordings, str | os.PathLike | Mapping)
        self._recordings: list[Any] = [recordings] if one else list(recordings)  # type: ignore[arg-type]
        count, poses = len(self._recordings), options.get("poses", ())
        if not 1 <= count <= MAX_FILES:
            raise AirtruthError(f"There are {count:,} recordings. Give 1 to {MAX_FILES:,}.")
        if len(poses) not in (0, count):
            raise AirtruthError(
                f"There are {count} files and {len(poses)} of --pose. Give one for each file, in "
                "their order."
            )
        self._poses = [read_pose(pose) for pose in poses]
        self._filter = filter_of(**options)
        self._choice = BagChoice(options.get("scan"), options.get("tilt"), options.get("tilt_unit"))
        self._positive = options.get("tilt_positive", "up")
        if self._positive not in ("up", "down"):
            raise AirtruthError(f"tilt_positive is {self._positive!r}. Give up or down.")
        # The files that no output may replace.
        self.paths = [p for p in (*self._recordings, *poses) if isinstance(p, str | os.PathLike)]
        files = [r for r in self._recordings if not isinstance(r, Mapping)]
        not_bags = (os.path.exists(path) and not is_bag(path) for path in files)
        if self._choice != BagChoice() and all(not_bags):
            raise AirtruthError(
                "--scan, --tilt and --tilt-unit are for ROS bags, and no input is one. Leave "
                "them out."
            )
        self.names = [_name(recording) for recording in self._recordings]
        self.unposed: list[str] = []

    def returns(self, layers: int | None, motion: bool = False) -> Filtered:
        """`layers` is their known count. `motion` asks for the tilt's direction and rate."""
        return Filtered(self._chunks(layers, motion), self._filter)

    def _chunks(self, layers: int | None, motion: bool) -> Iterator[Returns]:
        for file, recording in enumerate(self._recordings):
            chunks = (self._placed(r, file) for r in self._read(recording, layers, motion))
            for returns in with_motion(chunks) if motion else chunks:
                yield returns
            if returns.frame[0]:
                self.unposed.append(self.names[file])

    def _read(self, recording: Recording, layers: int | None, motion: bool) -> Iterator[Returns]:
        if isinstance(recording, Mapping):
            return column_returns(recording, layers, uses_pose=not self._poses)
        if is_bag(recording):
            return bag_returns(recording, self._choice, layers)
        if is_capture(recording):
            return capture_returns(recording, layers)
        return read_returns(recording, layers, uses_pose=not self._poses, uses_time=motion)

    def _placed(self, returns: Returns, file: int) -> Returns:
        changes: dict[str, Any] = {"file": file, "frame": returns.frame * (file + 1)}
        if self._poses:
            changes |= dict(zip(_POSE_KEYS, self._poses[file], strict=True), frame=0)
        if self._positive == "down":
            changes["tilt_rad"] = -returns.tilt_rad
        return Returns.of(vars(returns) | changes)


def room_returns(inputs: Inputs, layers: int) -> Returns:
    """As many returns as finding planes has use for."""
    kept = inputs.returns(layers, motion=True)
    returns = Sample(MAX_ROOM_RETURNS, kept).returns()
    if kept.left_out:
        tell(kept.left_out_text())
    if len(inputs.unposed) > MAX_UNPOSED_FILES:
        raise AirtruthError(
            f"{len(inputs.unposed)} files have no rover pose, and the limit is "
            f"{MAX_UNPOSED_FILES}. Give --pose for each, or join the files of one stop."
        )
    if len(inputs.names) > 1 and inputs.unposed:
        warn(
            f"{len(inputs.unposed)} of the files have no rover pose, so each is taken as a room of "
            "its own. Give --pose for each file to tie them together."
        )
    # A sensor that writes its largest range for no return draws a sphere, which is flat from afar.
    farthest = returns.range_m == returns.range_m.max()
    return returns[~farthest] if _MAX_TIES < farthest.sum() < len(returns) else returns


def _name(recording: Recording) -> str:
    return "the given columns" if isinstance(recording, Mapping) else os.fspath(recording)
