"""The record from which a study resumes: its settings, then one line for each finished run.

Lines are only ever appended, and each run carries a checksum, so whatever a kill or a power cut
leaves half written is passed over and simply run again.
"""

import json
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from airtruth.attitude.rig.file import rig_text
from airtruth.files.output import text_output
from airtruth_models.errors import AirtruthError

from .study import Study

VERSION = 1
_MAX_LINE_BYTES = 1 << 20
_ELSEWHERE = "choose another folder with -o"


class Journal:
    """`values` has a row for each run asked for. Later runs stay in the file, unread."""

    def __init__(self, file: BinaryIO, study: Study, runs: int) -> None:
        self._file = file
        self.values = np.full((runs, len(study.columns)), np.nan)
        self._finished = np.zeros(runs, bool)
        line = b"\n"
        for line in iter(lambda: file.readline(_MAX_LINE_BYTES), b""):
            body, _, checksum = line.strip().rpartition(b" ")
            if body and checksum == _checksum(body):
                run, *values = body.split()
                if int(run) < runs:
                    self._keep(int(run), list(map(float, values)))
        if not line.endswith(b"\n"):
            file.write(b"\n")

    def unfinished(self) -> list[int]:
        return [int(run) for run in np.flatnonzero(~self._finished)]

    def add(self, run: int, values: list[float]) -> None:
        body = " ".join(map(repr, [run, *values])).encode()
        self._file.write(b"%s %s\n" % (body, _checksum(body)))
        self._file.flush()
        self._keep(run, values)

    def _keep(self, run: int, values: list[float]) -> None:
        self.values[run], self._finished[run] = values, True


@contextmanager
def open_journal(path: Path, study: Study, runs: int) -> Iterator[Journal]:
    """Starts the journal, or resumes one with the same settings."""
    settings = _settings(study)
    if not path.exists():
        with text_output(path) as stream:
            stream.write(json.dumps({"version": VERSION, "settings": settings}) + "\n")
    with open(path, "r+b") as file:
        _lock(path, file)
        _check(path, file.readline(_MAX_LINE_BYTES), settings)
        yield Journal(file, study, runs)


def has_effects(path: Path) -> bool | None:
    """Whether a study was started with the real effects; None if that cannot be read."""
    try:
        with open(path, "rb") as file:
            return bool(json.loads(file.readline(_MAX_LINE_BYTES))["settings"].get("effects"))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def _settings(study: Study) -> dict[str, Any]:
    settings = {field.name: getattr(study, field.name) for field in fields(study)}
    settings["rig"] = rig_text(replace(study.rig, calibration=None))
    return dict(json.loads(json.dumps(settings)))


def _check(path: Path, line: bytes, settings: dict[str, Any]) -> None:
    try:
        header = json.loads(line)
        version, stored = header["version"], {"effects": False, **header["settings"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise AirtruthError(
            f"{path}: is not a study's journal, or an editor has saved it in another form. "
            f"Restore it, or {_ELSEWHERE}."
        ) from None
    if version != VERSION:
        raise AirtruthError(f"{path}: has version {version}. Upgrade airtruth, or {_ELSEWHERE}.")
    changed = [
        _option(key, stored.get(key)) for key in settings if stored.get(key) != settings[key]
    ]
    if changed:
        raise AirtruthError(
            f"{path}: this study was started with {', '.join(changed)}. Resume it with the same "
            f"settings, or {_ELSEWHERE}."
        )


def _option(key: str, value: Any) -> str:
    """A stored setting, as it is typed."""
    if key == "rig":
        return "another rig"
    if key in ("opencv", "effects"):
        return f"--{key}" if value else f"--no-{key}"
    if isinstance(value, list):
        parts = list(dict.fromkeys(map(str, value)))
        value = "both" if key == "method" and len(parts) > 1 else ":".join(parts)
    return f"--{key.replace('_', '-')} {value}"


def _lock(path: Path, file: BinaryIO) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AirtruthError(f"{path}: this study is running. Wait, or {_ELSEWHERE}.") from None
        except OSError:
            pass  # Some network file systems have no locks.


def _checksum(body: bytes) -> bytes:
    return b"%08x" % zlib.crc32(body)
