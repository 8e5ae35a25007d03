"""Camera frames of Gaussian spots, with a sensor's noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.camera import Camera
from airtruth_models.rig import RigModel

from .scene import Scene
from .spots import GHOST, SpotSet, project_leds, spot_set

Frame = NDArray[np.unsignedinteger[Any]]

# A spot is drawn this far out; beyond lies less than a millionth of its light.
REACH_SIGMAS = 5.0
# Blur is a row of spots at most this far apart, which leaves no visible ripple.
BLUR_STEP_SIGMAS = 0.5
# How many different backgrounds the bank of noise holds.
BANK_SHIFTS = 1 << 18

# NumPy has no erf. Interpolating this table is good to 1e-7.
_Z = np.linspace(-6.0, 6.0, 8193)
_NORMAL_CDF = np.array([0.5 * math.erfc(-z / math.sqrt(2.0)) for z in _Z])


@dataclass(frozen=True)
class Imaging:
    """The spots and the sensor. The defaults are a well-exposed 8-bit frame."""

    sigma_px: float = 1.2
    peak_counts: float = 200.0  # the Gaussian's height above the pedestal; a pixel sees less
    electrons_per_count: float = 40.0
    pedestal_counts: float = 1.5
    read_noise_counts: float = 0.5
    bits: int = 8  # more than 8 gives uint16 frames, which saturate at 2**bits - 1

    def with_bits(self, bits: int) -> "Imaging":
        """The same light and noise through a converter of another depth."""
        gain = 2.0 ** (bits - self.bits)
        return Imaging(
            self.sigma_px,
            self.peak_counts * gain,
            self.electrons_per_count / gain,
            self.pedestal_counts * gain,
            self.read_noise_counts * gain,
            bits,
        )

    @property
    def flux_counts(self) -> float:
        return 2.0 * math.pi * self.sigma_px**2 * self.peak_counts


class Renderer:
    """Draws frames; the same seed and calls give the same frames.

        renderer = Renderer(model.camera, seed=1)
        frame = renderer.platform(model, q, hidden=2, ghosts=3)
        frame = renderer.spots([[100.25, 80.5]])

    Noise is drawn afresh only around the spots. The rest is cut from one bank of noise at a random
    shift, so a frame costs little more than a copy. Pass `out`, a frame of the same size and type
    whose rows may be padded, to draw into it.
    """

    def __init__(self, camera: Camera, imaging: Imaging | None = None, seed: int = 0) -> None:
        self.imaging = imaging or Imaging()
        self.shape = (camera.height_px, camera.width_px)
        self.dtype = np.dtype(np.uint8 if self.imaging.bits <= 8 else np.uint16)
        self._rng = np.random.default_rng(seed)
        self._bank = self._read_out(np.zeros(math.prod(self.shape) + BANK_SHIFTS, np.float32))

    def platform(
        self,
        model: RigModel,
        q: ArrayLike,
        *,
        q_end: ArrayLike | None = None,
        hidden: int = 0,
        ghosts: int = 0,
        out: Frame | None = None,
    ) -> Frame:
        """The LEDs at q, or moving from q to `q_end` during the exposure. Ghosts are dimmer."""
        seen = spot_set(model, q, self._rng, hidden=hidden, ghosts=ghosts)
        travel_px = None if q_end is None else project_leds(model, q_end) - project_leds(model, q)
        return self._draw(seen, travel_px, out)

    def scene(
        self,
        scene: Scene,
        time_s: float,
        *,
        exposure_s: float = 0.0,
        hidden: int = 0,
        ghosts: int = 0,
        out: Frame | None = None,
    ) -> Frame:
        """The frame stamped `time_s`, blurred by the motion during `exposure_s`."""
        start_s, end_s = time_s - exposure_s / 2, time_s + exposure_s / 2
        (seen,) = scene.spot_sets(start_s, self._rng, hidden=hidden, ghosts=ghosts)
        travel_px = scene.pixels(end_s) - scene.pixels(start_s) if exposure_s else None
        return self._draw(seen, travel_px, out)

    def _draw(
        self, seen: SpotSet, travel_px: NDArray[np.float64] | None, out: Frame | None
    ) -> Frame:
        is_led = seen.leds != GHOST
        end_px = seen.xy_px.copy()
        if travel_px is not None:
            end_px[is_led] += travel_px[seen.leds[is_led]]
        brightness = np.where(is_led, 1.0, self._rng.uniform(0.2, 1.0, len(is_led)))
        return self.spots(seen.xy_px, end_px=end_px, brightness=brightness, out=out)

    def spots(
        self,
        xy_px: ArrayLike,
        *,
        end_px: ArrayLike | None = None,
        brightness: ArrayLike = 1.0,
        out: Frame | None = None,
    ) -> Frame:
        """Spots at `xy_px`, or smeared from there to `end_px`; `brightness` scales each."""
        frame = np.empty(self.shape, self.dtype) if out is None else out
        shift = self._rng.integers(BANK_SHIFTS)
        frame[...] = self._bank[shift : shift + frame.size].reshape(self.shape)
        start = np.asarray(xy_px, float).reshape(-1, 2)
        if len(start):
            end = start if end_px is None else np.asarray(end_px, float).reshape(-1, 2)
            pixels, counts = self._light(start, end, np.asarray(brightness, float))
            gain = self.imaging.electrons_per_count
            electrons = self._rng.poisson(counts * gain)
            frame[np.divmod(pixels, self.shape[1])] = self._read_out(electrons / gain)
        return frame

    def _light(
        self,
        start_px: NDArray[np.float64],
        end_px: NDArray[np.float64],
        brightness: NDArray[np.float64],
    ) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """The flat index of each lit pixel, and its mean counts."""
        sigma_px = self.imaging.sigma_px
        travel_px = np.abs(end_px - start_px).max()
        steps = 1 + int(travel_px / (BLUR_STEP_SIGMAS * sigma_px))
        reach = math.ceil(REACH_SIGMAS * sigma_px + travel_px / 2)

        # Axes: spot, x or y, moment of the exposure, pixel.
        moments = (np.arange(steps) + 0.5) / steps
        centres = start_px[..., None] + (end_px - start_px)[..., None] * moments
        middle = np.rint((start_px + end_px) / 2).astype(np.intp)
        edges = middle[..., None, None] + np.arange(-reach - 0.5, reach + 1)
        shares = np.diff(np.interp((edges - centres[..., None]) / sigma_px, _Z, _NORMAL_CDF))
        patches = shares[:, 1].transpose(0, 2, 1) @ shares[:, 0]
        patches *= brightness.reshape(-1, 1, 1) * (self.imaging.flux_counts / steps)

        height, width = self.shape
        offsets = np.arange(-reach, reach + 1)
        x, y = middle[:, 0, None, None] + offsets, middle[:, 1, None, None] + offsets[:, None]
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        # Where patches overlap, their light adds.
        pixels, slots = np.unique((y * width + x)[inside], return_inverse=True)
        return pixels, np.bincount(slots, patches[inside])

    def _read_out(self, counts: NDArray[np.floating[Any]]) -> Frame:
        imaging = self.imaging
        noise = self._rng.standard_normal(len(counts), np.float32) * imaging.read_noise_counts
        levels = np.rint(counts + imaging.pedestal_counts + noise)
        frame: Frame = np.clip(levels, 0, 2**imaging.bits - 1).astype(self.dtype)
        return frame
