"""Recognises the columns of a quaternion, of Euler angles or of a gyro by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from airtruth.files.sheet import Label

from .derived import SEQUENCES
from .options import GYRO, QUATERNION, VECTOR

_GYRO = re.compile(
    r"(?:.*_)?(?:g|w|gyr|gyro|gyros|gyroscope|omega|(?:ang|angular)_?(?:vel|velocity|rate)|rate)_?"
    r"|w_rs_s_"  # EuRoC
)
_NOT_A_RATE = re.compile(r"bias|sigma|cov|std|^b_")
_VECTOR = re.compile(r"(?:.*_)?(?:rot|rotation)_?vec(?:tor)?_?")
_OUR_EULER = re.compile(r"euler_([xyz]{3})_1")


@dataclass(frozen=True)
class Rotations:
    """The columns that hold one body's motion."""

    kind: str  # of options.py, or a sequence of Euler angles
    labels: tuple[Label, ...]  # w, x, y, z; or x, y, z; or in sequence; or row by row
    owner: str = ""  # the body's name
    unit: str | None = None  # that the format fixes


def named_rotations(labels: Sequence[Label]) -> list[Rotations]:
    """Those of the most direct kind that the names show."""
    for find in (_quaternions, _euler_angles, _vectors, _gyros):
        if found := find(labels):
            return found
    return []


def incomplete(labels: Sequence[Label]) -> str | None:
    """In words, a quaternion or Euler angles of which one column is absent."""
    stems = {label.stem for label in labels}
    for ends in (("w", "x", "y", "z"), ("yaw", "pitch", "roll")):
        prefixes = {stem.removesuffix(end) for stem in stems for end in ends if stem.endswith(end)}
        for prefix in sorted(prefixes):
            absent = [prefix + end for end in ends if prefix + end not in stems]
            # Three of four may be a position.
            if len(absent) == 1 and (absent[0] != prefix + "w" or "q" in prefix):
                return f"no column {absent[0]} beside the other parts of the attitude"
    return None


def _quaternions(labels: Sequence[Label]) -> list[Rotations]:
    found = []
    for label in labels:
        if label.stem.endswith("w") and (xyz := _siblings(labels, label, label.stem[:-1], "xyz")):
            found.append(Rotations(QUATERNION, (label, *xyz), _owner(label, label.stem[:-1])))
    return [one for one in found if one.labels[0].stem == "qw"] or found


def _euler_angles(labels: Sequence[Label]) -> list[Rotations]:
    found = []
    for label in labels:
        if (ours := _OUR_EULER.fullmatch(label.stem)) and ours[1].upper() in SEQUENCES:
            kind, prefix, ends = ours[1].upper(), label.stem[:-1], ("2", "3")
        elif label.stem.endswith("yaw"):
            kind, prefix, ends = "ZYX", label.stem[:-3], ("pitch", "roll")
        else:
            continue
        if not _GYRO.fullmatch(prefix) and (others := _siblings(labels, label, prefix, ends)):
            found.append(Rotations(kind, (label, *others), _owner(label, prefix)))
    return found


def _vectors(labels: Sequence[Label]) -> list[Rotations]:
    return _triples(labels, VECTOR, _VECTOR)


def _gyros(labels: Sequence[Label]) -> list[Rotations]:
    return _triples([label for label in labels if not _NOT_A_RATE.search(label.stem)], GYRO, _GYRO)


def _triples(labels: Sequence[Label], kind: str, prefixes: re.Pattern[str]) -> list[Rotations]:
    found = []
    for label in labels:
        prefix = label.stem[:-1]
        is_named = prefixes.fullmatch(prefix or label.group.lower())
        if label.stem.endswith("x") and is_named and (yz := _siblings(labels, label, prefix, "yz")):
            found.append(Rotations(kind, (label, *yz), _owner(label, prefix)))
    return found


def _siblings(
    labels: Sequence[Label], first: Label, prefix: str, ends: Sequence[str]
) -> list[Label] | None:
    """Of columns with one name, the one beside `first` and under the same group is meant."""
    siblings = []
    for end in ends:
        alike = [label for label in labels if label.stem == prefix + end]
        if len(alike) > 1:
            alike = [label for label in alike if label.group == first.group]
        if len({label.unit for label in alike}) > 1:
            alike = [label for label in alike if label.unit == first.unit]
        if len(alike) > 1:
            alike = [label for label in alike if abs(label.place - first.place) <= len(ends)]
        if len(alike) != 1:
            return None
        siblings += alike
    return siblings


def _owner(label: Label, prefix: str) -> str:
    return prefix.strip("_") if len(prefix) > 1 else label.group
