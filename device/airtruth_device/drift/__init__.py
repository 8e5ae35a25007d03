"""Notices when the camera and the pivot have moved apart, which otherwise reads as tilt."""

from .estimate import Drift
from .watch import DriftWatch

__all__ = ["Drift", "DriftWatch"]
