"""What spot noise and drift do to the attitude, to first order."""

from typing import Any, NamedTuple

import numpy as np

from airtruth.arrays import Floats
from airtruth_models.attitude import led_pixel_and_gradients, to_camera
from airtruth_models.camera import project_gradients
from airtruth_models.rig import MIN_LEDS, RigModel
from airtruth_models.rotation import ARCSEC_PER_RAD, rotate

from .view import margins_px


class Response(NamedTuple):
    """Each is (attitudes, ..., axes of N). Attitudes with too few LEDs in view are left out."""

    noise_arcsec_per_px: Floats  # the Cramér-Rao bound
    shift_arcsec_per_um: Floats  # for the pivot moving along each axis of C
    turn_arcsec_per_arcsec: Floats  # for the camera turning about each axis of C
    zoom_arcsec_per_ppm: Floats  # for a change of focal length


class _LinearFit:
    """The tracker's least squares, made linear at each attitude that has enough LEDs in view."""

    def __init__(self, model: RigModel, wxyz: Floats) -> None:
        seen = margins_px(model, wxyz) >= 0
        self.enough = seen.sum(axis=1) >= MIN_LEDS
        q = list(wxyz[self.enough].T[..., None])
        leds_m = list(np.transpose(model.leds_from_pivot_m))
        self.point_c_m = to_camera(model.pivot_in_camera_m, rotate(q, leds_m))
        self.pixel, *by_turn = led_pixel_and_gradients(model, q, leds_m)
        # Indices: a attitude, l LED, p pixel axis, i and j axes of N, c cause.
        self._jacobian = np.einsum("pial,al->alpi", np.array(by_turn), 1.0 * seen[self.enough])
        self.inverse = np.linalg.inv(np.einsum("alpi,alpj->aij", self._jacobian, self._jacobian))

    def read_as_rad(self, pixels_by_cause: Floats) -> Floats:
        pull = np.einsum("alpi,pcal->aci", self._jacobian, pixels_by_cause)
        return np.asarray(pull @ self.inverse)


def read_as_arcsec(model: RigModel, wxyz: Floats, shifts_px: Floats) -> Floats:
    """The error about N's axes when the spots are off by (attitudes, LEDs, 2)."""
    fit = _LinearFit(model, wxyz)
    return fit.read_as_rad(shifts_px[fit.enough].transpose(2, 0, 1)[:, None])[:, 0] * ARCSEC_PER_RAD


def rms(values: Floats) -> Any:
    """Over the attitudes, as lists."""
    return np.sqrt(np.sum(values**2, axis=0) / max(len(values), 1)).tolist()


def response(model: RigModel, wxyz: Floats) -> Response:
    fit = _LinearFit(model, wxyz)
    by_shift: Floats = np.array(project_gradients(model.camera, fit.point_c_m))
    by_camera_turn = np.cross(by_shift, np.array(fit.point_c_m)[None], axis=1)
    by_zoom = np.array(fit.pixel) - np.reshape(model.camera.center_px, (2, 1, 1))
    return Response(
        np.sqrt(np.diagonal(fit.inverse, axis1=1, axis2=2)) * ARCSEC_PER_RAD,
        fit.read_as_rad(by_shift) * ARCSEC_PER_RAD * 1e-6,
        fit.read_as_rad(by_camera_turn),
        fit.read_as_rad(by_zoom[:, None])[:, 0] * ARCSEC_PER_RAD * 1e-6,
    )
