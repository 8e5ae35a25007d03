"""The real recordings of a four-LED probe, against their laser tracker."""

import numpy as np
from scipy.spatial.transform import Rotation

import airtruth
from airtruth.rotations import aligned_error_arcsec, from_rotation, nearest_rotation, to_rotation


def probe_errors(folder, number):
    """Calibrates and tracks a set. Returns the result, the share ok, and the errors and sigmas."""
    spots = folder / f"set{number}_spots.csv"
    result = airtruth.calibrate(folder / f"set{number}_rough.toml", spots)
    table = airtruth.track(result.rig, spots)
    ok = table["status"] == "ok"
    wxyz = np.column_stack([table[f"q{axis}"] for axis in "wxyz"])[ok]
    sigmas = np.column_stack([table[f"sigma_{axis}_arcsec"] for axis in "xyz"])[ok]
    truth = np.loadtxt(folder / f"set{number}_truth.csv", delimiter=",", skiprows=1)[ok, 2:]
    return result, ok.mean(), aligned_error_arcsec(wxyz, _in_our_axes(truth, wxyz)), sigmas


def _in_our_axes(truth_wxyz, wxyz):
    """The truth has its own fixed frame and body frame, each turned by any angle."""
    ours, truth = to_rotation(wxyz), to_rotation(truth_wxyz)
    # If ours = A truth B, then A and B are the leading singular vectors of this sum.
    both = np.einsum("nij,nkl->ikjl", ours.as_matrix(), truth.as_matrix()).reshape(9, 9)
    left = np.linalg.svd(both)[0][:, 0].reshape(3, 3)
    fixed = Rotation.from_matrix(nearest_rotation(left * np.sign(np.linalg.det(left))))
    body = ((fixed * truth).inv() * ours).mean()
    return from_rotation(fixed * truth * body)
