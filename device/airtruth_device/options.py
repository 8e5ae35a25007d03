"""The options that `airtruth device` and `python -m airtruth_device` share."""

from collections.abc import Callable
from typing import NamedTuple

from airtruth_models.protocol.line import DEFAULT_BAUD

from .cameras import CHOICES


class Option(NamedTuple):
    flag: str
    metavar: str
    help: str
    convert: Callable[[str], object] = str
    default: object = None
    required: bool = False


OPTIONS = (
    Option(
        "--port",
        "PORT",
        "A serial device, a pyserial URL, listen://:PORT, or none. ssh:// works beside any.",
        required=True,
    ),
    Option("--state", "DIR", "The folder that keeps the flashed parameters.", required=True),
    Option("--camera", "CAMERA", f"{CHOICES}."),
    Option("--baud", "N", f"The serial rate. [default: {DEFAULT_BAUD}]", int, DEFAULT_BAUD),
    Option("--exposure-us", "US", "The exposure time.", float),
    Option("--gain-db", "DB", "The analogue gain.", float),
    Option("--rate-hz", "HZ", "Frames a second, also of sim and replay. [default: 55]", float),
    Option("--size", "WxH", "The frame's size in pixels, such as 2048x1536."),
    Option("--bits", "N", "Bits a pixel.", int),
    Option(
        "--sweeps",
        "deck:PORT",
        "Serve the sweeps of a Lighthouse deck on this port; or, with the host tools, replay:LOG.",
    ),
)
