"""A device on standard input and output, for MicroPython's unix port.

    micropython -m airtruth_device.micro.main STATE_DIR [SPOTS.json [RATE_HZ]] <>PORT >&0

SPOTS.json is a list of frames, each a list of [x_px, y_px], played in a loop. A board needs its own
port, clock and source of spots in place of these.
"""

import json
import os
import select
import sys
import time

from ..cameras.base import DEFAULT_RATE_HZ, Settings
from ..cameras.replay import ReplayCamera
from ..core.loop import Device
from ..storage import FolderStorage
from .vision import SpotVision

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_time: "Any" = time  # its ticks are MicroPython's own
_READ_BYTES = 1024
# A port that polls as writable takes this much without waiting.
_WRITE_BYTES = 64


class TicksClock:
    def __init__(self) -> None:
        self._ticks = _time.ticks_us()
        self._now_us = 0

    def now_us(self) -> int:
        earlier, self._ticks = self._ticks, _time.ticks_us()
        self._now_us += int(_time.ticks_diff(self._ticks, earlier))
        return self._now_us

    def sleep_us(self, duration_us: int) -> None:
        _time.sleep_us(duration_us)


class StandardPort:
    fault = ""
    baud = losses = 0

    def __init__(self) -> None:
        self._input, self._output = select.poll(), select.poll()
        self._input.register(sys.stdin.buffer, select.POLLIN)
        self._output.register(sys.stdout.buffer, select.POLLOUT)

    def read(self, timeout_s: float) -> bytes:
        data, wait_ms = bytearray(), int(timeout_s * 1000 + 0.5)
        # A longer read would wait until it was full.
        while len(data) < _READ_BYTES and self._input.poll(0 if data else wait_ms):
            byte = sys.stdin.buffer.read(1)
            if not byte:
                sys.exit(0)
            data.extend(byte)
        return bytes(data)

    def write(self, data: bytes) -> int:
        sent = 0
        while sent < len(data) and self._output.poll(0):
            sent += sys.stdout.buffer.write(data[sent : sent + _WRITE_BYTES])
        return sent

    def backlog(self) -> int:
        return 0


def main(state: str, spots: str = "", rate_hz: str = "") -> None:
    clock, camera, cycle = TicksClock(), None, 0
    if spots:
        with open(spots) as file:
            frames = json.load(file)
        wanted = Settings(rate_hz=float(rate_hz or DEFAULT_RATE_HZ))
        camera, cycle = ReplayCamera(frames, clock, wanted), len(frames)
    boot = int.from_bytes(os.urandom(4), "little")
    about: dict[str, object] = {"runtime": sys.implementation.name, "cycle": cycle}
    device = Device(
        camera, SpotVision(), StandardPort(), FolderStorage(state), clock, boot, about=about
    )
    while True:
        device.step()


if __name__ == "__main__":
    main(*sys.argv[1:])
