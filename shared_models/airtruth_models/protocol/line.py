"""What a serial line can carry."""

import struct

from .framing import wrap
from .telemetry import FRAME_HEAD_LAYOUT, encode_no_fix, terse_fix

DEFAULT_BAUD = 115200
# Those that a Pi and common USB adapters share.
USUAL_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 500000, 576000, 921600)
FAST_BAUDS = (1000000, 1500000, 2000000, 3000000)
BITS_A_BYTE = 10  # with a start and a stop bit
# On the line, with the one escape of an average packet.
ATTITUDE_BYTES = len(wrap(bytes(struct.calcsize(FRAME_HEAD_LAYOUT)) + encode_no_fix(0))) + 1
OPTIONAL_BYTES = len(encode_no_fix(0)) - len(terse_fix(encode_no_fix(0)))
# Below this load of attitudes, a line soon catches up after a long reply.
EASY_LOAD = 0.8


def attitude_load(rate_hz: float, baud: int) -> float:
    """The share of the line that one attitude a frame takes."""
    return rate_hz * ATTITUDE_BYTES * BITS_A_BYTE / baud
