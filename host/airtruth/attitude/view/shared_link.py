"""Lets the page's threads use a link that belongs to the thread which reads attitudes."""

import queue
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from airtruth.link import Link
from airtruth.link.snapshots import WHOLE_FRAME, Region, Snapshot
from airtruth_models.errors import AirtruthError

T = TypeVar("T")

# The link's own timeout ends a job that has begun. This is for one whose turn never comes.
_TURN_S = 30.0

_Job = tuple[Callable[[], Any], Future[Any]]


class SharedLink:
    """The reading thread calls `serve` often. The other methods block, and are for the others."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._wishes: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._snapshot: Future[Snapshot] | None = None

    def serve(self) -> None:
        _run_next(self._jobs)
        if self._snapshot is None or self._snapshot.done():  # a link takes one at a time
            _run_next(self._wishes)

    def call(self, job: Callable[[], T]) -> T:
        return _in_turn(self._jobs, job)

    def set_exposure(
        self, exposure_us: float | None = None, gain_db: float | None = None, keep: bool = True
    ) -> dict[str, Any]:
        return _outcome(self.call(lambda: self._link.start_exposure(exposure_us, gain_db, keep)))

    def status(self) -> dict[str, Any]:
        return _outcome(self.call(self._link.start_status))

    def snapshot(self, side_px: int, region_px: Region = WHOLE_FRAME) -> Snapshot:
        def start() -> Future[Snapshot]:
            self._snapshot = self._link.start_snapshot(side_px, region_px)
            return self._snapshot

        return _outcome(_in_turn(self._wishes, start))


def _in_turn(jobs: queue.SimpleQueue[_Job], job: Callable[[], T]) -> T:
    future: Future[T] = Future()
    jobs.put((job, future))
    try:
        return _outcome(future)
    finally:
        future.cancel()  # what the user was told has failed must not happen later


def _outcome(future: Future[T]) -> T:
    try:
        return future.result(_TURN_S)
    except TimeoutError:
        raise AirtruthError("The device does not answer. Check its power and the link.") from None


def _run_next(jobs: queue.SimpleQueue[_Job]) -> None:
    with suppress(queue.Empty):
        job, future = jobs.get_nowait()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except Exception as error:  # no button may end the recording
                future.set_exception(error)
