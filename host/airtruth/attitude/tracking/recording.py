"""A recording through the tracker, as the attitude table."""

import csv
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.attitude import (
    DEFAULT_RATE_HZ,
    QUALITY_COLUMNS,
    attitude_header,
    attitude_line,
    quality_cells,
)
from airtruth.attitude.tables.derived import (
    FRAME_COLUMN,
    SEQUENCES,
    Derived,
    Shown,
    level_of,
    rate_cells,
)
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tables.statuses import OK, UNREADABLE
from airtruth.files.console import progress, warn
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

from . import MAX_RATE_HZ, MIN_RATE_HZ
from .frames import Frames, Images, holds_images
from .rejections import Rejections
from .tracker import Tracker

_BLOCK_ROWS = 60_000
_WATCH_EVERY_FRAMES = 16
_COLUMN_TYPES: dict[str, type] = {
    **dict.fromkeys(("frame", "leds", "fixed_leds"), int),
    **dict.fromkeys(("status", "file", FRAME_COLUMN), str),
}


def track(
    rig: Rig | PathLike,
    frames: Frames,
    *,
    rate_hz: float | None = None,
    rates: bool = False,
    euler: str | None = None,
    level: bool = False,
    correct_drift: bool = True,
) -> dict[str, Array]:
    """Attitudes from a recording: the attitude table's columns, by their CSV names.

        table = airtruth.track("rig.toml", "frames/")
        table["qw"][table["status"] == "ok"]

    An empty cell is NaN.

    rig: a calibrated rig, or its file.
    frames: an image, a folder, a video, a .npy stack, a spots table, or an iterable of 2-D arrays.
    rate_hz: frames a second, for frames without times of their own; 55 by default.
    rates: add body rates and their sigmas, in rad/s.
    euler: add Euler angles in rad about the moving axes, such as "ZYX".
    level: give attitudes in the level frame that the rig holds.
    correct_drift: False leaves drift in the attitudes, whatever the rig says.
    """
    rows = csv.reader(
        TrackedRecording(rig, frames, rate_hz, rates, euler, level, correct_drift).lines()
    )
    header = next(rows)
    kinds = [_COLUMN_TYPES.get(name, float) for name in header]
    blocks: list[list[Array]] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        blocks.append(
            [
                np.array([cell or "nan" for cell in cells] if kind is float else cells, kind)
                for kind, cells in zip(kinds, zip(*block, strict=True), strict=True)
            ]
        )
    return dict(zip(header, map(np.concatenate, zip(*blocks, strict=True)), strict=True))


class _Row(NamedTuple):
    frame: int
    time_s: float
    shown: Shown
    extra: Sequence[str] = ()


class TrackedRecording:
    """The table's lines as they are tracked, in constant memory. The arguments are `track`'s."""

    def __init__(
        self,
        rig: Rig | PathLike,
        frames: Frames,
        rate_hz: float | None,
        rates: bool,
        euler: str | None,
        level: bool,
        correct_drift: bool = True,
    ) -> None:
        if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise AirtruthError(f"rate_hz is {rate_hz:g}. Give frames a second, such as 55.")
        if euler is not None and euler not in SEQUENCES:
            raise AirtruthError(f"euler is {euler!r}. Give one of {', '.join(SEQUENCES)}.")
        self.inputs: list[str] = [] if isinstance(rig, Rig) else [os.fspath(rig)]
        rig = rig if isinstance(rig, Rig) else load_rig(rig)
        vertical = level_of(rig, [*self.inputs, "the rig"][0]) if level else None
        self.derived = Derived(vertical, euler, rates)
        self.statuses: Counter[str] = Counter()
        self.rejections = Rejections(rig.detector)
        if not correct_drift:
            rig = replace(rig, tracker=rig.tracker.replace(correct_drift=False))
        self.tracker, self._rate_hz = Tracker(rig), rate_hz
        self._warned = {""}
        self._name = os.fspath(frames) if isinstance(frames, str | os.PathLike) else "the recording"
        size = (rig.camera.width_px, rig.camera.height_px)
        self._images = Images(frames, size, rate_hz) if holds_images(frames) else None
        self.inputs += self._images.files if self._images else [self._name]

    def lines(self) -> Iterator[str]:
        derived, images = self.derived, self._images
        if images:
            timed, header, rows = images.timed, images.extra_columns(), self._from_images(images)
        else:
            spots = SpotsTable(self._name, self._rate_hz or DEFAULT_RATE_HZ)
            timed, header, rows = spots.timed, (), self._from_spots(spots)
            if timed and self._rate_hz:
                warn(f"{self._name} has a time_s column, which is used in place of --rate.")
        if derived.rates and not timed and not self._rate_hz:
            warn(
                f"{self._name} has no times, so the rates assume {DEFAULT_RATE_HZ:g} Hz. "
                "Give --rate."
            )
        for row, last in _with_rates(rows) if derived.rates else zip(rows, repeat(())):
            # Not before the first row, so that a refused input leaves standard output empty.
            if not self.statuses:
                yield attitude_header([*header, *derived.columns(), *QUALITY_COLUMNS])
            self.statuses[row.shown.status] += 1
            extra = [*row.extra, *derived.cells(row.shown), *last, *quality_cells(row.shown)]
            yield attitude_line(row.frame, row.time_s, row.shown, extra)
        self._watch("by the end")

    def _from_images(self, images: Images) -> Iterator[_Row]:
        for frame in progress(images, images.count):
            if frame.pixels is None:
                # The tracker must learn that a frame passed, or it would predict for the wrong one.
                self.tracker.process_spots(NO_SPOTS, frame.time_s)
                shown = Shown(UNREADABLE)
            else:
                shown = self.derived.show(self.tracker.process(frame.pixels, frame.time_s))
                self.rejections.look(frame.pixels, shown.status)
            yield self._watched(_Row(frame.index, frame.time_s, shown, images.extra_cells(frame)))

    def _from_spots(self, spots: SpotsTable) -> Iterator[_Row]:
        for frame in progress(spots, spots.count):
            fix = self.tracker.process_spots(frame.xy_px, frame.time_s)
            shown = self.derived.show(fix) if frame.status == OK else Shown(frame.status)
            yield self._watched(_Row(frame.index, frame.time_s, shown))

    def _watched(self, row: _Row) -> _Row:
        if row.frame % _WATCH_EVERY_FRAMES == _WATCH_EVERY_FRAMES - 1:
            self._watch(f"by {row.time_s:.1f} s")
        return row

    def _watch(self, when: str) -> None:
        if (warning := self.tracker.drift.warning) not in self._warned:
            self._warned.add(warning)
            warn(f"{when}, {warning}")


def _with_rates(rows: Iterator[_Row]) -> Iterator[tuple[_Row, Sequence[str]]]:
    """Holds rows back in blocks, since a smoothed rate needs the frames on both sides."""
    from airtruth.attitude.rates.smoothed import RUN_UP_FRAMES, smoothed_rates

    held: list[_Row] = []
    done, ended = 0, False
    while not ended:
        more = list(islice(rows, _BLOCK_ROWS))
        held, ended = held + more, len(more) < _BLOCK_ROWS
        none = [math.nan] * 4
        cells = smoothed_rates(
            np.array([row.time_s for row in held]),
            np.reshape([row.shown.quaternion or none for row in held], (-1, 4)),
            np.reshape([row.shown.white_sigma_arcsec or none[:3] for row in held], (-1, 3)),
        )
        stop = len(held) - (0 if ended else RUN_UP_FRAMES)
        yield from zip(held[done:stop], map(rate_cells, cells[done:stop].tolist()), strict=True)
        held, done = held[-2 * RUN_UP_FRAMES :], RUN_UP_FRAMES
