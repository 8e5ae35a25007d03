"""Where a calibration goes: the rig, its report, and the spots from which to solve it again."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from airtruth.files.output import (
    check_outputs,
    is_standard_output,
)
from airtruth.files.text import PathLike


class Outputs(NamedTuple):
    """None is not written; a rig of "-" is standard output."""

    rig: PathLike
    report: PathLike | None
    spots: PathLike | None

    @staticmethod
    def beside(rig: PathLike, passed: bool = True, report: PathLike | None = None) -> "Outputs":
        """A failure has names of its own, so that an earlier rig keeps its report and spots."""
        if is_standard_output(rig) or (os.path.exists(rig) and not os.path.isfile(rig)):
            return Outputs(rig, report, None)
        path = Path(rig)
        stem = path.stem if path.suffix.lower() == ".toml" else path.name
        stem += "" if passed else ".failed"
        return Outputs(
            rig, report or path.with_name(f"{stem}.html"), path.with_name(f"{stem}.spots.csv")
        )

    def check(self, inputs: Sequence[PathLike]) -> "Outputs":
        """Refuses what could not be written. Kept spots that are being solved again stay as is."""
        again = self.spots and any(_same(self.spots, source) for source in inputs)
        outputs = self._replace(spots=None) if again else self
        check_outputs(outputs, inputs)
        return outputs


def _same(first: PathLike, second: PathLike) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)
