"""A device's camera in the page: its images, its exposure, and what else its status says."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from airtruth.attitude.tables.statuses import OK
from airtruth.link.auto_exposure import auto_exposure
from airtruth.link.snapshots import Region
from airtruth_models.errors import AirtruthError

from .controls import Order, number
from .feed import Feed
from .picture import MAX_SIDE_PX, MIN_SIDE_PX, encoded_picture
from .shared_link import SharedLink

# Images shrink until they come smoothly; but below a side that aiming needs, only to come at all.
SMOOTH_S, AIMING_SIDE_PX, SLOWEST_S = 0.12, 256, 0.4
# A status takes 0.1 s of a 115200 baud line, so it is rarer where images would do harm.
STATUS_S, RARE_STATUS_S = 2.0, 20.0
# Where attitudes need this share of a serial line, the device drops some for each image.
FULL_LOAD = 0.8

_SHOWN = ("exposure_us", "gain_db", "rate_hz", "exposure_range_us", "gain_range_db", "open")


class CameraPanel:
    """`on_status` is told of each fresh status. It is asked for only while a page is open."""

    def __init__(
        self,
        link: SharedLink,
        feed: Feed,
        status: dict[str, Any],
        on_status: Callable[[dict[str, Any]], None],
        has_udp: bool,
    ) -> None:
        self._link, self._feed, self._on_status = link, feed, on_status
        self._status, self._has_udp = status, has_udp
        self._changing, self._asking = threading.Lock(), threading.Lock()
        self._changes, self._ask_at_s = 0, 0.0
        self._is_searching = False
        self._side_px = float(MIN_SIDE_PX)

    def actions(self) -> Mapping[str, Callable[[Order], str | None]]:
        return {"set": self._set, "auto": self._auto}

    def described(self) -> dict[str, Any]:
        if time.monotonic() > self._ask_at_s and self._asking.acquire(blocking=False):
            threading.Thread(target=self._refresh, daemon=True).start()
        camera = self._status.get("camera", {})
        return {key: camera.get(key) for key in _SHOWN} | {
            # A replay has no exposure, and an older device tells no range.
            "is_adjustable": bool(camera.get("exposure_us")) and "exposure_range_us" in camera,
            "is_searching": self._is_searching,
            "images_cost": self._images_cost(),
        }

    def picture(self, side_px: int, region_px: Region) -> bytes:
        start_s = time.monotonic()
        shot = self._link.snapshot(min(side_px, round(self._side_px)), region_px)
        # A slow camera's wait for its next frame is not the link's doing.
        period_s = 1 / (self._status.get("camera", {}).get("rate_hz") or math.inf)
        taken_s = max(time.monotonic() - start_s - period_s, SMOOTH_S / 4)
        self._side_px = _next_side_px(min(self._side_px, side_px), taken_s)
        fix = shot.fix if shot.fix and shot.fix.status == OK else None
        wxyz, led_mask = (fix.quaternion, fix.led_mask) if fix else (None, 0)
        return encoded_picture(shot, self._feed.scene, wxyz, led_mask)

    def _images_cost(self) -> str:
        """Why images should come only on request, if they should."""
        load = self._status.get("link", {}).get("load")
        if load is None:  # an older device, which makes images between its frames
            return "images would cost attitudes until the next deploy"
        if load >= FULL_LOAD:
            return "images would cost attitudes at this baud rate"
        return "images would delay --udp on a serial line" if load and self._has_udp else ""

    def _set(self, order: Order) -> None:
        """A slider that is still being dragged says `keep: false`, which spares the SD card."""
        exposure_us, gain_db = number(order, "exposure_us"), number(order, "gain_db")
        with self._change():
            camera = self._link.set_exposure(exposure_us, gain_db, order.get("keep") is not False)
            self._status = self._status | {"camera": camera}

    def _auto(self, order: Order) -> str:
        with self._change():
            self._is_searching = True
            try:
                found = auto_exposure(self._link)
            finally:
                self._is_searching = False
            self._status = self._link.status()
        return f"{found.summary()} {found.advice}".strip()

    @contextmanager
    def _change(self) -> Iterator[None]:
        if self._is_searching:
            raise AirtruthError("the exposure is being set automatically. Wait for that.")
        with self._changing:
            try:
                yield
            finally:
                # A Pi camera tells what it made of a change only some frames later.
                self._changes, self._ask_at_s = self._changes + 1, time.monotonic() + STATUS_S / 4

    def _refresh(self) -> None:
        pause_s = RARE_STATUS_S if self._images_cost() else STATUS_S
        changes, self._ask_at_s = self._changes, time.monotonic() + pause_s
        try:
            with suppress(AirtruthError):  # the banner tells of a silent device
                status = self._link.status()
                if changes == self._changes:
                    self._status = status
                self._on_status(status)
        finally:
            self._asking.release()


def _next_side_px(side_px: float, taken_s: float) -> float:
    """Half way to the side that would take the time allowed, so that one delay changes little."""
    smooth_px, slow_px = (side_px * math.sqrt(s / taken_s) for s in (SMOOTH_S, SLOWEST_S))
    aim_px = max(smooth_px, min(slow_px, AIMING_SIDE_PX))
    return min(max(math.sqrt(side_px * aim_px), MIN_SIDE_PX), MAX_SIDE_PX)
