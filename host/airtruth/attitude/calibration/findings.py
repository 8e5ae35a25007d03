"""What a calibration found."""

from dataclasses import dataclass, field

from airtruth.attitude.rig.description import Rig

from .accuracy import Accuracy, Uncovered
from .coverage import Coverage
from .errors import PoorDataError
from .fit import RigFit
from .identify.labels import Labels
from .recording import Recording
from .unmodelled import Excess


@dataclass
class Findings:
    """Filled in as far as the calibration got."""

    start: Rig
    method: str
    recording: Recording
    problem: str = ""  # the cause of a failure, and what to do next
    warnings: list[str] = field(default_factory=list)
    labels: Labels | None = None
    fit: RigFit | None = None
    coverage: Coverage | None = None
    accuracy: Accuracy | None = None  # up to the largest tilt recorded
    full_range: Accuracy | None = None  # up to the rig's max_tilt_deg
    excess: Excess | None = None
    uncovered: Uncovered | None = None
    steadied_px: float = 0.0  # the camera's movement that the fixed LEDs took out
    calibrated: Rig | None = None

    @property
    def passed(self) -> bool:
        return not self.problem

    @property
    def rig(self) -> Rig:
        """The calibrated rig. Raises the problem if there is none."""
        if self.problem or self.calibrated is None:
            raise PoorDataError(self.problem)
        return self.calibrated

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
        used, total = self.fit.frames_used.sum(), len(self.recording.frames)
        return (
            f"Calibrated from {used} of {total} frames by the {self.method} method. Spots fit to "
            f"{self.fit.noise_px:.2g} px. {self._effects()}Predicted error of a frame: {tilt:.1f} "
            f"arcsec in tilt and {yaw:.1f} in yaw, apart from constant offsets. "
            f"{self.full_range.limit()}"
        )

    def _effects(self) -> str:
        built, camera, found = self.fit and self.fit.built, self.rig.camera, []
        if built and any(camera.tangential):
            found.append("tangential distortion")
        if built and built.field:
            found.append(f"a lens field of {built.field_rms_px:.2g} px")
        if camera.readout_s:
            found.append(f"a rolling shutter of {1e3 * abs(camera.readout_s):.3g} ms")
        if seen := sum(map(bool, self.rig.fixed.seen_px)):
            found.append(f"{seen} fixed LEDs, which took out {self.steadied_px:.2f} px of movement")
        return f"The rig has {'; '.join(found)}. " if found else ""
