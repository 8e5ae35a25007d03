"""Writes a recording as a ROS 2 bag: one indexed MCAP file of standard messages."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mcap.writer import Writer

from airtruth.arrays import Array
from airtruth.attitude.tables.derived import FIXED, LEVEL
from airtruth.attitude.tables.statuses import OK
from airtruth.files.console import progress
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD

from . import ros_messages as ros
from .recording import UNIX_TIME, Recording

_FRAME_IDS = {FIXED: "airtruth_fixed", LEVEL: "airtruth_level"}
_BODY_ID = "airtruth_body"
_ZERO = (0.0, 0.0, 0.0)
_MAX_TIME_S = 2**31 - 1


def write_bag(recording: Recording, path: Path) -> None:
    if recording.sequence and len(set(recording.sequence)) < 3:
        raise AirtruthError(
            f"a bag holds one Euler angle for each of x, y and z, so not {recording.sequence}. "
            "Give --euler with three different axes."
        )
    channels: dict[str, int] = {}
    with open(path, "wb") as stream:
        writer = Writer(stream)
        writer.start(profile="ros2", library="airtruth")
        for time_ns, topic, kind, data in _messages(recording):
            if topic not in channels:
                name = kind.replace("/", "/msg/")
                schema = writer.register_schema(name, "ros2msg", ros.definition(kind))
                # The ros2 profile requires the key; when it is empty, the player's default holds.
                metadata = {"offered_qos_profiles": ""}
                channels[topic] = writer.register_channel(topic, "cdr", schema, metadata)
            writer.add_message(channels[topic], time_ns, data, time_ns)
        writer.finish()  # type: ignore[no-untyped-call]


def _messages(recording: Recording) -> Iterator[tuple[int, str, str, bytes]]:
    """Time, topic, type and bytes. A frame that is not ok gives only its status."""
    motion, fixed_id = recording.motion, _FRAME_IDS[recording.reference_frame]
    sequence, euler_rad = recording.sequence, recording.euler_rad()
    times_s = _stamps_s(recording)
    rows = np.flatnonzero(np.isfinite(times_s))
    for row in progress(rows, len(rows), "row"):
        fraction, whole = math.modf(times_s[row])
        at = int(whole) * 10**9 + round(fraction * 1e9)
        yield at, "/airtruth/status", "std_msgs/String", ros.string(motion.status[row])
        if motion.status[row] != OK:
            continue
        w, x, y, z = motion.wxyz[row].tolist()
        pose = (*_ZERO, x, y, z, w)
        yield at, "/airtruth/pose", "geometry_msgs/PoseStamped", ros.stamped(at, fixed_id, pose)
        yield at, "/tf", "tf2_msgs/TFMessage", ros.transform(at, fixed_id, _BODY_ID, pose)
        sigma_rad = (motion.sigma_arcsec[row] / ARCSEC_PER_RAD).tolist()
        if not math.isnan(sum(sigma_rad)):
            data = ros.stamped(at, fixed_id, (*pose, *ros.angular_covariance(sigma_rad)))
            topic = "/airtruth/pose_with_covariance"
            yield at, topic, "geometry_msgs/PoseWithCovarianceStamped", data
        rates = [math.nan] if recording.rates is None else recording.rates[row].tolist()
        if not math.isnan(sum(rates)):
            twist = (*_ZERO, *rates[:3], *ros.angular_covariance(rates[3:]))
            data = ros.stamped(at, _BODY_ID, twist)
            yield at, "/airtruth/twist", "geometry_msgs/TwistWithCovarianceStamped", data
        if sequence:
            data = ros.stamped(at, fixed_id, [euler_rad[row, sequence.index(a)] for a in "XYZ"])
            yield at, f"/airtruth/euler_{sequence}", "geometry_msgs/Vector3Stamped", data


def _stamps_s(recording: Recording) -> Array:
    motion = recording.motion
    name, times_s = UNIX_TIME, recording.unix_time_s
    if times_s is None or np.isnan(times_s[motion.ok]).any():
        name, times_s = "time_s", motion.time_s
    if (outside := (times_s < 0) | (times_s > _MAX_TIME_S)).any():
        raise AirtruthError(
            f"{motion.name}: {name} has {times_s[outside][0]:.15g}, but a ROS time stamp runs "
            f"from 0 to {_MAX_TIME_S} s. Shift the times."
        )
    return times_s
