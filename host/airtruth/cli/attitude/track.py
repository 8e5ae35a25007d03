"""`airtruth track`: frames or spots to an attitude table."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import NamedTuple

import click
import numpy as np

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import load_rig
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ, attitude_header, attitude_line
from airtruth.attitude.tables.derived import Derived, Shown, level_of, rate_cells, tell_level
from airtruth.attitude.tables.spots import NO_SPOTS, SpotsTable
from airtruth.attitude.tables.statuses import OK, UNREADABLE, status_summary
from airtruth.attitude.tracking.frames import Images, holds_images
from airtruth.attitude.tracking.tracker import Fix, Tracker
from airtruth.files.console import progress, tell, warn
from airtruth.files.output import text_output
from airtruth_device.drift import DriftWatch

from .output_options import output_options

MIN_RATE_HZ, MAX_RATE_HZ = 1e-6, 1e6
_BLOCK_ROWS = 60_000


class _Row(NamedTuple):
    frame: int
    time_s: float
    shown: Shown
    extra: Sequence[str] = ()


class _WatchedTracker(Tracker):
    """Warns of drift between the camera and the pivot, in the frames that it is told of."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._drift, self._warned = DriftWatch(rig.model()), ""

    def watch(self, time_s: float, fix: Fix) -> Fix:
        self._drift.add(time_s, self, fix)
        self._drift.work()
        self._warn(f"by {time_s:.1f} s")
        return fix

    def finish(self) -> None:
        self._drift.finish()
        self._warn("by the end")

    def _warn(self, when: str) -> None:
        if self._drift.warning not in ("", self._warned):
            warn(f"{when}, {self._drift.warning}")
        self._warned = self._drift.warning


@click.command()
@click.argument("rig_path", metavar="RIG")
@click.argument("frames")
@click.option(
    "-o", "--output", metavar="CSV", help="The attitude table. [default: standard output]"
)
@click.option(
    "--rate",
    type=float,
    metavar="HZ",
    help="Frames a second, for time_s, unless a spots table has its own times. "
    f"[default: {DEFAULT_RATE_HZ:g}]",
)
@output_options
def track(
    rig_path: str,
    frames: str,
    output: str | None,
    rate: float | None,
    rates: bool,
    euler: str | None,
    level: bool,
) -> None:
    """Turn frames into attitudes, one row for every frame.

    RIG is a rig file. FRAMES is an image, a folder of images, a .npy stack or a spots table.
    """
    rate_hz = DEFAULT_RATE_HZ if rate is None else rate
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise click.BadParameter("give frames a second, such as 55.", param_hint="--rate")
    rig = load_rig(rig_path)
    derived = Derived(level_of(rig, rig_path) if level else None, euler, rates)
    tracker = _WatchedTracker(rig)
    size = (rig.camera.width_px, rig.camera.height_px)
    images = Images(frames, size) if holds_images(frames) else None

    statuses: Counter[str] = Counter()
    with text_output(output, [rig_path, *(images.files if images else [frames])]) as table:
        if images:
            timed, header = False, images.extra_columns()
            rows = _from_images(tracker, derived, images, rate_hz)
        else:
            spots = SpotsTable(frames, rate_hz)
            timed, header, rows = spots.timed, (), _from_spots(tracker, derived, spots)
        if timed and rate is not None:
            warn(f"{frames} has a time_s column, which is used in place of --rate.")
        if rates and not timed and rate is None:
            warn(f"{frames} has no times, so the rates assume {rate_hz:g} Hz. Give --rate.")
        for row, last in _with_rates(rows) if rates else zip(rows, repeat(())):
            # Not before the first row, so that a refused input leaves standard output empty.
            if not statuses:
                table.write(attitude_header([*header, *derived.columns()]))
            extra = [*row.extra, *derived.cells(row.shown), *last]
            table.write(attitude_line(row.frame, row.time_s, row.shown, extra))
            statuses[row.shown.status] += 1
    tracker.finish()
    tell_level(derived.level)
    tell(status_summary(statuses))


def _from_images(
    tracker: _WatchedTracker, derived: Derived, images: Images, rate_hz: float
) -> Iterator[_Row]:
    for frame in progress(images, images.count):
        time_s = frame.index / rate_hz
        if frame.pixels is None:
            # The tracker must learn that a frame passed, or it would predict for the wrong one.
            tracker.watch(time_s, tracker.process_spots(NO_SPOTS))
            shown = Shown(UNREADABLE)
        else:
            shown = derived.show(tracker.watch(time_s, tracker.process(frame.pixels)))
        yield _Row(frame.index, time_s, shown, images.extra_cells(frame))


def _from_spots(tracker: _WatchedTracker, derived: Derived, spots: SpotsTable) -> Iterator[_Row]:
    for frame in progress(spots, spots.count):
        fix = tracker.watch(frame.time_s, tracker.process_spots(frame.xy_px))
        shown = derived.show(fix) if frame.status == OK else Shown(frame.status)
        yield _Row(frame.index, frame.time_s, shown)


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
            np.reshape([row.shown.sigma_arcsec or none[:3] for row in held], (-1, 3)),
        )
        stop = len(held) - (0 if ended else RUN_UP_FRAMES)
        yield from zip(held[done:stop], map(rate_cells, cells[done:stop].tolist()), strict=True)
        held, done = held[-2 * RUN_UP_FRAMES :], RUN_UP_FRAMES
