"""Opens a bag of any kind, and streams a topic's messages. `rosbags` decodes them."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from airtruth.files.console import warn
from airtruth.files.extras import import_extra
from airtruth.files.text import PathLike, open_binary
from airtruth_models.errors import AirtruthError

from . import ros1

_ROS2_MAGICS = (b"\x89MCAP", b"SQLite format 3\0")
_METADATA = "metadata.yaml"
_IDL_SEPARATOR = "=" * 80 + "\n"


def is_bag(path: PathLike) -> bool:
    """By content, or as the folder of a ROS 2 bag."""
    if os.path.isdir(path):
        return bool(Path(path, _METADATA).exists() or _storage_files(Path(path)))
    if not os.path.isfile(path):
        return False
    return Path(path).name == _METADATA or _head(path).startswith((ros1.MAGIC[:8], *_ROS2_MAGICS))


@dataclass(frozen=True)
class Topic:
    name: str
    kind: str  # such as sensor_msgs/msg/LaserScan
    definition: str  # empty in a bag of ROS 2 Humble or older
    is_idl: bool = False

    @cached_property
    def store(self) -> Any:
        """The types of this topic alone, so that another's cannot clash; None if unknown."""
        from rosbags import typesys

        if not self.definition:
            return _standard_store() if self.kind in _standard_store().fielddefs else None
        store = typesys.get_typestore(typesys.Stores.EMPTY)
        try:
            if self.is_idl:
                for part in filter(None, self.definition.split(_IDL_SEPARATOR)):
                    text = part.partition("\n")[2] if part.startswith("IDL: ") else part
                    store.register(typesys.get_types_from_idl(text))
            else:
                store.register(typesys.get_types_from_msg(self.definition, self.kind))
        except typesys.TypesysError:
            return None
        return store


class Bag:
    """Each stream of messages opens the bag for itself, so several can be read side by side."""

    def __init__(self, path: PathLike) -> None:
        import_extra("rosbags.typesys", "bags", f"{path}: reading a ROS bag")
        self.path = path
        self._is_ros1 = os.path.isfile(path) and _head(path).startswith(ros1.MAGIC[:8])
        self._warned = False
        with self._failures_explained():
            if self._is_ros1:
                self._connections = ros1.connections(path, self._warn_once)
                found = [Topic(*row) for row in self._connections.values()]
            else:
                with self._ros2_reader() as reader:
                    found = [
                        Topic(c.topic, c.msgtype, c.msgdef.data, c.msgdef.format.name == "IDL")
                        for c in reader.connections
                        if c.msgcount
                    ]
        self.topics = {topic.name: topic for topic in sorted(found, key=lambda t: t.name)}

    def messages(self, topic: Topic) -> Generator[tuple[int, Any], None, None]:
        """Each with the time of its recording in nanoseconds, in that order."""
        decode = topic.store.deserialize_ros1 if self._is_ros1 else topic.store.deserialize_cdr
        with self._failures_explained(), closing(self._records(topic)) as records:
            for recorded_ns, data in records:
                yield recorded_ns, decode(data, topic.kind)

    def _records(self, topic: Topic) -> Any:
        if self._is_ros1:
            numbers = {n for n, row in self._connections.items() if row[0] == topic.name}
            yield from ros1.messages(self.path, numbers, self._warn_once)
            return
        with self._ros2_reader() as reader:
            wanted = [c for c in reader.connections if c.topic == topic.name]
            with closing(reader.messages(wanted)) as records:
                yield from (record[1:] for record in records)

    def _warn_once(self, problem: str) -> None:
        if not self._warned:
            self._warned = True
            warn(f"{self.path}: {problem}")

    def _ros2_reader(self) -> Any:
        from rosbags.rosbag2 import Reader

        path = Path(self.path)
        if path.name == _METADATA:
            path = path.parent
        elif path.is_dir() and not (path / _METADATA).exists():
            # A recorder that is killed writes no metadata.
            path, *others = _storage_files(path)
            if others:
                raise ValueError(f"it has several parts and no {_METADATA}")
        return Reader(path)

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except (AirtruthError, MemoryError):
            raise
        except Exception as error:  # the library and its decompressors raise many kinds
            tool = "rosbag reindex" if self._is_ros1 else "ros2 bag reindex, or mcap recover"
            raise AirtruthError(
                f"{self.path}: the bag cannot be read: {str(error).rstrip('.') or repr(error)}. "
                f"If it was cut short, copy it again or mend it with {tool}."
            ) from error


@cache
def _standard_store() -> Any:
    from rosbags import typesys

    return typesys.get_typestore(typesys.Stores.LATEST)


def _head(path: PathLike) -> bytes:
    with open_binary(path) as stream:
        return stream.read(16)


def _storage_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in (".db3", ".mcap"))
