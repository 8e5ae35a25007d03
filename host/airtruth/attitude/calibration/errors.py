"""The failure that a verdict reports."""

from airtruth_models.errors import AirtruthError


class PoorDataError(AirtruthError):
    """The recording or the starting rig cannot give a calibration that deserves trust."""
