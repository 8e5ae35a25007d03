"""The systemd unit and the udev rule: the only parts of a deploy that need root."""

import grp
import os
import pwd
import shutil
import sys
import time
from pathlib import Path

from .shell import DeployError, read, run

NAME = "airtruth.service"
_GROUPS = ("dialout", "video", "render", "plugdev")
_RULE = """\
# Lets the airtruth service open FLIR's USB3 Vision cameras.
SUBSYSTEM=="usb", ATTRS{idVendor}=="1e10", GROUP="video", MODE="0660"
"""
# The kernel's default of 16 MB for USB transfers holds too few frames.
_USB_MEMORY = (
    'ExecStartPre=-+/bin/sh -c "echo 1000 > /sys/module/usbcore/parameters/usbfs_memory_mb"'
)
_REPLACE = 'umask 022; mkdir -p "${1%/*}" && cat > "$1.new" && sync "$1.new" && mv "$1.new" "$1"'
_POLL_S = 0.25
# Longer than a Pi takes to load and open its camera, and short enough that a hang, the restart and
# that loading together cost under 20 s.
_WATCHDOG_S = 12
# With this status a sound device ends, to try its failing camera in a new process.
_RESTART_STATUS = "75"


def _quoted(word: str) -> str:
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("%", "%%"), ("$", "$$")):
        word = word.replace(special, escaped)
    return f'"{word}"'


def unit_text(command: list[str], camera: str) -> str:
    # systemd treats the program's path unlike the arguments, and refuses these in it.
    if set(command[0]) & set("\\\"'$") or not command[0].isprintable():
        raise DeployError(f"systemd cannot run {command[0]}. Use an account with a plainer home.")
    groups = {group.gr_name for group in grp.getgrall()}
    lines = [
        "# Written by `invoke deploy`, which overwrites any change.",
        "[Unit]",
        "Description=airtruth optical ground truth",
        "StartLimitIntervalSec=0",
        "",
        "[Service]",
        f"User={pwd.getpwuid(os.getuid()).pw_name}",
        f"SupplementaryGroups={' '.join(name for name in _GROUPS if name in groups)}",
        *[_USB_MEMORY] * camera.lower().startswith("aravis"),
        f"ExecStart={' '.join(map(_quoted, command))}",
        "Restart=always",
        "RestartSec=1",
        f"WatchdogSec={_WATCHDOG_S}",
        "NotifyAccess=main",
        "LimitCORE=0",
        "TimeoutStopSec=10",
        "Nice=-10",
        "Environment=PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1",
        "",
        "[Install]",
        "WantedBy=multi-user.target",
    ]
    return "\n".join(lines) + "\n"


class Service:
    """Notes how things stand when made, so that `restore` can go back there."""

    def __init__(self, unit: str) -> None:
        # Like make's DESTDIR: it moves the two files, for tests.
        etc = Path(os.environ.get("AIRTRUTH_SYSTEM_ROOT", "/"), "etc")
        self._unit = etc / "systemd/system" / NAME
        self._rule = etc / "udev/rules.d/70-airtruth.rules"
        wanted = {self._unit: unit, self._rule: _RULE}
        self._before = {path: read(path) for path in wanted}
        self.changes = {path: text for path, text in wanted.items() if text != self._before[path]}
        self._sudo = [] if os.getuid() == 0 else ["sudo"] if sys.stdin.isatty() else ["sudo", "-n"]
        before = self._state()
        self._was_running = before.get("ActiveState") in ("active", "activating")
        self._was_enabled = before.get("UnitFileState") == "enabled"
        self.is_settled = (
            before.get("ActiveState") == "active" and self._was_enabled and not self.changes
        )

    def check(self) -> None:
        if not shutil.which("systemctl") or not self._state():
            raise DeployError("systemd is not running there. Give --no-service to do without.")

    def check_root(self) -> None:
        failure = "sudo refused. Deploy from a terminal, where it can ask, or give --no-service."
        run(*self._sudo, "true", failure=failure)

    def start(self, settle_s: float) -> None:
        for path, text in self.changes.items():
            self._put(path, text)
        self._reload()
        self._root("systemctl", "enable", NAME)
        self._root("systemctl", "restart", NAME)
        # A restart counts as done once the process exists, so only time shows that it lasts.
        first, end_s = self._state(), time.monotonic() + settle_s
        while time.monotonic() < end_s:
            time.sleep(_POLL_S)
            now = self._state()
            if now.get("ExecMainStatus") == _RESTART_STATUS:
                break
            if now.get("ActiveState") != "active" or now.get("MainPID") != first.get("MainPID"):
                log = run(*self._sudo, "journalctl", "-u", NAME, "-n20", "-ocat", failure=None)
                raise DeployError(f"{log.stdout.strip()}\nThe service did not keep running.")
        run("sync", "-f", self._unit, failure=None)  # `enable` made a link, which must last too

    def restore(self) -> None:
        if not self._was_enabled:
            run(*self._sudo, "systemctl", "disable", NAME, failure=None)
        run(*self._sudo, "systemctl", "stop", NAME, failure=None)
        for path in self.changes:
            if read(path) != self._before[path]:
                self._put(path, self._before[path])
        self._root("systemctl", "daemon-reload")
        if self._was_running:
            self._root("systemctl", "restart", NAME)

    def _put(self, path: Path, text: str | None) -> None:
        if text is None:
            self._root("rm", "-f", str(path))
        else:
            failure = f"{path} cannot be written."
            run(*self._sudo, "sh", "-c", _REPLACE, "sh", path, given=text, failure=failure)

    def _reload(self) -> None:
        self._root("systemctl", "daemon-reload")
        if self._rule in self.changes:
            self._root("udevadm", "control", "--reload")
            self._root("udevadm", "trigger", "--subsystem-match=usb", "--attr-match=idVendor=1e10")

    def _root(self, *words: str) -> None:
        run(*self._sudo, *words, failure=f"`{' '.join(words)}` failed.")

    def _state(self) -> dict[str, str]:
        asked = "--property=ActiveState,MainPID,ExecMainStatus,UnitFileState"
        done = run("systemctl", "show", asked, NAME, failure=None)
        lines = [] if done.returncode else done.stdout.splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line)
