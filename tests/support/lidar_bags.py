"""Writes ROS 1 and ROS 2 bags of a tilting LaserScan."""

import functools

import numpy as np

from .needs import need_module

EPOCH_S = 1_700_000_000
SCAN, JOINTS = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/JointState"
SERVO, SLICE, NUMBER = "dynamixel_msgs/msg/JointState", "rig/msg/Slice", "std_msgs/msg/Float64"
_OWN_TYPES = {
    SERVO: "std_msgs/Header header\nstring name\nfloat64 goal_pos\nfloat64 current_pos",
    SLICE: "sensor_msgs/LaserScan scan\nint32 count\nfloat32 angle",
}


@functools.cache
def _store(ros1):
    typesys = need_module("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.LATEST)
    for name, text in _OWN_TYPES.items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


class BagWriter:
    """`kind` is bag, bz2, lz4, db3 or mcap. Times are seconds from EPOCH_S."""

    def __init__(self, folder, kind="bag"):
        self._ros1 = kind not in ("db3", "mcap")
        self._store, self._connections = _store(self._ros1), {}
        self.path = folder / (f"{kind}.bag" if self._ros1 else kind)
        if self._ros1:
            self._writer = need_module("rosbags.rosbag1").Writer(self.path)
            if kind != "bag":
                self._writer.set_compression(self._writer.CompressionFormat[kind.upper()])
        else:
            rosbag2 = need_module("rosbags.rosbag2")
            plugin = rosbag2.StoragePlugin["MCAP" if kind == "mcap" else "SQLITE3"]
            self._writer = rosbag2.Writer(self.path, version=9, storage_plugin=plugin)

    def __enter__(self):
        self._writer.open()
        return self

    def __exit__(self, *_):
        self._writer.close()

    def write(self, topic, recorded_s, message):
        kind, store = message.__msgtype__, self._store
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=store)
        data = (store.serialize_ros1 if self._ros1 else store.serialize_cdr)(message, kind)
        self._writer.write(
            self._connections[topic], EPOCH_S * 10**9 + round(recorded_s * 1e9), data
        )

    def make(self, kind, *fields):
        return self._store.types[kind](*fields)

    def scan(self, time_s, ranges_m, half_rad=1.5, length_s=0.08):
        gaps = len(ranges_m) - 1
        layout = -half_rad, half_rad, 2 * half_rad / gaps, length_s / gaps, 0.1, 0.1, 20.0
        ranges_m = np.asarray(ranges_m, "f4")
        return self.make(SCAN, self._header(time_s), *layout, ranges_m, np.empty(0, "f4"))

    def joints(self, time_s, **angles):
        positions, none = np.array([*angles.values()], float), np.empty(0)
        return self.make(JOINTS, self._header(time_s), [*angles], positions, none, none)

    def servo(self, time_s, angle):
        return self.make(SERVO, self._header(time_s), "motor", 9.0, angle)

    def _header(self, time_s):
        seconds, ns = divmod(round(time_s * 1e9), 10**9)
        stamp = self.make("builtin_interfaces/msg/Time", EPOCH_S + seconds, ns)
        return self.make("std_msgs/msg/Header", *[0] * self._ros1, stamp, "laser")


def nodding_bag(folder, kind, scans, beams=1081):
    """A 40 Hz scanner, and a JointState at 100 Hz."""
    ranges_m = np.random.default_rng(0).uniform(1, 9, beams)
    with BagWriter(folder, kind) as bag:
        for tick in range(5 * scans):
            time_s = tick / 200
            if tick % 2 == 0:
                bag.write("/joint_states", time_s, bag.joints(time_s, tilt=np.sin(time_s)))
            if tick % 5 == 0:
                bag.write("/scan", time_s + 0.02, bag.scan(time_s, ranges_m, length_s=0.015))
    return bag.path
