"""Turns a device's attitude messages into one reading for every frame."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Floats
from airtruth_device.cameras.base import DEFAULT_RATE_HZ
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import encode_detector
from airtruth_models.protocol import messages
from airtruth_models.protocol.fields import U32
from airtruth_models.protocol.telemetry import FrameHead, WireFix, decode_attitude, decode_spots
from airtruth_models.rig import DetectorSettings
from airtruth_models.rotation import ARCSEC_PER_RAD, normalize

from .host_clock import now_s
from .spots import SpotsFrame, spots_frame
from .subscription import Subscription

LOST = "lost"
OFFLINE = "offline"

# Readings this old are told of, once until they have caught up.
_BEHIND_S, _CAUGHT_UP_S = 2.0, 0.2


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Reading:
    """One frame from a device. Unless `status` is "ok", the measurements are None or 0.

    `time_s` is mid-exposure on the device's clock, from the first reading; `unix_time_s` is the
    same instant on this computer's. `age_s` is how long before it was handed over that was.
    `Client` adds the angular velocity about the axes of B, once a few frames have shown it. The
    other fields are those of a `Fix`.
    """

    frame: int
    time_s: float
    unix_time_s: float
    age_s: float
    status: str
    quaternion: tuple[float, float, float, float] | None = None
    sigma_arcsec: tuple[float, float, float] | None = None
    covariance_rad2: Floats | None = None
    leds: int = 0
    led_mask: int = 0
    rms_px: float | None = None
    white_sigma_arcsec: tuple[float, ...] | None = None
    drift_px: float | None = None
    correction_arcsec: float | None = None
    fixed_leds: int = 0
    rate_rad_s: tuple[float, ...] | None = None
    rate_sigma_rad_s: tuple[float, ...] | None = None


@dataclass
class _Last:
    """The latest message, and where it stands in the table."""

    boot: int | None
    sequence: int
    head: FrameHead
    frame: int
    time_ns: int
    host_s: float


class Readings:
    """An iterator of `Reading`. Frame, time and the quaternion's sign run on across a restart.

    `lost` counts the frames that were not delivered, by where: "camera", "queue", "link" or
    "offline". `spots` holds the latest labelled spots, if they were asked for. `amend` may add to
    each reading.
    """

    def __init__(self, subscription: Subscription) -> None:
        self.subscription = subscription
        self.lost: Counter[str] = Counter()
        self.spots: SpotsFrame | None = None
        self._last: _Last | None = None
        self.amend: Callable[[Reading], Reading] = lambda reading: reading
        self._is_behind = False
        self._sign_of = (1.0, 0.0, 0.0, 0.0)
        self._readings = self._read()

    def __iter__(self) -> "Readings":
        return self

    def __next__(self) -> Reading:
        return self.amend(next(self._readings))

    def ask_spots(
        self, every: int, detector: DetectorSettings | None = None, whole_frame: bool = False
    ) -> None:
        """Changes `spots` without a break: to the tracker's, or to all that `detector` finds."""
        type_ = messages.SPOTS if whole_frame else messages.LABELLED_SPOTS
        settings = encode_detector(detector) if detector else b""
        self.subscription.change([messages.ATTITUDE, type_], every, settings)

    def _read(self) -> Iterator[Reading]:
        for packet in self.subscription.packets():
            try:
                if packet.type != messages.ATTITUDE:
                    self._keep_spots(packet.payload)
                    continue
                head, fix = decode_attitude(packet.payload)
            except AirtruthError:
                continue  # it shows as a gap
            yield from self._place(packet.sequence, head, fix)

    def _keep_spots(self, payload: bytes) -> None:
        head, status, spots = decode_spots(payload)
        if (last := self._last) and last.boot == self.subscription.boot:
            frame = last.frame + ((head.frame - last.head.frame) & U32)
            time_ns = last.time_ns + head.time_ns - last.head.time_ns
            self.spots = spots_frame(frame, time_ns / 1e9, status, spots)

    def _place(self, sequence: int, head: FrameHead, fix: WireFix) -> Iterator[Reading]:
        last, boot = self._last, self.subscription.boot
        host_s = self.subscription.clock.host_s(head.time_ns)
        self._tell_if_behind(now_s() - host_s)
        if last is None:
            now = _Last(boot, sequence, head, head.frame, 0, host_s)
        else:
            if last.boot == boot:
                frames, elapsed_ns = (head.frame - last.head.frame) & U32, head.time_ns
                elapsed_ns -= last.head.time_ns
                if not 0 < frames <= U32 // 2:
                    return  # a repeat
                sent = min(max((sequence - last.sequence) & U32, 1), frames)
                dropped = (head.dropped - last.head.dropped) & U32
                # The count starts again with a new connection.
                dropped = min(dropped if dropped <= U32 // 2 else head.dropped, sent - 1)
                status, causes = LOST, ["camera", "queue", "link"]
                counts = [frames - sent, dropped, sent - 1 - dropped]
            else:
                frames, elapsed_ns = self._outage(last, head, host_s)
                status, causes, counts = OFFLINE, [OFFLINE], [frames - 1]
            now = _Last(
                boot, sequence, head, last.frame + frames, last.time_ns + elapsed_ns, host_s
            )
            step = 0
            for cause, count in zip(causes, counts, strict=True):
                for _ in range(count):
                    step += 1
                    self.lost[cause] += 1
                    yield self._reading(now, frames - step, elapsed_ns / frames, status)
        self._last = now
        yield self._reading(now, 0, 0.0, fix.status, fix if fix.status == "ok" else None)

    def _tell_if_behind(self, age_s: float) -> None:
        if age_s > _BEHIND_S and not self._is_behind:
            self.subscription.notify(
                f"attitudes are {age_s:.0f} s old when read: this program or its link has paused."
            )
        self._is_behind = age_s > (_CAUGHT_UP_S if self._is_behind else _BEHIND_S)

    def _outage(self, last: _Last, head: FrameHead, host_s: float) -> tuple[int, int]:
        """The frames and nanoseconds across a restart, which only our own clock has seen."""
        status = self.subscription.status
        with suppress(AirtruthError):  # its camera may not have been open when it was last asked
            status = self.subscription.fresh_status()
        rate_hz = status.get("camera", {}).get("rate_hz") or DEFAULT_RATE_HZ
        cycle = status.get("cycle") or 1
        elapsed_s = max(host_s - last.host_s, 1 / rate_hz)
        # A replay's frame number must still say which frame was replayed.
        least = 2 + (head.frame - last.frame - 2) % cycle
        cycles = max(round((elapsed_s * rate_hz - least) / cycle), 0)
        return least + cycles * cycle, round(elapsed_s * 1e9)

    def _reading(
        self, now: _Last, back: int, period_ns: float, status: str, fix: WireFix | None = None
    ) -> Reading:
        """For the frame that lies `back` frames before `now`."""
        back_s = back * period_ns / 1e9
        host_s, time_s = now.host_s - back_s, now.time_ns / 1e9 - back_s
        frame, age_s = now.frame - back, now_s() - host_s
        unix_s = host_s + self.subscription.unix_clock.offset_s
        if fix is None:
            return Reading(
                frame=frame, time_s=time_s, unix_time_s=unix_s, age_s=age_s, status=status
            )
        w, x, y, z = q = normalize(fix.quaternion)
        if sum(a * b for a, b in zip(q, self._sign_of, strict=True)) < 0:
            q = (-w, -x, -y, -z)
        self._sign_of = q
        xx, yy, zz, xy, xz, yz = fix.covariance_rad2
        sx, sy, sz = (math.sqrt(variance) * ARCSEC_PER_RAD for variance in (xx, yy, zz))
        return Reading(
            frame=frame,
            time_s=time_s,
            unix_time_s=unix_s,
            age_s=age_s,
            status=status,
            quaternion=q,
            sigma_arcsec=(sx, sy, sz),
            covariance_rad2=np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]),
            leds=fix.led_mask.bit_count(),
            led_mask=fix.led_mask,
            rms_px=fix.rms_px,
            white_sigma_arcsec=fix.white_sigma_arcsec,
            drift_px=fix.drift_px,
            correction_arcsec=fix.correction_arcsec,
            fixed_leds=fix.fixed_leds,
        )
