"""Plays a recording to the page at the pace at which it was made, and obeys its scrubber."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

from airtruth.files.console import tell, warn
from airtruth.link.snapshots import Region, Snapshot
from airtruth_device.pictures import reduced
from airtruth_models.errors import AirtruthError

from . import MAX_SPEED, MIN_SPEED
from .controls import Order, number
from .feed import DRIFT, STALE_S, Feed
from .picture import encoded_picture
from .replay import Played, Replay

# A longer gap in a recording is cut to this.
LONGEST_WAIT_S = 3.0
_WAKE_S = 0.2  # or Windows would not see Ctrl-C


class Player:
    """A recording that is slow to read plays slowly; no frame is left out."""

    def __init__(self, replay: Replay, feed: Feed, loop: bool) -> None:
        self._replay, self._feed, self._loop = replay, feed, loop
        self._ordered = threading.Event()
        self._sought: list[int] = []  # the page appends, and the player takes the last
        self._is_paused = self._has_ended = False
        self._index = -1  # of the frame on show
        self._played: set[int] = set()
        self._shown: tuple[Played, Any] | None = None
        self._next: tuple[Played, Any] | None = None
        self._warning, self._paced_at_s = "", 0.0

    def actions(self) -> Mapping[str, Callable[[Order], str | None]]:
        return {"play": self._play, "pause": self._pause, "seek": self._seek}

    def described(self) -> dict[str, Any]:
        return {
            "index": max([self._index, *self._sought][-1], 0),
            "count": len(self._replay.times_s),
            "is_playing": not (self._is_paused or self._has_ended),
            "speed": self._feed.speed,
        }

    def picture(self, side_px: int, region_px: Region) -> bytes:
        if not (shown := self._shown) or shown[1] is None:
            raise AirtruthError("this frame has no image.")
        (sample, spots, _), pixels = shown
        image, step, peak = reduced(pixels, region_px, side_px)
        rows = [(*spot, -1) for spot in spots.spots.tolist()] if spots else []
        shot = Snapshot(image, *region_px[:2], step, peak, sample.status, rows)
        return encoded_picture(shot, self._replay.scene, sample.quaternion, sample.led_mask)

    def run(self) -> NoReturn:
        tell("The recording starts when the page is opened.")
        while not self._feed.watched.wait(_WAKE_S):
            pass
        self._start_at(0)
        while True:
            if self._sought:
                self._jump()
            elif self._is_paused or self._has_ended:
                self._wait(_WAKE_S)
            elif self._next:
                self._advance(self._next)
            elif self._loop:
                self._wait(_WAKE_S / 10)  # a single frame would otherwise spin
                self._start_at(0)
            else:
                self._has_ended = True
                self._feed.end()
                tell("The recording has ended. Ctrl-C closes the page.")

    def _start_at(self, index: int) -> None:
        self._frames: Iterator[Played] = self._replay.frames(index)
        self._index, self._paced_at_s = index - 1, time.monotonic()
        self._read_ahead()

    def _read_ahead(self) -> None:
        played = next(self._frames, None)
        self._next = None if played is None else (played, self._replay.pixels)

    def _advance(self, following: tuple[Played, Any]) -> None:
        """Shows the next frame if it is due, and else waits a while for it."""
        sample, spots, _ = following[0]
        step_s = sample.time_s - self._shown[0][0].time_s if self._shown else 0.0
        due_s = self._paced_at_s + min(max(step_s / self._feed.speed, 0.0), LONGEST_WAIT_S)
        if (now_s := time.monotonic()) < due_s:
            self._wait(min(due_s - now_s, _WAKE_S))
            return
        self._paced_at_s = max(due_s, now_s - STALE_S)
        self._shown = following
        self._step()
        # The same frames again are no new views.
        self._feed.is_surveying = self._index not in self._played
        self._played.add(self._index)
        self._feed.add(sample, spots)
        self._pass_on_warning(following[0][2])
        self._read_ahead()

    def _jump(self) -> None:
        taken = len(self._sought)
        target = self._sought[taken - 1]
        self._feed.pause(True)  # or a slow jump would show as a gap
        is_near = 0 < target - self._index <= self._replay.lead_in
        if not is_near:
            self._start_at(max(target - self._replay.lead_in, 0))
        passed = []
        while self._next and self._index < target:
            passed.append((last := self._next)[0])
            self._step()
            self._read_ahead()
        if passed:  # a video may be shorter than it says
            self._shown, self._has_ended, self._paced_at_s = last, False, time.monotonic()
            self._feed.jump([played[:2] for played in passed], afresh=not is_near)
            self._pass_on_warning(passed[-1][2])
        del self._sought[:taken]
        self._feed.pause(self._is_paused)

    def _step(self) -> None:
        self._index += 1
        if self._replay.scene is not self._feed.scene:
            self._feed.set_scene(self._replay.scene)

    def _pass_on_warning(self, drift: str) -> None:
        self._feed.set_drift(self._replay.drift)
        self._feed.set_warnings({DRIFT: drift} if drift else {})
        if drift not in ("", self._warning):
            warn(drift)
        self._warning = drift

    def _wait(self, seconds: float) -> None:
        if self._ordered.wait(seconds):
            self._ordered.clear()

    def _play(self, order: Order) -> None:
        """With a speed, it only changes the speed."""
        if (speed := number(order, "speed")) is not None:
            self._feed.speed = min(max(speed, MIN_SPEED), MAX_SPEED)
            return
        if self._has_ended and not self._sought:
            self._sought.append(0)
        self._paced_at_s = time.monotonic()
        self._set_paused(False)

    def _pause(self, order: Order) -> None:
        self._set_paused(True)

    def _seek(self, order: Order) -> None:
        index = min(max(number(order, "index") or 0, 0), len(self._replay.times_s) - 1)
        self._set_paused(self._is_paused or self._has_ended)
        self._sought.append(round(index))
        self._ordered.set()

    def _set_paused(self, is_paused: bool) -> None:
        self._is_paused = is_paused
        self._feed.pause(is_paused)
        self._ordered.set()
