"""The payloads that the device sends unasked: attitudes, spots and other sensors' samples."""

import struct

from ..errors import AirtruthError
from ..record import Record
from ..rotation import ARCSEC_PER_RAD
from .fields import Fields

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    # x_px, y_px, flux_counts, peak_counts, sigma_px, saturated, LED index or -1
    Spot = tuple[float, float, float, float, float, int, int]

# Below 64 these are the kernel's at_status.
STATUS_CODES = {
    "ok": 0,
    "dark": 1,
    "rejected": 10,
    "glare": 2,
    "crowded": 3,
    "sparse": 4,
    "unmatched": 5,
    "ambiguous": 6,
    "tilted": 7,
    "displaced": 8,
    "settling": 9,
    "unconfigured": 64,
    "mismatched": 65,
}
_WORDS = {code: word for word, code in STATUS_CODES.items()}

# The packet's header, then: packets dropped, frame, time_ns, latency in units of 10 us.
FRAME_HEAD_LAYOUT = "<BBIIIIqH"
FRAME_LAYOUT = "<IIqH"
LATENCY_UNIT_NS = 10_000
# Status, flags, quaternion, covariance, rms_px, LED mask.
_FIX_LAYOUT = "<BB4i6ffQ"
# Appended later: the white share of each sigma, drift, its correction in arcsec, fixed LEDs used.
_QUALITY_LAYOUT = "<3HHHB"
_FIX_BYTES = struct.calcsize(_FIX_LAYOUT + _QUALITY_LAYOUT[1:])
_SHARE_SCALE = 65535.0
_DRIFT_SCALE_PER_PX = 1000.0
_QUATERNION_SCALE = 1073741824.0
_SEARCHED, _HAS_QUALITY = 1, 2

_SPOT_LAYOUT = "<fffHHBb"
_SPOT_BYTES = 18
MAX_SPOTS = 200

# Packets dropped, index of the first sample, flags, count, bytes in each.
_SAMPLES_LAYOUT = "<IIBHH"
_ENDED = 1


def status_word(code: int) -> str:
    """A later release's code is still a word, and never "ok"."""
    return _WORDS.get(code) or f"status{code}"


def encode_fix(
    values: "Sequence[Any]", led_mask: int, searched: int, quality: "Sequence[Any] | None" = None
) -> bytes:
    """`values` starts with the quaternion, the covariance's six terms and the RMS residual.

    `quality` is the three white variances, drift_px, the correction in rad and the fixed LEDs used.
    """
    scale = _QUATERNION_SCALE
    fix = struct.pack(
        _FIX_LAYOUT,
        0,
        searched | _HAS_QUALITY if quality else searched,
        int(values[0] * scale),
        int(values[1] * scale),
        int(values[2] * scale),
        int(values[3] * scale),
        values[4],
        values[5],
        values[6],
        values[7],
        values[8],
        values[9],
        values[10],
        led_mask,
    )
    if not quality:
        return fix
    x, y, z, drift_px, correction_rad, fixed_leds = quality
    return fix + struct.pack(
        _QUALITY_LAYOUT,
        int(_SHARE_SCALE * (x / values[4]) ** 0.5) if x < values[4] else 65535,
        int(_SHARE_SCALE * (y / values[5]) ** 0.5) if y < values[5] else 65535,
        int(_SHARE_SCALE * (z / values[6]) ** 0.5) if z < values[6] else 65535,
        _u16(drift_px * _DRIFT_SCALE_PER_PX) if drift_px else 0,
        _u16(correction_rad * ARCSEC_PER_RAD) if correction_rad else 0,
        fixed_leds,
    )


def encode_no_fix(status_code: int) -> bytes:
    return bytes([status_code]) + bytes(_FIX_BYTES - 1)


def terse_fix(fix: bytes) -> bytes:
    """Without what was appended later."""
    return bytes([fix[0], fix[1] & ~_HAS_QUALITY]) + fix[2 : struct.calcsize(_FIX_LAYOUT)]


class FrameHead(Record):
    """What every message about a frame starts with. `latency_ns` runs from mid-exposure."""

    def __init__(self, dropped: int, frame: int, time_ns: int, latency_ns: int) -> None:
        self.dropped = dropped
        self.frame = frame
        self.time_ns = time_ns
        self.latency_ns = latency_ns


class WireFix(Record):
    """The quaternion is within 2e-9 of unit length. An older device sends none of the last four."""

    def __init__(
        self,
        status: str,
        searched: bool,
        quaternion: tuple[float, ...],
        covariance_rad2: tuple[float, ...],
        rms_px: float,
        led_mask: int,
        white_sigma_arcsec: "tuple[float, ...] | None" = None,
        drift_px: "float | None" = None,
        correction_arcsec: "float | None" = None,
        fixed_leds: int = 0,
    ) -> None:
        self.status = status
        self.searched = searched
        self.quaternion = quaternion
        self.covariance_rad2 = covariance_rad2
        self.rms_px = rms_px
        self.led_mask = led_mask
        self.white_sigma_arcsec = white_sigma_arcsec
        self.drift_px = drift_px
        self.correction_arcsec = correction_arcsec
        self.fixed_leds = fixed_leds


def _head(fields: Fields) -> FrameHead:
    dropped, frame, time_ns, latency = fields.take(FRAME_LAYOUT)
    return FrameHead(dropped, frame, time_ns, latency * LATENCY_UNIT_NS)


def decode_attitude(payload: bytes) -> tuple[FrameHead, WireFix]:
    fields = Fields(payload)
    head, v = _head(fields), fields.take(_FIX_LAYOUT)
    q = tuple(part / _QUATERNION_SCALE for part in v[2:6])
    unit = abs(sum(part * part for part in q) - 1.0) < 1e-6
    if v[0] == 0 and not (unit and all(variance >= 0.0 for variance in v[6:9])):
        raise AirtruthError("the message holds no valid attitude")
    fix = WireFix(status_word(v[0]), bool(v[1] & _SEARCHED), q, v[6:12], v[12], v[13])
    if v[0] == 0 and v[1] & _HAS_QUALITY:
        more = fields.take(_QUALITY_LAYOUT)
        scale = ARCSEC_PER_RAD / _SHARE_SCALE
        fix.white_sigma_arcsec = tuple([more[i] * scale * v[6 + i] ** 0.5 for i in range(3)])
        fix.drift_px, fix.correction_arcsec = more[3] / _DRIFT_SCALE_PER_PX, float(more[4])
        fix.fixed_leds = more[5]
    return head, fix


def given_spots(xy_px: "Sequence[Sequence[float]]") -> "tuple[int, list[Spot]]":
    """The status and the spots of a frame that came as bare positions."""
    spots = [(x, y, 0.0, 0.0, 0.0, 0, -1) for x, y in xy_px if abs(x) + abs(y) < 1e9]
    return STATUS_CODES["ok" if spots else "dark"], spots


def encode_spots(status_code: int, spots: "Sequence[Spot]") -> bytes:
    if len(spots) > MAX_SPOTS:
        status_code, spots = STATUS_CODES["crowded"], ()
    return struct.pack("<BHB", status_code, len(spots), _SPOT_BYTES) + b"".join(
        [
            struct.pack(_SPOT_LAYOUT, x, y, flux, _u16(peak), _u16(1000 * sigma), saturated, led)
            for x, y, flux, peak, sigma, saturated, led in spots
        ]
    )


def _u16(value: float) -> int:
    return int(min(value + 0.5, 65535.0)) if value > 0 else 0


def decode_spots(payload: bytes) -> "tuple[FrameHead, str, list[Spot]]":
    fields = Fields(payload)
    head = _head(fields)
    status, spots = decode_spot_list(fields)
    return head, status, spots


def decode_spot_list(fields: Fields) -> "tuple[str, list[Spot]]":
    status_code, count, size = fields.take("<BHB")
    spots = []
    for _ in range(count):
        x, y, flux, peak, sigma, flags, led = Fields(fields.raw(size)).take(_SPOT_LAYOUT)
        spots.append((x, y, flux, peak, sigma / 1000, flags & 1, led))
    return status_word(status_code), spots


def encode_samples(first: int, samples: "Sequence[bytes]", ended: bool) -> bytes:
    size = len(samples[0]) if samples else 0
    head = struct.pack(_SAMPLES_LAYOUT, 0, first, _ENDED if ended else 0, len(samples), size)
    return head + b"".join(samples)


def decode_samples(payload: bytes, layout: str) -> "tuple[int, list[tuple[Any, ...]], bool]":
    """The index of the first sample, the samples, and whether the source has ended."""
    fields = Fields(payload)
    _, first, flags, count, size = fields.take(_SAMPLES_LAYOUT)
    return (
        first,
        [Fields(fields.raw(size)).take(layout) for _ in range(count)],
        bool(flags & _ENDED),
    )
