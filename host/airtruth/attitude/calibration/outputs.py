"""Writes a calibration: the rig, its report, and the spots from which to solve it again."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from airtruth.attitude.rig.file import rig_text
from airtruth.files.output import (
    binary_output,
    check_outputs,
    is_standard_output,
    text_output,
)
from airtruth.files.text import PathLike

from .result import Result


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


def write_result(
    result: Result,
    rig_path: PathLike,
    inputs: Sequence[PathLike] = (),
    report_path: PathLike | None = None,
) -> list[PathLike]:
    """Returns what it wrote. The rig comes last, and only if the calibration passed."""
    outputs = Outputs.beside(rig_path, result.passed, report_path).check(inputs)
    written = []
    if outputs.spots and result.frames:
        with text_output(outputs.spots) as table:
            table.write("frame,x_px,y_px\n")
            for number, xy_px in zip(result.numbers, result.frames, strict=True):
                table.writelines(f"{number},{x!r},{y!r}\n" for x, y in xy_px.tolist())
        written.append(outputs.spots)
    if outputs.report:
        from .report import report_html  # loads matplotlib

        name = "" if is_standard_output(rig_path) else f": {Path(rig_path).name}"
        data = report_html(result, f"Calibration{name}")
        with binary_output(outputs.report) as page:
            page.write(data)
        written.append(outputs.report)
    if result.passed:
        with text_output(outputs.rig) as text:
            text.write(rig_text(result.rig))
        written.append(outputs.rig)
    return [path for path in reversed(written) if not is_standard_output(path)]


def _same(first: PathLike, second: PathLike) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)
