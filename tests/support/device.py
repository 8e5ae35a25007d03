"""Real device processes, each at the far end of a cable made of two ptys.

    with cpython_device(tmp_path, "--camera", "sim") as device:
        run("flash", rig_path, "--port", device.port)

    with micropython_device(tmp_path) as device, Link(device.port) as link: ...

Both return once the device answers. This module imports nothing of the host.
"""

import contextlib
import json
import os
import random
import select
import subprocess
import sys
import termios
import threading
import time
import tty
from pathlib import Path

from airtruth_models.protocol import framing, messages

from .micropython import micropython_process


class Damage:
    """Flips, drops or inserts one byte in `one_in`, on average."""

    def __init__(self, one_in, kinds=("flip", "drop", "insert"), seed=0):
        self._random, self._one_in, self._kinds = random.Random(seed), one_in, kinds
        self._left = self._gap()
        self.count = 0

    def __call__(self, data):
        out = bytearray()
        while self._left < len(data):
            kind, byte = self._random.choice(self._kinds), data[self._left]
            other = byte ^ self._random.randrange(1, 256)
            out += data[: self._left]
            out += bytes({"flip": [other], "drop": [], "insert": [other, byte]}[kind])
            data, self._left = data[self._left + 1 :], self._gap()
            self.count += 1
        self._left -= len(data)
        return bytes(out + data)

    def _gap(self):
        return int(self._random.expovariate(1 / self._one_in))


class Cable:
    """`to_host` and `to_device` may be set to functions that alter the bytes on their way.

    As on a pty, bytes that nobody reads wait, and then hold up the sender.
    """

    def __init__(self, folder):
        self.host_path, self.device_path = str(folder / "host-tty"), str(folder / "device-tty")
        self.to_host = self.to_device = bytes
        self.plug()

    def plug(self):
        self._ends = [os.openpty(), os.openpty()]
        for (master, slave), path in zip(
            self._ends, (self.host_path, self.device_path), strict=True
        ):
            tty.setraw(slave)
            os.set_blocking(master, False)
            os.symlink(os.ttyname(slave), path)
        self._plugged = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def unplug(self):
        """Both ports vanish, as a USB adapter's does."""
        if self._plugged:
            self._plugged = False
            self._thread.join()
            for ends, path in zip(self._ends, (self.host_path, self.device_path), strict=True):
                os.unlink(path)
                for descriptor in ends:
                    os.close(descriptor)

    def _carry(self):
        host, device = (master for master, _ in self._ends)
        other, waiting = {host: device, device: host}, {host: b"", device: b""}
        while self._plugged:
            sources = [end for end in other if not waiting[other[end]]]
            readable, writable, _ = select.select(
                sources, [e for e in other if waiting[e]], [], 0.02
            )
            for end in readable:
                alter = self.to_device if end == host else self.to_host
                with contextlib.suppress(BlockingIOError):
                    waiting[other[end]] = alter(os.read(end, 4096))
            for end in writable:
                with contextlib.suppress(BlockingIOError):
                    waiting[end] = waiting[end][os.write(end, waiting[end]) :]


class RunningDevice:
    def __init__(self, folder, launch, cable=Cable, baud=115200):
        self.folder = Path(folder)
        self.state = self.folder / "state"
        self.state.mkdir(parents=True, exist_ok=True)
        self.cable, self._baud = cable(self.folder), baud
        self.port = self.cable.host_path
        self.process = None
        self._launch = launch

    def start(self):
        with open(self.folder / "device.log", "ab") as log:
            self.process = self._launch(self, log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def log(self):
        return (self.folder / "device.log").read_text()

    def wait_until_ready(self, timeout_s=60):
        """Uses the host's port, so no host may have it open."""
        port, decoder = os.open(self.port, os.O_RDWR | os.O_NOCTTY), framing.Decoder()
        session, end_s, heard = random.SystemRandom().getrandbits(32), time.time() + timeout_s, b""
        try:
            settings = termios.tcgetattr(port)
            settings[4:6] = [getattr(termios, f"B{self._baud}")] * 2
            termios.tcsetattr(port, termios.TCSANOW, settings)
            while self.process.poll() is None and time.time() < end_s:
                os.write(port, framing.encode(messages.PING, session, 0))
                data = os.read(port, 65536) if select.select([port], [], [], 0.2)[0] else b""
                heard = (heard + data)[-2000:]
                if any(packet.session == session for packet in decoder.feed(data)):
                    return
        finally:
            os.close(port)
        # MicroPython prints its tracebacks to the port.
        raise AssertionError(f"the device does not answer: {self.log()} {heard}")

    def __enter__(self):
        try:
            self.start()
            self.wait_until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self.cable.unplug()


def cpython_device(folder, *options, program=("airtruth", "device"), cable=Cable, start=None):
    """`airtruth device`, or with program=["airtruth_device"] the Pi's entry point.

    `start` stands in for `subprocess.Popen`.
    """

    def launch(device, log):
        places = ["--port", device.cable.device_path, "--state", device.state]
        command = [sys.executable, "-m", *program, *places, *options]
        return (start or subprocess.Popen)(list(map(str, command)), stdout=log, stderr=log)

    baud = options[options.index("--baud") + 1] if "--baud" in options else 115200
    return RunningDevice(folder, launch, cable, baud)


def micropython_device(folder, spots=None, rate_hz=55):
    """`spots` is a list of frames, each a list of [x, y]; without them there is no camera."""

    def launch(device, log):
        arguments = ["-m", "airtruth_device.micro.main", device.state]
        if spots is not None:
            (device.folder / "spots.json").write_text(json.dumps(spots))
            arguments += [device.folder / "spots.json", rate_hz]
        port = os.open(device.cable.device_path, os.O_RDWR | os.O_NOCTTY)
        try:
            return subprocess.Popen(
                **micropython_process(*arguments), stdin=port, stdout=port, stderr=log
            )
        finally:
            os.close(port)

    return RunningDevice(folder, launch)
