"""A simulated camera above a platform that spins and nods."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.rig import RigModel

from ..simulation import Imaging, Renderer, Scene, platform_motion, stated_effects
from ..simulation.reference import reference_model, starter_model
from .base import DEFAULT_EXPOSURE_US, CameraError, Frame, Settings
from .paced import PacedSource

if TYPE_CHECKING:
    from .base import Clock


# A rough or a calibrated rig is one of the known two if every LED is this near its place in it.
SAME_LAYOUT_M = 0.02


def _are_alike(leds_m: NDArray[Any], known_m: NDArray[Any]) -> bool:
    return known_m.shape == leds_m.shape and bool(np.abs(known_m - leds_m).max() < SAME_LAYOUT_M)


class _SeekingRenderer(Renderer):
    def seek(self, number: int) -> None:
        self._rng = np.random.default_rng([1, number])


class SimCamera(PacedSource):
    """Shows `truth`, whatever rig the tracker has been given. Without one it shows the reference
    rig, or the one that `airtruth init` writes if it is told to expect that."""

    def __init__(
        self, clock: "Clock", wanted: Settings | None = None, truth: RigModel | None = None
    ) -> None:
        super().__init__(clock, wanted)
        self._choices = [] if truth else [reference_model(), starter_model()]
        self._show(truth or self._choices[0])

    def expect(self, leds_from_pivot_m: ArrayLike) -> None:
        """Takes the LEDs of the rig that is about to be calibrated or tracked."""
        for model in self._choices:
            if _are_alike(np.asarray(leds_from_pivot_m, float), np.array(model.leds_from_pivot_m)):
                self._show(model)

    def adopt(self, rig: RigModel) -> None:
        """Takes the rig that has come into use. A calibration of the starter rig, such as that of
        the demo's samples, is shown as it is, so that it tracks."""
        if not self._choices:
            return
        starter = starter_model()
        leds_m: NDArray[Any] = np.array(rig.leds_from_pivot_m)
        known_m: NDArray[Any] = np.array(starter.leds_from_pivot_m)
        sizes = {(model.camera.width_px, model.camera.height_px) for model in (rig, starter)}
        if len(sizes) == 1 and _are_alike(leds_m - leds_m.mean(0), known_m - known_m.mean(0)):
            self._choices[1] = rig
        self.expect(leds_m)

    def _show(self, truth: RigModel) -> None:
        self.truth = truth
        motion = partial(platform_motion, max_tilt_deg=truth.max_tilt_deg)
        self._scene = Scene(truth, stated_effects(truth), motion)

    def attitude(self, number: int) -> NDArray[np.float64]:
        """The true quaternion of a frame."""
        return self._scene.attitude(number / self._rate_hz())

    def render(self, number: int) -> NDArray[Any]:
        """A frame's pixels, the same every time for the same settings. The camera must have been
        opened. The next call overwrites them."""
        self._renderer.seek(number)
        return self._renderer.scene(self._scene, number / self._rate_hz(), out=self._pixels)

    def _start(self) -> Settings:
        wanted, camera = self.wanted, self.truth.camera
        size = (camera.width_px, camera.height_px)
        if wanted.width_px is not None and (wanted.width_px, wanted.height_px) != size:
            raise CameraError(
                f"the simulated camera is {size[0]} by {size[1]} pixels, not {wanted.width_px} by "
                f"{wanted.height_px}: leave the size out, or simulate a rig of that size"
            )
        exposure_us, gain_db = wanted.exposure_us or DEFAULT_EXPOSURE_US, wanted.gain_db or 0.0
        gain = 10 ** (gain_db / 20)
        # The simulator's default spots are those of the default exposure, with no gain.
        imaging = Imaging().with_bits(wanted.bits or 8)
        imaging = replace(
            imaging,
            peak_counts=imaging.peak_counts * gain * exposure_us / DEFAULT_EXPOSURE_US,
            electrons_per_count=imaging.electrons_per_count / gain,
            read_noise_counts=imaging.read_noise_counts * gain,
        )
        self._renderer = _SeekingRenderer(camera, imaging)
        self._pixels = np.empty(self._renderer.shape, self._renderer.dtype)
        return Settings(
            exposure_us,
            gain_db,
            self._rate_hz(),
            *size,
            imaging.bits,
            full_scale_counts=2**imaging.bits - 1,
            pedestal_counts=imaging.pedestal_counts,
            name="simulated camera",
            readout_s=camera.readout_s,
        )

    def _frame(self, number: int, time_us: int) -> Frame:
        return Frame(number, time_us, self.render(number))
