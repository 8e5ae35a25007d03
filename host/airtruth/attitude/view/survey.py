"""The views, yaws, tilts and parts of the frame seen so far, for judging a calibration run."""

import queue
import threading
from contextlib import suppress
from typing import Any, Self

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.calibration import DEFAULT_VIEWS
from airtruth.attitude.calibration.identify.labels import MAX_SPOTS
from airtruth.attitude.rig.description import Rig
from airtruth.rotations import to_rotation
from airtruth_models.rig import MIN_LEDS

from ..calibration.coverage import (
    LEAST_TILT_DEG,
    POSE_CELL_DEG,
    SECTORS,
    differs,
    yaw_and_lean_deg,
)
from ..calibration.live import MOST_VIEWS_FACTOR, WANTED_SECTORS, Collector
from ..calibration.recording import Recording

GRID = (24, 18)
_BACKLOG = 512

# A frame's spots, its attitude and the camera's size, any of which may be unknown; and its time.
_Offer = tuple[Array | None, Any, tuple[int, int] | None, float]


class _Recogniser(Collector):
    """Finds attitudes for spots that the tracker cannot explain, from a rough rig."""

    def attitudes(self, xy_px: Array, time_s: float) -> list[Array]:
        """The rotation matrices that this frame adds."""
        before, rig = len(self._attitudes), self._rig
        if len(self.views) < MOST_VIEWS_FACTOR * DEFAULT_VIEWS:
            self.add(xy_px, time_s)
        return self._attitudes[before if self._rig is rig else 0 :]


class Survey:
    """Works in a thread of its own, since recognising a layout can take seconds.

    `described` is replaced whole, so any thread may read it. With `collects`, the views are kept
    for a calibration, and the tracker's attitudes are ignored, since its rig is the one in doubt.
    """

    def __init__(self, rough: Rig | None, collects: bool = False) -> None:
        self.is_complete = False
        self._recogniser = _Recogniser(rough, DEFAULT_VIEWS) if rough else None
        self._collects, self._fixed = collects, len(rough.fixed.leds_m) if rough else 0
        self._is_open = True
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._offers: queue.Queue[_Offer | None] = queue.Queue(_BACKLOG)
        self._views = 0
        self._last_view_px: Array | None = None
        self._last_pose: Any = None
        self._yaws: set[int] = set()
        self._leans: set[tuple[int, int]] = set()
        self._cells: set[tuple[int, int]] = set()
        self._yaw_sectors, self._tilt_sectors = [False] * SECTORS, [False] * SECTORS
        self.described = self._describe()

    def __enter__(self) -> Self:
        self._worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_open = False
        self._put(None)

    def recording(self) -> Recording:
        """The views collected. It waits for the last, so leave the `with` block first."""
        assert self._recogniser
        self._worker.join()
        return self._recogniser.recording

    def offer(
        self, xy_px: Array | None, wxyz: Any, size_px: tuple[int, int] | None, time_s: float = 0.0
    ) -> None:
        """Never waits: while the survey is far behind, frames go uncounted."""
        self._put((xy_px, None if self._collects else wxyz, size_px, time_s))

    def _put(self, offer: _Offer | None) -> None:
        with suppress(queue.Full):
            self._offers.put_nowait(offer)

    def _work(self) -> None:
        while self._is_open and (offer := self._offers.get()):
            with np.errstate(all="ignore"):
                if self._add(*offer):
                    self.described = self._describe()
                    if self._collects and self._recogniser:
                        self.is_complete = self._recogniser.is_complete

    def _add(
        self, xy_px: Array | None, wxyz: Any, size_px: tuple[int, int] | None, time_s: float
    ) -> bool:
        """Whether the frame is a new view."""
        attitudes = [] if wxyz is None else [to_rotation(wxyz).as_matrix()]
        if xy_px is None:
            pose = self._mark(attitudes[0]) if attitudes else self._last_pose
            if pose == self._last_pose:
                return False
            self._last_pose = pose
        else:
            if not MIN_LEDS <= len(xy_px) <= MAX_SPOTS or not (
                self._last_view_px is None or differs(xy_px, self._last_view_px, self._fixed)
            ):
                return False
            self._last_view_px = xy_px
            if size_px:
                cells = np.floor(xy_px * GRID / size_px)
                inside = ((cells >= 0) & (cells < GRID)).all(axis=1)
                self._cells.update(map(tuple, cells[inside].astype(int).tolist()))
            if not attitudes and self._recogniser:
                attitudes = self._recogniser.attitudes(xy_px, time_s)
            for attitude in attitudes:
                self._mark(attitude)
        self._views += 1
        return True

    def _mark(self, attitude: Array) -> tuple[int, int, int]:
        """Returns the pose's cell."""
        (yaw_deg,), (lean_deg,) = yaw_and_lean_deg(attitude[None])
        self._yaw_sectors[_sector(yaw_deg)] = True
        if abs(lean_deg) > LEAST_TILT_DEG:
            self._tilt_sectors[_sector(float(np.angle(lean_deg, deg=True)))] = True
        yaw, x, y = (round(d / POSE_CELL_DEG) for d in (yaw_deg, lean_deg.real, lean_deg.imag))
        self._yaws.add(yaw)
        self._leans.add((x, y))
        return yaw, x, y

    def _describe(self) -> dict[str, Any]:
        return {
            "views": self._views,
            "yaw_sectors": list(self._yaw_sectors),
            "tilt_sectors": list(self._tilt_sectors),
            "yaws_deg": [yaw * POSE_CELL_DEG for yaw in self._yaws],
            "leans_deg": [(x * POSE_CELL_DEG, y * POSE_CELL_DEG) for x, y in self._leans],
            "grid": GRID,
            "cells": list(self._cells),
            "advice": self._advice(),
        }

    def _advice(self) -> str:
        if not self._yaws:
            if self._recogniser:
                return "The layout is not recognised yet: keep moving the platform."
            return "Yaw and tilt need a rig; a rough one, given as RIG, will do."
        if sum(self._yaw_sectors) < WANTED_SECTORS:
            return "Turn the platform further round."
        if sum(self._tilt_sectors) < WANTED_SECTORS:
            return "Tilt the platform in other directions."
        if self._views < DEFAULT_VIEWS:
            return f"Keep moving until there are {DEFAULT_VIEWS} views."
        return "Enough motion to calibrate."


def _sector(angle_deg: float) -> int:
    return round(angle_deg * SECTORS / 360) % SECTORS
