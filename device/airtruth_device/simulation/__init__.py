"""A simulated platform and camera. NumPy only, so that it also runs on the device."""

from .motion import platform_motion, random_attitudes
from .render import Imaging, Renderer
from .spots import GHOST, SpotSet, project_leds, spot_set

__all__ = [
    "GHOST",
    "Imaging",
    "Renderer",
    "SpotSet",
    "platform_motion",
    "project_leds",
    "random_attitudes",
    "spot_set",
]
