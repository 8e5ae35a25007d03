"""The failure that a verdict reports, and its wording."""

from typing import SupportsFloat

from airtruth_models.errors import AirtruthError


class PoorDataError(AirtruthError):
    """The recording or the starting rig cannot give a calibration that deserves trust."""


def mm(length_m: SupportsFloat) -> str:
    return f"{float(f'{1e3 * float(length_m):.2g}'):g} mm"
