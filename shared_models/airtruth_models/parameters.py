"""The parameter set that a device stores: named sections behind a version and a checksum.

A section that this release does not know is kept as it is. One named "rig.something" belongs to the
section "rig", and goes when that is replaced.
"""

import struct
from binascii import crc32

from .camera import Camera, LensField
from .errors import AirtruthError
from .protocol.fields import Fields, sized
from .rig import (
    CENTROIDS,
    MAX_FIELD_KNOTS,
    MAX_FIXED_LEDS,
    MAX_LEDS,
    MIN_FIELD_KNOTS,
    MIN_LEDS,
    DetectorSettings,
    FixedLeds,
    RigModel,
    TrackerSettings,
    Unmodelled,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

VERSION = 1
MAX_SET_BYTES = 262144
RIG = "rig"
# "rig.source" holds the name of the file that "rig" came from.
SOURCE = ".source"
# The sensors whose model a device can evaluate.
SENSORS = ("lighthouse", "lidar")

_MAGIC = b"ATPS"
_RIG_VERSION = 2
_RIG_LAYOUT = "<HH2d2d3d3dddd"
_ADDITIONS_LAYOUT = "<2ddd3d3dBBBBB"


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
    masks = b"".join([struct.pack("<4i", *mask) for mask in settings.masks_px])
    return head + masks + (b"\x01" if settings.sharp else b"")


def decode_detector(data: bytes) -> DetectorSettings:
    fields = Fields(data, "the detector's settings")
    centroid, threshold, saturation, masks = fields.take("<BHHB")
    if centroid >= len(CENTROIDS):
        raise AirtruthError(f"this release has no centroid method {centroid}: update airtruth")
    masks_px = tuple([fields.take("<4i") for _ in range(masks)])
    # The flag is a later addition, and is left out unless it is set.
    sharp = data[struct.calcsize("<BHHB") + 16 * masks :][:1] == b"\x01"
    return DetectorSettings(CENTROIDS[centroid], threshold, saturation, masks_px, sharp)


def encode_rig(rig: RigModel) -> bytes:
    """The first byte is the format: 1 if that can hold the rig, so that any device takes it."""
    camera = rig.camera
    values: list[float] = [camera.width_px, camera.height_px]
    for part in (camera.focal_px, camera.center_px, camera.radial, rig.pivot_in_camera_m):
        values.extend(part)
    values += [rig.max_tilt_deg, rig.tracker.max_residual_px, rig.tracker.max_step_deg]
    basics = b"".join(
        [
            struct.pack(_RIG_LAYOUT, *values),
            sized(encode_detector(rig.detector)),
            bytes([len(rig.leds_from_pivot_m)]),
        ]
        + [struct.pack("<3d", *led_m) for led_m in rig.leds_from_pivot_m]
    )
    additions = _encode_additions(rig)
    if additions == bytes(len(additions)) and not rig.detector.sharp:
        return bytes([1]) + basics
    return bytes([_RIG_VERSION]) + basics + additions


def _encode_additions(rig: RigModel) -> bytes:
    """What format 2 appends to format 1. It is all zeros for a rig that needs none of it."""
    camera, unmodelled, fixed = rig.camera, rig.unmodelled, rig.fixed
    field = camera.field or LensField(0, 0, (), ())
    values = list(camera.tangential) + [camera.readout_s, unmodelled.led_px]
    values += list(unmodelled.attitude_arcsec) + list(unmodelled.pivot_m)
    counts = [field.columns, field.rows, len(fixed.leds_m), len(fixed.seen_px)]
    counts.append(0 if rig.tracker.correct_drift else 1)
    # Adding 0.0 turns -0.0 into zero bytes.
    parts = [struct.pack(_ADDITIONS_LAYOUT, *([value + 0.0 for value in values] + counts))]
    parts += [_doubles(field.x_px), _doubles(field.y_px)]
    parts += [_doubles(led_m) for led_m in fixed.leds_m]
    parts += [bytes([len(pixel)]) + _doubles(pixel) for pixel in fixed.seen_px]
    return b"".join(parts)


def _doubles(values: "Sequence[float]") -> bytes:
    return struct.pack(f"<{len(values)}d", *values)


def decode_rig(data: bytes) -> RigModel:
    fields = Fields(data, "the rig")
    version = fields.take("<B")[0]
    if version != 1:
        _check_version(version, _RIG_VERSION, "the rig")
    v = fields.take(_RIG_LAYOUT)
    detector = decode_detector(fields.sized())
    leds_m = tuple([fields.take("<3d") for _ in range(fields.take("<B")[0])])
    _check_range((v,) + leds_m, MIN_LEDS <= len(leds_m) <= MAX_LEDS and min(v[:4] + v[11:14]) > 0)
    camera = Camera(v[0], v[1], v[2:4], v[4:6], v[6:9])
    rig = RigModel(camera, v[9:12], leds_m, v[12], detector, TrackerSettings(v[13], v[14]))
    return rig if version == 1 else _with_additions(rig, fields)


def _with_additions(rig: RigModel, fields: Fields) -> RigModel:
    v = fields.take(_ADDITIONS_LAYOUT)
    columns, rows, fixed_count, seen_count, uncorrected = v[10:]
    knots = f"<{columns * rows}d"
    x_px, y_px = fields.take(knots), fields.take(knots)
    fixed_m = tuple([fields.take("<3d") for _ in range(fixed_count)])
    seen_px = tuple([fields.take(f"<{fields.take('<B')[0]}d") for _ in range(seen_count)])
    _check_range(
        (v, x_px, y_px) + fixed_m + seen_px,
        (not x_px or MIN_FIELD_KNOTS <= min(columns, rows) <= max(columns, rows) <= MAX_FIELD_KNOTS)
        and fixed_count <= MAX_FIXED_LEDS
        and seen_count in (0, fixed_count)
        and all(len(pixel) in (0, 2) for pixel in seen_px),
    )
    field = LensField(columns, rows, x_px, y_px) if x_px else None
    return rig.replace(
        camera=rig.camera.replace(tangential=v[:2], readout_s=v[2], field=field),
        tracker=rig.tracker.replace(correct_drift=not uncorrected),
        unmodelled=Unmodelled(v[3], v[4:7], v[7:10]),
        fixed=FixedLeds(fixed_m, seen_px),
    )


def _check_range(numbers: "Sequence[Sequence[float]]", in_range: bool) -> None:
    if not (in_range and all(abs(value) < 1e30 for part in numbers for value in part)):
        raise AirtruthError("the rig has a value that is out of range: correct the rig file")
