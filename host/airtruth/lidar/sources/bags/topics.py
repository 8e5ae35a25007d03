"""Finds the scans and the tilt among a bag's topics, and reads a field by its path."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

from airtruth_models.errors import AirtruthError

from .storage import Bag, Topic

_LASER_SCAN, _JOINT_STATE = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/JointState"
_DYNAMIXEL_ANGLE = "current_pos"
_TILT_WORDS = re.compile("tilt|nod(?!e)|spin|pitch", re.IGNORECASE)
_ANGLE_WORDS = re.compile(f"{_TILT_WORDS.pattern}|angle", re.IGNORECASE)
_NOT_MEASURED = re.compile("command|cmd|goal|target|speed|vel", re.IGNORECASE)
_STEP = re.compile(r"([^.\[\]]+)|\[(\d+)\]")
# Several nodes may share /joint_states, each with its own joints and rate.
_SURVEYED_MESSAGES = 500
_MAX_LISTED = 30


@dataclass(frozen=True)
class BagChoice:
    """What the user has said, as `airtruth.lidar.cloud` describes it. None is left to be found."""

    scan: str | None = None
    tilt: str | None = None
    tilt_unit: str | None = None

    def __post_init__(self) -> None:
        if self.tilt_unit not in (None, "rad", "deg"):
            raise AirtruthError(f"tilt_unit is {self.tilt_unit!r}. Give rad or deg.")


@dataclass(frozen=True)
class Field:
    """A part of a topic's messages. If `joint` is named, `path` leads to a JointState."""

    topic: Topic
    path: tuple[str | int, ...] = ()
    joint: str | None = None

    def __str__(self) -> str:
        steps = [*self.path, *([self.joint] if self.joint else [])]
        return self.topic.name + "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in steps)

    @property
    def is_radians(self) -> bool:
        """By the definition of its message."""
        return self.topic.kind == _JOINT_STATE or bool(self.joint) or _DYNAMIXEL_ANGLE in self.path

    def read(self, message: Any) -> tuple[Any, int]:
        """The value, or None if this message lacks it; and the nearest stamp in ns, or 0."""
        value, stamp_ns = message, _stamp_ns(message)
        try:
            for step in self.path:
                value = value[step] if isinstance(step, int) else getattr(value, step)
                stamp_ns = _stamp_ns(value) or stamp_ns
            if self.joint is not None:
                value = value.position[value.name.index(self.joint)]
        except (IndexError, ValueError):
            return None, stamp_ns
        return value, stamp_ns


def choose_scan(bag: Bag, wanted: str | None) -> Field:
    topics = [_topic(bag, "--scan", wanted)] if wanted else bag.topics.values()
    found = [f for topic in topics for f, kind in _fields(topic) if kind == _LASER_SCAN]
    if wanted:
        found = _under(found, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise AirtruthError(f"{bag.path}: has several scans. {_choices('--scan', found)}")
    raise AirtruthError(
        f"{bag.path}: has no sensor_msgs/LaserScan{f' at {wanted}' if wanted else ''}. "
        f"{_contents(bag)}"
    )


def choose_tilt(bag: Bag, wanted: str | None, scan: Field) -> Field:
    topics = [_topic(bag, "--tilt", wanted)] if wanted else list(bag.topics.values())
    joints = [joint for topic in topics for joint in _joints(bag, topic)]
    numbers = [
        field
        for topic in topics
        for field, kind in _fields(topic)
        if kind == "number" and field not in joints
    ]
    if wanted:
        if exact := _named(topics[0], wanted, joints):
            return exact
        likely = _under(joints, re.sub(r"\.position$", "", wanted)) or _under(numbers, wanted)
        problem = f"--tilt {wanted} is not one number"
    else:
        measured = [field for field in numbers if not _NOT_MEASURED.search(str(field))]
        own = [field for field in measured if field.topic == scan.topic]
        own = [field for field in own if _ANGLE_WORDS.search(str(field.path))] or own
        likely = [*own, *joints] or [f for f in measured if _ANGLE_WORDS.search(str(f))]
        problem = "it is not plain which field is the tilt"
    if len(likely) > 1:
        likely = [field for field in likely if _TILT_WORDS.search(_own_name(field))] or likely
    if len(likely) == 1:
        return likely[0]
    if options := list(dict.fromkeys([*likely, *joints, *numbers])):
        raise AirtruthError(f"{bag.path}: {problem}. {_choices('--tilt', options)}")
    raise AirtruthError(f"{bag.path}: has no tilt to give --tilt. {_contents(bag)}")


def _topic(bag: Bag, option: str, wanted: str) -> Topic:
    name = wanted.partition(".")[0].strip("/")
    topic = next((t for t in bag.topics.values() if t.name.strip("/") == name), None)
    if topic is None:
        raise AirtruthError(f"{bag.path}: {option} {wanted} names no topic. {_contents(bag)}")
    if topic.store is None:
        raise AirtruthError(
            f"{bag.path}: holds no usable definition of {topic.kind}, the type of {topic.name}. "
            "Record it again in MCAP, with ros2 bag record -s mcap."
        )
    return topic


def _fields(topic: Topic) -> Iterator[tuple[Field, str]]:
    """Each scan and JointState with its type, and each other single number as "number"."""

    def within(kind: str, path: tuple[str, ...]) -> Iterator[tuple[Field, str]]:
        if kind in (_LASER_SCAN, _JOINT_STATE):
            yield Field(topic, path), kind
        elif not kind.endswith(("/Header", "/Time", "/Duration")):
            for name, (node, detail) in topic.store.fielddefs.get(kind, ((), ()))[1]:
                if node.name == "NAME":
                    yield from within(detail, (*path, name))
                elif node.name == "BASE" and detail[0].startswith(("float", "int", "uint")):
                    yield Field(topic, (*path, name)), "number"

    return within(topic.kind, ()) if topic.store else iter(())


def _joints(bag: Bag, topic: Topic) -> Iterator[Field]:
    """The angles that a JointState or a Dynamixel's state holds."""
    for field, kind in _fields(topic):
        if kind == _JOINT_STATE:
            with closing(bag.messages(topic)) as messages:
                states = [field.read(m)[0] for _, m in islice(messages, _SURVEYED_MESSAGES)]
            names = dict.fromkeys(n for state in states for n in state.name[: len(state.position)])
            yield from (Field(topic, field.path, name) for name in names)
            if not names and any(len(state.position) == 1 for state in states):
                yield Field(topic, (*field.path, "position", 0))
        elif field.is_radians:
            yield field


def _named(topic: Topic, wanted: str, joints: Sequence[Field]) -> Field | None:
    """The one number at a path such as .tilt_joint, .position[1] or .pose.angle."""
    text = wanted.partition(".")[2]
    name = re.sub(r"^position[.\[]([^\]]+)\]?$", r"\1", text)
    if joint := next((j for j in joints if str(j) == f"{topic.name}.{name}"), None):
        return joint
    path = tuple(
        int(index or word) if (index or word).isdecimal() else word
        for word, index in _STEP.findall(text)
    )
    node = "NAME"
    detail: Any = topic.kind
    for step in path:
        if isinstance(step, int) and node in ("ARRAY", "SEQUENCE"):
            found = detail[0]
        elif node == "NAME":
            found = dict(topic.store.fielddefs[detail][1]).get(step)
        else:
            found = None
        if not found:
            return None
        node, detail = found[0].name, found[1]
    return Field(topic, path) if node == "BASE" and detail[0] not in ("string", "bool") else None


def _under(fields: Sequence[Field], wanted: str) -> list[Field]:
    prefix = wanted.strip("/") + "."
    return [field for field in fields if f"{field}.".lstrip("/").startswith(prefix)]


def _own_name(field: Field) -> str:
    """In /pan_tilt/joint_states.pan_tilt_pan, only the last "pan" tells which joint it is."""
    return re.sub("pan[-_]?tilt", "", field.joint or str(field), flags=re.IGNORECASE)


def _stamp_ns(message: Any) -> int:
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return int(stamp.sec) * 10**9 + int(stamp.nanosec) if hasattr(stamp, "nanosec") and stamp else 0


def _choices(option: str, fields: Sequence[Field]) -> str:
    return "Give one of:" + _listed([f"{option} {field}" for field in fields])


def _contents(bag: Bag) -> str:
    rows = [f"{t.name} ({t.kind.replace('/msg/', '/')})" for t in bag.topics.values()]
    return "Its topics are:" + _listed(rows) if rows else "It holds no messages."


def _listed(rows: Sequence[str]) -> str:
    more = [f"and {len(rows) - _MAX_LISTED} more"] if len(rows) > _MAX_LISTED else []
    return "".join(f"\n  {row}" for row in [*rows[:_MAX_LISTED], *more])
