"""Starts and stops the attitude table from the page."""

import os
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from airtruth.files.console import tell
from airtruth.files.output import check_outputs, is_standard_output
from airtruth.link.outputs.live import LiveOutputs
from airtruth_models.errors import AirtruthError

from .controls import Order, unused
from .scene import sentence, shown_name
from .shared_link import SharedLink

# No folder, nothing hidden, and nothing that Windows or a shell would read as more than a name.
_NAME = re.compile(r"\w[\w .,+=()-]{0,79}")


class RecordingPanel:
    """Tables go to the folder of -o, or else the working one. `taken` are the command's files."""

    def __init__(self, link: SharedLink, outputs: LiveOutputs, taken: list[str]) -> None:
        self._link, self._outputs, self._taken = link, outputs, taken
        first = outputs.table_path
        self._folder = Path() if first is None or is_standard_output(first) else Path(first).parent
        self._started_s = time.monotonic()

    def actions(self) -> Mapping[str, Callable[[Order], str | None]]:
        return {"start": self._start, "stop": lambda _: self._link.call(self._stop)}

    def described(self) -> dict[str, Any]:
        path, fault = self._outputs.table_path, self._outputs.table_fault
        return {
            "file": None if path is None else shown_name(os.path.basename(path)),
            "elapsed_s": round(time.monotonic() - self._started_s),
            "fault": sentence(fault) if fault else "",
        }

    def _start(self, order: Order) -> str:
        name = order.get("name") or time.strftime("attitude-%Y%m%d-%H%M%S")
        if not isinstance(name, str) or not _NAME.fullmatch(name := name.strip()):
            raise AirtruthError("name the recording with letters, digits, spaces and - _ . only.")
        wanted = self._folder / (name if name.lower().endswith(".csv") else f"{name}.csv")

        def start() -> str:
            if self._outputs.table_path is not None:
                raise AirtruthError("a recording is running. Stop it first.")
            path = unused(wanted)
            check_outputs([path], self._taken)
            self._outputs.start_table(str(path))
            self._started_s = time.monotonic()
            tell(f"Recording to {path}")
            return "" if path == wanted else f"{wanted.name} exists, so this is {path.name}."

        return self._link.call(start)

    def _stop(self) -> str:
        if (path := self._outputs.table_path) is None:
            return ""
        self._outputs.stop_table()
        if not os.path.isfile(path):
            return "No file was written."
        tell(f"Saved {path}")
        return shown_name(f"Saved {os.path.abspath(path)}")
