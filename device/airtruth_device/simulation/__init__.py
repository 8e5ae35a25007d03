"""A simulated platform and camera. NumPy only, so that it also runs on the device."""

from .effects import (
    AS_BUILT,
    ORDINARY,
    CameraMove,
    Cover,
    Effects,
    Play,
    Slip,
    knock,
    stated_effects,
    warming,
)
from .motion import platform_motion, random_attitudes, resting, waving
from .render import Imaging, Renderer
from .scene import Scene
from .spots import GHOST, SpotSet, project_leds, spot_set

__all__ = [
    "AS_BUILT",
    "GHOST",
    "ORDINARY",
    "CameraMove",
    "Cover",
    "Effects",
    "Imaging",
    "Play",
    "Renderer",
    "Scene",
    "Slip",
    "SpotSet",
    "knock",
    "platform_motion",
    "project_leds",
    "random_attitudes",
    "resting",
    "spot_set",
    "stated_effects",
    "warming",
    "waving",
]
