"""Stands in for systemd's supervision of one service, as systemd.service(5) describes it.

It reads Restart, RestartSec and WatchdogSec from a unit, and is used in place of a `Popen`.
"""

import os
import secrets
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

from airtruth.deploy.remote.service import unit_text

from .device import cpython_device


class Supervised:
    """`statuses` holds how each run ended. `scale` shortens the unit's times."""

    def __init__(self, unit, command, stderr, scale=1.0):
        settings = dict(line.split("=", 1) for line in unit.splitlines() if "=" in line)
        assert settings["Restart"] == "always"
        self._watchdog_s = float(settings["WatchdogSec"]) * scale
        self._restart_s = float(settings["RestartSec"]) * scale
        # A shortened interval is not held against the interpreter's start.
        self._start_s = float(settings["WatchdogSec"])
        self._command, self._log = list(map(str, command)), os.dup(stderr.fileno())
        self.statuses = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def poll(self):
        return None if self._thread.is_alive() else 0

    def kill(self):
        self._stopping.set()

    def wait(self):
        self._thread.join()

    def _supervise(self):
        while not self._stopping.is_set():
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
                notices.bind("\0" + (name := "notify-" + secrets.token_hex(8)))
                notices.settimeout(0.05)
                self.statuses.append(self._run(notices, "@" + name))
            self._stopping.wait(self._restart_s)
        os.close(self._log)

    def _run(self, notices, name):
        given = {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": str(round(self._watchdog_s * 1e6))}
        words = ["sh", "-c", 'ulimit -c 0; export WATCHDOG_PID=$$; exec "$@"', "sh", *self._command]
        process = subprocess.Popen(words, env=os.environ | given, stderr=self._log)
        due_s = time.monotonic() + self._start_s
        while process.poll() is None:
            try:
                if b"WATCHDOG=1" in notices.recv(4096).split(b"\n"):
                    due_s = time.monotonic() + self._watchdog_s
            except TimeoutError:
                if time.monotonic() > due_s:
                    process.send_signal(signal.SIGABRT)
            if self._stopping.is_set():
                process.kill()
        return process.returncode


def faulty_device(folder, *options, scale=1.0, **cable):
    """The device of faulty.py, supervised as its deployed unit asks."""

    def start(command, stdout, stderr):
        give_up_s = "" if scale == 1 else 10 * scale
        command[1:3] = ["-P", Path(__file__).with_name("faulty.py"), folder, give_up_s]
        return Supervised(unit_text(["python"], "sim"), command, stderr, scale)

    return cpython_device(folder, "--camera", "sim", *options, program=["-"], start=start, **cable)
