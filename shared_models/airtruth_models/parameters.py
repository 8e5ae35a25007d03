"""The parameter set that a device stores: named sections behind a version and a checksum.

A section that this release does not know is kept as it is. One named "rig.something" belongs to the
section "rig", and goes when that is replaced.
"""

import struct
from binascii import crc32

from .camera import Camera
from .errors import AirtruthError
from .protocol.fields import Fields, sized
from .rig import CENTROIDS, DetectorSettings, RigModel, TrackerSettings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

VERSION = 1
MAX_SET_BYTES = 262144
RIG = "rig"
# "rig.source" holds the name of the file that "rig" came from.
SOURCE = ".source"
# The sensors whose model a device can evaluate.
SENSORS = ("lighthouse", "lidar")

_MAGIC = b"ATPS"
_RIG_VERSION = 1
_RIG_LAYOUT = "<HH2d2d3d3dddd"


def seal(magic: bytes, version: int, content: bytes) -> bytes:
    data = magic + struct.pack("<HI", version, len(content)) + content
    return data + struct.pack("<I", crc32(data))


def unseal(magic: bytes, version: int, data: bytes, what: str) -> Fields:
    fields = Fields(data, what)
    found_magic = fields.raw(len(magic))
    found_version, size = fields.take("<HI")
    content = fields.raw(size)
    if found_magic != magic or seal(magic, found_version, content) != data:
        raise AirtruthError(f"{what} is damaged")
    _check_version(found_version, version, what)
    return Fields(content, what)


def _check_version(found: int, known: int, what: str) -> None:
    if found != known:
        raise AirtruthError(
            f"{what} has format {found}, and this release reads format {known}: update airtruth"
        )


def checksum(parameter_set: bytes) -> int:
    """The CRC that ends a set, which also serves to tell sets apart."""
    return int.from_bytes(parameter_set[-4:], "little")


def encode_set(sections: dict[str, bytes]) -> bytes:
    parts = [struct.pack("<H", len(sections))]
    for name in sorted(sections):
        parts += [sized(name.encode()), struct.pack("<I", len(sections[name])), sections[name]]
    data = seal(_MAGIC, VERSION, b"".join(parts))
    if len(data) > MAX_SET_BYTES:
        raise AirtruthError(f"the parameters take {len(data)} bytes; the limit is {MAX_SET_BYTES}")
    return data


def decode_set(data: bytes) -> dict[str, bytes]:
    """No bytes at all are a set without sections."""
    sections = {}
    if data:
        fields = unseal(_MAGIC, VERSION, data, "the parameter set")
        for _ in range(fields.take("<H")[0]):
            name = fields.text()
            sections[name] = fields.raw(fields.take("<I")[0])
    return sections


def sensor_wire(kind: str) -> "Any":
    """The module that encodes a sensor's parameters and samples, and evaluates its model."""
    if kind not in SENSORS:
        raise AirtruthError(f"this release has no model called {kind}: update airtruth")
    return __import__("airtruth_models." + kind + ".wire", None, None, ["evaluate"])


def encode_detector(settings: DetectorSettings) -> bytes:
    head = struct.pack(
        "<BHHB",
        CENTROIDS.index(settings.centroid),
        settings.threshold_counts,
        settings.saturation_counts,
        len(settings.masks_px),
    )
    return head + b"".join([struct.pack("<4i", *mask) for mask in settings.masks_px])


def decode_detector(data: bytes) -> DetectorSettings:
    fields = Fields(data, "the detector's settings")
    centroid, threshold, saturation, masks = fields.take("<BHHB")
    if centroid >= len(CENTROIDS):
        raise AirtruthError(f"this release has no centroid method {centroid}: update airtruth")
    masks_px = tuple([fields.take("<4i") for _ in range(masks)])
    return DetectorSettings(CENTROIDS[centroid], threshold, saturation, masks_px)


def encode_rig(rig: RigModel) -> bytes:
    camera = rig.camera
    values: list[float] = [camera.width_px, camera.height_px]
    for part in (camera.focal_px, camera.center_px, camera.radial, rig.pivot_in_camera_m):
        values.extend(part)
    values += [rig.max_tilt_deg, rig.tracker.max_residual_px, rig.tracker.max_step_deg]
    return b"".join(
        [
            bytes([_RIG_VERSION]),
            struct.pack(_RIG_LAYOUT, *values),
            sized(encode_detector(rig.detector)),
            bytes([len(rig.leds_from_pivot_m)]),
        ]
        + [struct.pack("<3d", *led_m) for led_m in rig.leds_from_pivot_m]
    )


def decode_rig(data: bytes) -> RigModel:
    fields = Fields(data, "the rig")
    _check_version(fields.take("<B")[0], _RIG_VERSION, "the rig")
    v = fields.take(_RIG_LAYOUT)
    detector = decode_detector(fields.sized())
    leds_m = tuple([fields.take("<3d") for _ in range(fields.take("<B")[0])])
    finite = all(abs(value) < 1e30 for part in (v,) + leds_m for value in part)
    if not (finite and 4 <= len(leds_m) <= 64 and min(v[:4] + v[11:14]) > 0):
        raise AirtruthError("the rig has a value that is out of range: correct the rig file")
    camera = Camera(v[0], v[1], v[2:4], v[4:6], v[6:9])
    return RigModel(camera, v[9:12], leds_m, v[12], detector, TrackerSettings(v[13], v[14]))
