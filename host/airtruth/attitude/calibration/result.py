"""What a calibration found."""

from dataclasses import dataclass, field
from pathlib import Path

from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.file import rig_text
from airtruth.files.output import binary_output, is_standard_output, text_output
from airtruth.files.text import PathLike

from .accuracy import Accuracy, Holdout
from .coverage import Coverage
from .errors import PoorDataError
from .identify.labels import Labels
from .methods import Fit
from .outputs import Outputs
from .recording import Recording


@dataclass
class Result:
    """Filled in as far as the calibration got."""

    start: Rig
    method: str
    recording: Recording
    problem: str = ""  # the cause of a failure, and what to do next
    warnings: list[str] = field(default_factory=list)
    labels: Labels | None = None
    fit: Fit | None = None
    coverage: Coverage | None = None
    accuracy: Accuracy | None = None  # up to the largest tilt recorded
    full_range: Accuracy | None = None  # up to the rig's max_tilt_deg
    holdout: Holdout | None = None

    @property
    def passed(self) -> bool:
        return not self.problem

    @property
    def rig(self) -> Rig:
        """The calibrated rig. Raises the problem if there is none."""
        if self.problem or self.fit is None:
            raise PoorDataError(self.problem)
        return self.fit.rig

    @property
    def accuracy_arcsec(self) -> tuple[float, float]:
        """A frame's predicted error, 1 sigma, in tilt and yaw, apart from constant offsets."""
        if self.full_range is None:
            raise PoorDataError(self.problem)
        tilt, yaw = self.full_range.aligned.tolist()
        return tilt, yaw

    def summary(self) -> str:
        if self.problem or self.fit is None or self.full_range is None:
            return self.problem
        tilt, yaw = self.accuracy_arcsec
        return (
            f"Calibrated from {self.fit.frames_used.sum()} of {len(self.recording.frames)} frames by the "
            f"{self.method} method. Spots fit to {self.fit.noise_px:.2g} px. Predicted error of "
            f"a frame: {tilt:.1f} arcsec in tilt and {yaw:.1f} in yaw, apart from constant offsets."
        )

    def save(self, path: PathLike, report: PathLike | None = None) -> list[PathLike]:
        """Writes the rig, and beside it the spots and (unless it has a path) the report.

        Returns what it wrote. The rig comes last, and only if the calibration passed.
        """
        outputs = Outputs.beside(path, self.passed, report).check(self.recording.files)
        written = []
        if outputs.spots and self.recording.frames:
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
