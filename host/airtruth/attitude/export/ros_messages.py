"""The few standard ROS 2 messages that a bag needs: their definitions, and their CDR encoding."""

import struct
from collections.abc import Sequence

# Little-endian plain CDR. Alignment is counted from the end of these four bytes.
_ENCAPSULATION = b"\0\1\0\0"
_HEADER = "std_msgs/Header header"
_XYZ = ("float64 x", "float64 y", "float64 z")
_COVARIANCE = "float64[36] covariance"
_FIELDS = {
    "builtin_interfaces/Time": ("int32 sec", "uint32 nanosec"),
    "std_msgs/Header": ("builtin_interfaces/Time stamp", "string frame_id"),
    "std_msgs/String": ("string data",),
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Vector3Stamped": (_HEADER, "geometry_msgs/Vector3 vector"),
    "geometry_msgs/Quaternion": (*_XYZ, "float64 w"),
    "geometry_msgs/Pose": ("geometry_msgs/Point position", "geometry_msgs/Quaternion orientation"),
    "geometry_msgs/PoseStamped": (_HEADER, "geometry_msgs/Pose pose"),
    "geometry_msgs/PoseWithCovariance": ("geometry_msgs/Pose pose", _COVARIANCE),
    "geometry_msgs/PoseWithCovarianceStamped": (_HEADER, "geometry_msgs/PoseWithCovariance pose"),
    "geometry_msgs/Twist": ("geometry_msgs/Vector3 linear", "geometry_msgs/Vector3 angular"),
    "geometry_msgs/TwistWithCovariance": ("geometry_msgs/Twist twist", _COVARIANCE),
    "geometry_msgs/TwistWithCovarianceStamped": (
        _HEADER,
        "geometry_msgs/TwistWithCovariance twist",
    ),
    "geometry_msgs/Transform": (
        "geometry_msgs/Vector3 translation",
        "geometry_msgs/Quaternion rotation",
    ),
    "geometry_msgs/TransformStamped": (
        _HEADER,
        "string child_frame_id",
        "geometry_msgs/Transform transform",
    ),
    "tf2_msgs/TFMessage": ("geometry_msgs/TransformStamped[] transforms",),
}


def definition(name: str) -> bytes:
    """In MCAP's ros2msg encoding: the type's fields, then those of each type that it uses."""
    used = [name]
    for each in used:
        kinds = (field.split()[0].removesuffix("[]") for field in _FIELDS[each])
        used += [kind for kind in dict.fromkeys(kinds) if kind in _FIELDS and kind not in used]
    parts = ["\n".join([f"MSG: {each}"] * (each != name) + [*_FIELDS[each], ""]) for each in used]
    return ("=" * 80 + "\n").join(parts).encode()


def string(text: str) -> bytes:
    return _ENCAPSULATION + _with_string(b"", text)


def stamped(time_ns: int, frame_id: str, values: Sequence[float]) -> bytes:
    """Any message that is a header and then only doubles."""
    return _ENCAPSULATION + _with_doubles(_with_header(b"", time_ns, frame_id), values)


def transform(time_ns: int, frame_id: str, child_id: str, pose: Sequence[float]) -> bytes:
    """A TFMessage of one transform."""
    data = _with_string(_with_header(struct.pack("<I", 1), time_ns, frame_id), child_id)
    return _ENCAPSULATION + _with_doubles(data, pose)


def angular_covariance(sigmas: Sequence[float]) -> list[float]:
    """6 by 6, row by row. The pivot does not move, so the first three variances are zero."""
    cells = [0.0] * 36
    cells[21::7] = [sigma**2 for sigma in sigmas]
    return cells


def _with_header(data: bytes, time_ns: int, frame_id: str) -> bytes:
    return _with_string(data + struct.pack("<iI", *divmod(time_ns, 10**9)), frame_id)


def _with_string(data: bytes, text: str) -> bytes:
    encoded = text.encode(errors="backslashreplace") + b"\0"
    return data + bytes(-len(data) % 4) + struct.pack("<I", len(encoded)) + encoded


def _with_doubles(data: bytes, values: Sequence[float]) -> bytes:
    return data + bytes(-len(data) % 8) + struct.pack(f"<{len(values)}d", *values)
