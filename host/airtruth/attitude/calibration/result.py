"""A calibration's result, which can save itself."""

from pathlib import Path

from airtruth.attitude.rig.file import rig_text
from airtruth.files.aside import set_aside
from airtruth.files.output import binary_output, is_standard_output, text_output
from airtruth.files.text import PathLike

from .errors import PoorDataError
from .findings import Findings
from .outputs import Outputs


class Result(Findings):
    """What `calibrate` found: `rig`, `warnings`, `accuracy_arcsec` and `summary()`."""

    def save(self, path: PathLike, report: PathLike | None = None) -> list[PathLike]:
        """Writes the rig, and beside it the spots and (unless it has a path) the report.

        Returns what it wrote. The rig comes last, and only if the calibration passed.
        """
        outputs = Outputs.beside(path, self.passed, report).check(self.recording.files)
        written = []
        if outputs.spots and self.recording.frames:
            if self.recording.live:
                set_aside(outputs.spots)
            with text_output(outputs.spots) as table:
                table.writelines(self.recording.lines())
            written.append(outputs.spots)
        if outputs.report:
            from .report import report_html  # loads matplotlib

            name = "" if is_standard_output(path) else f": {Path(path).name}"
            data = report_html(self, f"Calibration{name}")
            with binary_output(outputs.report) as page:
                page.write(data)
            written.append(outputs.report)
        if self.passed:
            with text_output(path) as text:
                text.write(rig_text(self.rig))
            written.append(path)
        return [file for file in reversed(written) if not is_standard_output(file)]


class CalibrationError(PoorDataError):
    """A calibration that did not pass. `result` holds all that it found."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.problem)
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[Result]]:
        return CalibrationError, (self.result,)
