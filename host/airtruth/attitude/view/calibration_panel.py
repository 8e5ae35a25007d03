"""Calibration from the page: waving, solving, a verdict, and a flash if the user asks for it."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

from airtruth.attitude.calibration import DEFAULT_VIEWS
from airtruth.attitude.calibration.recording import Recording
from airtruth.attitude.calibration.verdict import MIN_FRAMES
from airtruth.attitude.rig.description import Rig
from airtruth.files.console import tell
from airtruth.files.output import check_outputs
from airtruth_models.errors import AirtruthError

from .controls import Order, unused
from .feed import Feed
from .scene import sentence, shown_name
from .solver import Verdict, solve_apart
from .survey import Survey

IDLE, WAVING, SOLVING, PASSED, FAILED, FLASHED = (
    *("idle", "waving", "solving"),
    *("passed", "failed", "flashed"),
)
# What a calibration may write beside its rig.
_BESIDE = (".html", ".spots.csv", ".failed.html", ".failed.spots.csv")
_POLL_S = 0.1


class Device(Protocol):
    def begin_waving(self, rough: Rig, survey: Survey) -> Rig:
        """Shows whole frames' spots to the survey. Returns the rig with what the camera knows."""

    def end_waving(self) -> None: ...
    def flash(self, rig: Rig, name: str) -> None: ...


class CalibrationPanel:
    """The result goes beside the rough rig, under a name that is free."""

    def __init__(self, device: Device, feed: Feed, rig_path: str | None) -> None:
        self._device, self._feed, self._rig_path = device, feed, rig_path
        self._turn = threading.Lock()
        self._stage, self._verdict = IDLE, Verdict("")
        self._is_enough = threading.Event()
        self._is_cancelled = False
        self._path = Path()

    def actions(self) -> Mapping[str, Callable[[Order], str | None]]:
        return {
            "start": self._start,
            "finish": self._finish,
            "cancel": self._cancel,
            "flash": self._flash,
        }

    def described(self) -> dict[str, Any]:
        verdict = self._verdict
        return {
            "stage": self._stage,
            "is_possible": self._rig_path is not None,
            "views": [MIN_FRAMES, DEFAULT_VIEWS],
            "verdict": verdict.text and sentence(verdict.text),
            "warnings": [sentence(text) for text in verdict.warnings],
            "files": [shown_name(os.path.basename(file)) for file in verdict.files],
        }

    def report(self) -> bytes:
        for file in self._verdict.files:
            if file.endswith(".html") and os.path.isfile(file):
                return Path(file).read_bytes()
        raise AirtruthError("there is no report yet. Calibrate first.")

    def _start(self, order: Order) -> None:
        with self._turn:
            if (rough := self._feed.scene.rig) is None or self._rig_path is None:
                raise AirtruthError(
                    "calibration needs a rough rig: run `airtruth view RIG --port`."
                )
            if self._stage in (WAVING, SOLVING):
                raise AirtruthError("a calibration is under way.")
            given = Path(self._rig_path)
            self._path = unused(given.with_name(f"{given.stem}-calibrated.toml"), *_BESIDE)
            check_outputs([self._path], [given])  # before the user waves in vain
            survey = Survey(rough, collects=True)
            rough = self._device.begin_waving(rough, survey)
            self._stage, self._verdict, self._is_cancelled = WAVING, Verdict(""), False
            self._is_enough.clear()
            threading.Thread(target=self._run, args=[rough, survey], daemon=True).start()

    def _finish(self, order: Order) -> None:
        self._is_enough.set()

    def _cancel(self, order: Order) -> None:
        self._is_cancelled = True
        self._is_enough.set()

    def _flash(self, order: Order) -> None:
        with self._turn:
            if self._stage not in (PASSED, FLASHED) or self._verdict.rig is None:
                raise AirtruthError("only a calibration that has passed can be flashed.")
            self._device.flash(self._verdict.rig, self._path.name)
            self._stage = FLASHED
        tell(f"Flashed {self._path} to the device, and read it back.")

    def _run(self, rough: Rig, survey: Survey) -> None:
        verdict = Verdict("The calibration failed unexpectedly. See the terminal.")
        try:
            recording = self._wave(survey)
            if recording is None:
                verdict = Verdict("")
            else:
                self._stage = SOLVING
                verdict = solve_apart(rough, recording, self._path)
                tell(verdict.text + (f" Wrote {', '.join(verdict.files)}" if verdict.files else ""))
        finally:
            self._verdict = verdict
            self._stage = PASSED if verdict.rig else FAILED if verdict.text else IDLE

    def _wave(self, survey: Survey) -> Recording | None:
        with survey:
            while not (self._is_enough.is_set() or survey.is_complete):
                time.sleep(_POLL_S)
        self._device.end_waving()
        return None if self._is_cancelled else survey.recording()
