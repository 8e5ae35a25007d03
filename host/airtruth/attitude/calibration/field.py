"""The lens's field as a sum of smooth waves over the part of the image that the spots cover.

The waves are cosines sampled at the spline's knots. In them a Gaussian process is a prior on each
amplitude alone, and a few dozen amplitudes stand for hundreds of knots.
"""

import math

import numpy as np
from scipy import sparse

from airtruth.arrays import Array
from airtruth_models.camera import Camera, LensField, field_basis
from airtruth_models.rig import MAX_FIELD_KNOTS

# The shortest wave, unless the covered part would then hold fewer or more waves than these.
# Spline fits to real lenses need little under 700 px; more waves cost time.
SHORTEST_WAVE_PX, WAVES_ACROSS = 400.0, (3.0, 5.0)
# A cubic spline follows a wave of three cells to 6 %.
CELLS_A_WAVE = 3.0
# The cosines are flat at the edge of their box, so it reaches this share beyond the spots.
MARGIN = 0.18
# The wavelengths below which the prior fades, as multiples of the shortest.
SMOOTHNESS = (1.0, 1.5, 2.2, 3.2, 5.0)
# A wave whose prior is this much weaker than the strongest is left out.
FAINTEST = 2e-3


class Waves:
    def __init__(self, camera: Camera, spots_px: Array) -> None:
        self._camera = camera
        seen_px = spots_px[~np.isnan(spots_px)]
        places_px = np.array([seen_px.real, seen_px.imag])
        low_px, span_px = places_px.min(axis=1), np.ptp(places_px, axis=1) + 1.0
        self.shortest_px = float(
            np.clip(SHORTEST_WAVE_PX, *(span_px.max() / np.array(WAVES_ACROSS[::-1])))
        )
        low_px, span_px = low_px - MARGIN * span_px.max(), span_px + 2 * MARGIN * span_px.max()
        cosines, numbers = [], []
        for side_px, low, span in zip(
            (camera.width_px, camera.height_px), low_px, span_px, strict=True
        ):
            cells = min(math.ceil(CELLS_A_WAVE * side_px / self.shortest_px), MAX_FIELD_KNOTS - 3)
            knots_px = (np.arange(cells + 3) - 1) * side_px / cells
            halves = np.arange(int(2 * span / self.shortest_px) + 1)
            phases = np.pi * np.outer(np.clip((knots_px - low) / span, 0, 1), halves)
            cosines.append(np.cos(phases) * np.where(halves, math.sqrt(2), 1.0))
            numbers.append(np.pi * halves / span)
        self._columns, self._rows = len(cosines[0]), len(cosines[1])
        wavenumbers = np.hypot(numbers[0], numbers[1][:, None]).ravel()
        # The constant is the principal point's.
        kept = (wavenumbers > 0) & (wavenumbers <= 2 * np.pi / self.shortest_px)
        self._wavenumbers = wavenumbers[kept]
        self._knots = np.kron(cosines[1], cosines[0])[:, kept]
        self.count = int(kept.sum())

    def at(self, spots_px: Array) -> Array:
        """Each wave's height at each spot, along a new last axis."""
        flat_px = np.nan_to_num(spots_px).ravel()
        basis = field_basis(self._camera, self._columns, self._rows, (flat_px.real, flat_px.imag))
        knots, weights = (np.transpose(part).ravel() for part in zip(*basis, strict=True))
        starts = np.arange(0, len(knots) + 1, len(basis))
        spline = sparse.csr_matrix((weights, knots, starts), (len(flat_px), len(self._knots)))
        return np.asarray(spline @ self._knots).reshape(*spots_px.shape, self.count)

    def prior_px(self, size_px: float, smoothness: float) -> Array:
        """The amplitudes' sigmas, x's then y's, for a field of this RMS. 0 leaves a wave out."""
        shape = 1 / (1 + (self._wavenumbers * smoothness * self.shortest_px / (2 * np.pi)) ** 6)
        shape *= shape > FAINTEST * shape.max()
        return np.tile(size_px * shape / np.linalg.norm(shape), 2)

    def field(self, amplitudes_px: Array) -> LensField | None:
        if not amplitudes_px.any():
            return None
        x_px, y_px = (amplitudes_px.reshape(2, -1) @ self._knots.T).tolist()
        return LensField(self._columns, self._rows, tuple(x_px), tuple(y_px))
