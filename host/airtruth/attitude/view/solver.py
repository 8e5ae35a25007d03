"""Calibrates in a process of its own, so that the live attitudes never wait for it."""

import multiprocessing
import os
import signal
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from airtruth.attitude.calibration.api import calibrate
from airtruth.attitude.calibration.recording import Recording
from airtruth.attitude.calibration.result import CalibrationError
from airtruth.attitude.rig.description import Rig
from airtruth_models.errors import AirtruthError


class Verdict(NamedTuple):
    """`text` sums up a calibration that passed, or gives the cause and remedy of a failure."""

    text: str
    rig: Rig | None = None
    warnings: tuple[str, ...] = ()
    files: tuple[str, ...] = ()


def solve_apart(rough: Rig, recording: Recording, path: Path) -> Verdict:
    """Blocks until the rig, its report and its spots are saved at `path`."""
    context = multiprocessing.get_context("spawn")  # forking a program with threads is not safe
    ours, theirs = context.Pipe()
    process = context.Process(target=_answer, args=[theirs], daemon=True)
    try:
        with ours:
            with theirs:
                process.start()
            ours.send((rough, recording, path))
            verdict: Verdict = ours.recv()
    except (EOFError, OSError):
        return Verdict("The calibration stopped without a result. See the terminal.")
    process.join()
    return verdict


def _answer(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent ends it
    if hasattr(os, "nice"):
        os.nice(10)
    with pipe, warnings.catch_warnings(action="ignore"):  # the verdict holds them
        pipe.send(_solve(*pipe.recv()))


def _solve(rough: Rig, recording: Recording, path: Path) -> Verdict:
    try:
        try:
            result = calibrate(rough, recording)
        except CalibrationError as error:
            result = error.result
        files = tuple(map(str, result.save(path)))
    except (AirtruthError, OSError) as error:
        return Verdict(str(error))
    rig = result.rig if result.passed else None
    return Verdict(result.summary(), rig, tuple(result.warnings), files)
