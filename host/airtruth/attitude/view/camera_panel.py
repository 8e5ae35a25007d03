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
STATUS_S = 2.0
# Where attitudes need this share of a serial line, images cost some, and come only on request.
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
    ) -> None:
        self._link, self._feed, self._on_status = link, feed, on_status
        self._status = status
        self._changing, self._asking = threading.Lock(), threading.Lock()
        self._changes, self._ask_at_s = 0, 0.0
        self._is_searching = False
        self._side_px = 2.0 * MIN_SIDE_PX

    def actions(self) -> Mapping[str, Callable[[Order], str | None]]:
        return {"set": self._set, "auto": self._auto}

    def described(self) -> dict[str, Any]:
        if time.monotonic() > self._ask_at_s and self._asking.acquire(blocking=False):
            threading.Thread(target=self._refresh, daemon=True).start()
        camera = self._status.get("camera", {})
        is_old = "exposure_range_us" not in camera  # and so makes images between its frames
        load = self._status.get("link", {}).get("load") or 0
        return {key: camera.get(key) for key in _SHOWN} | {
            "is_adjustable": bool(camera.get("exposure_us")) and not is_old,  # a replay has none
            "is_searching": self._is_searching,
            "do_images_cost": is_old or load >= FULL_LOAD,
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
        changes, self._ask_at_s = self._changes, time.monotonic() + STATUS_S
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
