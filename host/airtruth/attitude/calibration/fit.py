"""A rig that has been fitted to labelled spots."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Calibration, Rig, Sigmas, vector

from .batch import State
from .built import Built
from .parameters import (
    BODY_ORIGIN,
    CENTER,
    FOCAL,
    LENS_NAMES,
    PAPER_LENS,
    PIVOT,
    RADIAL,
    TANGENTIAL,
    Geometry,
    Parameters,
)


@dataclass(frozen=True)
class RigFit:
    method: str
    parameters: Parameters
    state: State
    spots_px: Array  # (frames, leds), complex: all that were offered, less `built`'s effects
    used: Array  # of those, the ones that the fit rests on
    residuals_px: Array
    noise_px: float  # on one axis
    free: Array
    covariance: Array
    coplanar: bool
    led_sigma_m: float  # the LEDs' placement error on one axis; 0 if they were not refined
    converged: bool
    built: Built | None = None

    @cached_property
    def geometry(self) -> Geometry:
        return self.parameters.geometry(self.state.x)

    @property
    def frames_used(self) -> Array:
        return np.asarray(self.used.any(axis=1))

    @property
    def residual_px2(self) -> float:
        """The paper's r squared."""
        return float(np.sum(np.abs(self.residuals_px[self.used]) ** 2))

    @cached_property
    def rig(self) -> Rig:
        record = Calibration(
            method=self.method,
            boards="coplanar" if self.coplanar else "free",
            frames=int(self.frames_used.sum()),
            spots=int(self.used.sum()),
            residual_px2=self.residual_px2,
            noise_px=self.noise_px,
            led_sigma_m=self.led_sigma_m,
            held=" ".join(np.array(LENS_NAMES[PAPER_LENS])[~self.free[PAPER_LENS]]),
            sigma=self._sigmas(),
        )
        rig = replace(self.parameters.rig(self.state.x), calibration=record)
        if self.built is None:
            return rig
        camera = rig.camera.replace(field=self.built.field, readout_s=self.built.readout_s)
        return replace(rig, camera=camera)

    def _sigmas(self) -> Sigmas:
        sigma = np.sqrt(np.abs(np.diag(self.covariance))) * self.free
        plane = self.parameters.plane

        def in_body(indices: Array) -> Array:
            block = self.covariance[np.ix_(indices, indices)]
            return np.asarray(np.sqrt(np.abs(np.diag(plane @ block @ plane.T))))

        return Sigmas(
            focal_px=vector(sigma[FOCAL]),
            center_px=vector(sigma[CENTER]),
            radial=vector(sigma[RADIAL]),
            pivot_in_camera_m=vector(sigma[PIVOT]),
            body_origin_from_pivot_m=vector(sigma[BODY_ORIGIN]),
            origin_m=tuple(vector(in_body(board[:3])) for board in self.parameters.boards),
            rotation_rad=tuple(vector(in_body(board[3:])) for board in self.parameters.boards),
            leds_m=tuple(map(vector, sigma[self.parameters.leds])),
            tangential=vector(sigma[TANGENTIAL]),
            readout_s=self.built.readout_sigma_s if self.built else 0.0,
        )
