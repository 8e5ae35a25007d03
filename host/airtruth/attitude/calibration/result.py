"""What a calibration found."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig

from .accuracy import Accuracy, Holdout
from .coverage import Coverage
from .errors import PoorDataError
from .identify.labels import Labels
from .methods import Fit


@dataclass
class Result:
    """Filled in as far as the calibration got."""

    start: Rig
    method: str
    frames: Sequence[Array]  # each frame's (n, 2) spots
    numbers: Sequence[int]  # each frame's number in the recording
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

    def summary(self) -> str:
        if self.problem or self.fit is None or self.full_range is None:
            return self.problem
        tilt, yaw = self.full_range.aligned
        return (
            f"Calibrated from {self.fit.frames_used.sum()} of {len(self.frames)} frames by the "
            f"{self.method} method. Spots fit to {self.fit.noise_px:.2g} px. Predicted error of "
            f"a frame: {tilt:.1f} arcsec in tilt and {yaw:.1f} in yaw, apart from constant offsets."
        )
