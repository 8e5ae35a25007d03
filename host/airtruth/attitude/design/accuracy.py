"""What spot noise and drift do to the attitude, to first order."""

from typing import NamedTuple

import numpy as np

from airtruth.arrays import Floats
from airtruth.attitude.rig.checks import MIN_LEDS
from airtruth_models.attitude import led_pixel_and_gradients, to_camera
from airtruth_models.camera import project_gradients
from airtruth_models.rig import RigModel
from airtruth_models.rotation import ARCSEC_PER_RAD, rotate

from .view import margins_px


class Response(NamedTuple):
    """Each is (attitudes, ..., axes of N). Attitudes with too few LEDs in view are left out."""

    noise_arcsec_per_px: Floats  # the Cramér-Rao bound
    shift_arcsec_per_um: Floats  # for the pivot moving along each axis of C
    turn_arcsec_per_arcsec: Floats  # for the camera turning about each axis of C
    zoom_arcsec_per_ppm: Floats  # for a change of focal length


def response(model: RigModel, wxyz: Floats) -> Response:
    seen = margins_px(model, wxyz) >= 0
    enough = seen.sum(axis=1) >= MIN_LEDS
    wxyz, seen = wxyz[enough], seen[enough]

    q, leds_m = list(wxyz.T[..., None]), list(np.transpose(model.leds_from_pivot_m))
    point_c_m = to_camera(model.pivot_in_camera_m, rotate(q, leds_m))
    pixel, *by_turn = led_pixel_and_gradients(model, q, leds_m)
    # Indices: a attitude, l LED, p pixel axis, i and j axes of N, c cause.
    jacobian = np.einsum("pial,al->alpi", np.array(by_turn), seen.astype(float))
    inverse = np.linalg.inv(np.einsum("alpi,alpj->aij", jacobian, jacobian))

    def read_as_rad(pixels_by_cause: Floats) -> Floats:
        pull = np.einsum("alpi,pcal->aci", jacobian, pixels_by_cause)
        return np.asarray(pull @ inverse)

    by_shift: Floats = np.array(project_gradients(model.camera, point_c_m))
    by_camera_turn = np.cross(by_shift, np.array(point_c_m)[None], axis=1)
    by_zoom = np.array(pixel) - np.reshape(model.camera.center_px, (2, 1, 1))
    return Response(
        np.sqrt(np.diagonal(inverse, axis1=1, axis2=2)) * ARCSEC_PER_RAD,
        read_as_rad(by_shift) * ARCSEC_PER_RAD * 1e-6,
        read_as_rad(by_camera_turn),
        read_as_rad(by_zoom[:, None])[:, 0] * ARCSEC_PER_RAD * 1e-6,
    )
