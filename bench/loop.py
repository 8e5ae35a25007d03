"""The device's loop against a bare Tracker.process, and its memory over many frames.

python bench/loop.py [--frames 1000000] [--paced-seconds 30]
"""

import argparse
import contextlib
import os
import tempfile
import time
import tty
from pathlib import Path

import numpy as np

from _common import machine, print_table, time_in_turns, use_fair_environment
from airtruth import Tracker
from airtruth.attitude.rig.examples import reference_rig
from airtruth_device.cameras import Frame, FrameSource, Settings
from airtruth_device.cameras.clock import SystemClock
from airtruth_device.core.loop import Device
from airtruth_device.ports import SerialPort
from airtruth_device.simulation import Renderer, platform_motion
from airtruth_device.storage import FolderStorage
from airtruth_device.vision import KernelVision
from airtruth_models.parameters import RIG, encode_rig, encode_set
from airtruth_models.protocol.framing import Decoder

COUNT, RATE_HZ = 60, 55
BARE, LOOP = "`Tracker.process`", "Frame in hand to bytes written"


class EagerCamera(FrameSource):
    """Always has the next frame ready."""

    def __init__(self, frames):
        super().__init__(SystemClock())
        self.frames = frames

    def _start(self):
        return Settings(rate_hz=55.0, name="eager")

    def _newest(self, timeout_us):
        number = self._last_number + 1
        return Frame(number, self.clock.now_us(), self.frames[number % len(self.frames)])


def there_and_back(model):
    """Smooth motion that can be played in a loop."""
    renderer = Renderer(model.camera, seed=1)
    swing_s = 0.25 * np.sin(2 * np.pi * np.arange(COUNT) / COUNT)
    return [renderer.platform(model, platform_motion(3 + t, 30.0)) for t in swing_s]


def drain(descriptor):
    data = b""
    with contextlib.suppress(BlockingIOError):
        while True:
            data += os.read(descriptor, 65536)
    return data


def resident_kb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024


def compare(device, tracker, frames, far_end):
    def in_the_loop(index):
        drain(far_end)
        return device.handle, Frame(device.health.frames, 0, frames[index])

    def bare(index):
        drain(far_end)
        return tracker.process, frames[index]

    contenders = {BARE: bare, LOOP: in_the_loop}
    print("Back to back")
    print_ratios(time_in_turns(contenders, COUNT, 30, COUNT)[0])
    assert device.record()["link"]["dropped"] == 0


def compare_paced(device, tracker, frames, far_end, seconds):
    """One frame every 18 ms, as from a camera: the processor sleeps, and its caches go cold.

    The two take turns of a second, so that both meet the same load.
    """
    bare_us, loop_us = [], []
    for count in range(round(seconds * RATE_HZ / (2 * COUNT)) * 2 * COUNT):
        drain(far_end)
        pixels = frames[count % COUNT]
        frame = Frame(device.health.frames, round(1e6 * count / RATE_HZ), pixels)
        time.sleep(-time.monotonic() % (1 / RATE_HZ))
        if count // COUNT % 2:
            bare_us.append(timed_us(tracker.process, pixels))
        else:
            loop_us.append(timed_us(device.handle, frame))
    print(f"Paced at {RATE_HZ} Hz")
    print_ratios({BARE: bare_us, LOOP: loop_us})


def timed_us(function, argument):
    start_ns = time.perf_counter_ns()
    function(argument)
    return (time.perf_counter_ns() - start_ns) / 1e3


def print_ratios(times_us):
    bare_us = np.median(times_us[BARE])
    rows = [
        [name, *(f"{v:.1f}" for v in np.percentile(t, [50, 90])), f"{np.median(t) / bare_us:.2f}"]
        for name, t in times_us.items()
    ]
    print_table(["Call", "Median, µs", "90th percentile, µs", "Ratio of medians"], rows)


def endure(device, count, far_end):
    """The whole loop, with a host that reads for the first half and then stops."""
    drain(far_end)
    rows, first, decoder, received = [], device.health.frames, Decoder(), 0
    device.camera.open()
    start_s = time.process_time()
    for done in range(1, count + 1):
        device.step()
        if done % 16 == 0 and done <= count // 2:
            received += len(decoder.feed(drain(far_end)))
        if done % max(count // 5, 1) == 0:
            dropped = device.record()["link"]["dropped"]
            rows.append([device.health.frames - first, received, dropped, resident_kb()])
    print_table(["Frames", "Received", "Dropped unread", "Resident, kB"], rows)
    print(f"{1e6 * (time.process_time() - start_s) / count:.0f} µs of processor time a turn")


def main():
    use_fair_environment()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--paced-seconds", type=float, default=30.0)
    options = parser.parse_args()
    print(machine(), end="\n\n")
    rig = reference_rig()
    frames = there_and_back(rig.model())
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    os.set_blocking(far_end, False)

    def new_device(state):
        camera = EagerCamera(frames)
        device = Device(camera, KernelVision(), port, FolderStorage(state), camera.clock, 1)
        device.configuration.switch(encode_set({RIG: encode_rig(rig.model())}), 1)
        return device

    port = SerialPort(os.ttyname(near_end))
    port.baud = 0  # a pty carries frames back to back, as no serial line would
    with tempfile.TemporaryDirectory() as state:
        compare(new_device(state), Tracker(rig), frames, far_end)
        compare_paced(new_device(state), Tracker(rig), frames, far_end, options.paced_seconds)
        endure(new_device(state), options.frames, far_end)


if __name__ == "__main__":
    main()
