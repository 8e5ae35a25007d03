"""2048 by 1536 at 55 Hz through Aravis's Fake camera and the real loop: is any frame lost?

Another process flashes the rig over a pty and checks each attitude against the simulated truth.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from _common import machine, print_table
from airtruth_device.cameras.clock import SystemClock
from airtruth_device.cameras.sim import SimCamera
from airtruth_device.core.loop import Device
from airtruth_device.ports import open_port
from airtruth_device.storage import FolderStorage
from airtruth_device.vision import KernelVision
from airtruth_models.rotation import ARCSEC_PER_RAD

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.aravis import FakeCamera
from support.device import Cable

RATE_HZ = 55
IMAGES = 40  # played there and back, so that the platform never jumps


def host(pipe, folder, model):
    from airtruth import Client
    from airtruth.link import Link

    cable = Cable(Path(folder))
    pipe.send(cable.device_path)
    with Link(cable.host_path, timeout_s=60) as link:
        link.flash_rig(model, "reference")
    quaternions = {}
    with Client(cable.host_path) as client:
        for count, reading in enumerate(client.readings()):
            if count == 0:
                pipe.send("listening")
            if reading.status == "ok":
                quaternions[reading.frame] = reading.quaternion
            if pipe.poll():
                break
    pipe.send(quaternions)
    pipe.recv()  # keeps the cable in place until the end


class WatchedDevice(Device):
    """Notes which of the camera's frames reach the loop."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.seen = []  # the camera's count, and the frame's number

    def handle(self, frame):
        super().handle(frame)
        self.seen.append((self.camera.index_of(frame), frame.number))


def waited_for_a_core_ms():
    return int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e6


def run(device, seconds):
    """Lost frames by cause, and the most processor time that one turn of the loop took."""
    lost, most_ms = Counter(), 0.0
    turns = []  # (processor_ms, waited_ms) since the frame before last
    earlier = 0
    end_s = time.monotonic() + seconds
    while time.monotonic() < end_s:
        count, cpu_s, waited_ms = len(device.seen), time.thread_time(), waited_for_a_core_ms()
        device.step()
        turns.append(((time.thread_time() - cpu_s) * 1e3, waited_for_a_core_ms() - waited_ms))
        most_ms = max(most_ms, turns[-1][0])
        if len(device.seen) > count:
            if gap := device.seen[-1][0] - device.seen[-2][0] - 1:
                # A frame is overtaken when the loop stays away for about a period. That is blamed
                # on our code unless the loop mostly stood in the queue for a core.
                worked_ms, queued_ms = np.sum(turns, axis=0)
                is_load = queued_ms > max(worked_ms, 0.25e3 / RATE_HZ)
                lost["load" if is_load else "ours"] += gap
            turns = turns[earlier:]
            earlier = len(turns)
    return lost, most_ms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    seconds = parser.parse_args().seconds

    sim = SimCamera(SystemClock())
    sim.open()
    order = [*range(IMAGES), *range(IMAGES - 2, 0, -1)]
    rendered = [sim.render(k).copy() for k in range(IMAGES)]
    camera = FakeCamera([rendered[k] for k in order], rate_hz=RATE_HZ)

    with tempfile.TemporaryDirectory() as folder:
        context = multiprocessing.get_context("spawn")
        pipe, far_end = context.Pipe()
        context.Process(target=host, args=(far_end, folder, sim.truth), daemon=True).start()
        far_end.close()  # so that the host's death shows here
        port, storage = open_port(pipe.recv()), FolderStorage(folder)
        device = WatchedDevice(camera, KernelVision(), port, storage, camera.clock, 1)

        def until_the_host_speaks():
            while not pipe.poll():
                device.step()
            return pipe.recv()

        until_the_host_speaks()
        first, underruns, load = len(device.seen), camera.underruns(), os.getloadavg()[0]
        lost, most_ms = run(device, seconds)
        seen, underruns = device.seen[first - 1 :], camera.underruns() - underruns
        work_us, load_after = device.health.work_us, os.getloadavg()[0]
        run(device, 0.5)
        pipe.send("stop")
        quaternions = until_the_host_speaks()
        camera.close()

    errors_arcsec = [
        2 * ARCSEC_PER_RAD * min(np.linalg.norm(quaternions[number] - s * truth) for s in (1, -1))
        for index, number in seen[1:]
        if number in quaternions
        for truth in [sim.attitude(order[index % len(order)])]
    ]
    print(f"{machine()}; {os.cpu_count()} cores, load from {load:.1f} to {load_after:.1f}\n")
    rows = {
        "Frames that the camera made": seen[-1][0] - seen[0][0] + underruns,
        "Tracked by the loop": len(seen) - 1,
        "Received by the host as `ok`": len(errors_arcsec),
        "Lost to our code": lost["ours"],
        "Lost while the loop queued for a core": lost["load"],
        "Lost for want of a buffer": underruns,
        "Largest error against the simulated truth, arcsec": f"{max(errors_arcsec):.1f}",
        "From frame in hand to bytes written, median, us": f"{np.median(work_us):.0f}",
        "Most processor time in one turn of the loop, ms": f"{most_ms:.1f}",
    }
    print_table([f"{seconds:g} s at {RATE_HZ} Hz", "Result"], rows.items())


if __name__ == "__main__":
    main()
