"""`invoke deploy`, as a user runs it, against a real sshd."""

import io
import shutil
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from airtruth.deploy.bundle import device_files
from airtruth.deploy.command import deploy
from airtruth.deploy.remote.service import Service, unit_text
from airtruth.deploy.remote.shell import DeployError
from airtruth.deploy.ssh import Ssh
from airtruth.link import Link
from airtruth_device.core import exposure
from airtruth_device.service import RESTART_STATUS
from airtruth_models.errors import AirtruthError
from support.needs import ROOT, need_tool
from support.sshd import running_pi

UNIT, RULE = "etc/systemd/system/airtruth.service", "etc/udev/rules.d/70-airtruth.rules"
AWKWARD = """a b;'c' "d" $HOME `e` $(f) %h \\n"""


class Lab:
    """A Pi, and a checkout that a test may change."""

    def __init__(self, pi, capfd):
        self.pi, self.checkout, self._capfd = pi, pi.folder / "checkout", capfd
        self.installed = pi.home / "airtruth-device"
        for folder in ("ckernels", "device", "shared_models"):
            shutil.copytree(ROOT / folder, self.checkout / folder)
        for file in ("tasks.py", "pyproject.toml"):
            shutil.copy(ROOT / file, self.checkout)

    def invoke(self, *options, fails=False):
        words = ["deploy", "--host", self.pi.host, "--ssh-config", self.pi.ssh_config, *options]
        done = subprocess.run(
            [sys.executable, "-m", "invoke", *words, "--settle-s", "0.3"],
            cwd=self.checkout,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == fails, done.stderr
        assert not list(self.pi.tmp.iterdir())
        return done.stderr

    def deploy(self, fails=False, **options):
        """What `invoke` calls, which saves starting it."""
        ssh, refusal = Ssh(self.pi.host, config=self.pi.ssh_config), ""
        try:
            deploy(self.checkout, ssh, options, settle_s=0.3)
        except AirtruthError as error:
            refusal = str(error)
        said = self._capfd.readouterr().err + refusal
        assert bool(refusal) == fails, said
        assert not list(self.pi.tmp.iterdir())
        return said

    def state(self):
        """What a failed deploy must leave as it was."""
        files = [self.pi.root / name for name in (UNIT, RULE, "enabled")]
        files += [self.installed / "options.json", *self.installed.glob("state/mine")]
        return {
            "files": {path: path.read_text() for path in files if path.exists()},
            "current": (self.installed / "current").resolve(),
            "releases": sorted(self.installed.glob("releases/*")),
            "running": self.pid() != 0,
        }

    def pid(self):
        return int(self.pi.run("systemctl", "show").split("MainPID=")[1].split()[0])

    def arguments(self):
        return Path(f"/proc/{self.pid()}/cmdline").read_text().split("\0")


@pytest.fixture
def lab(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO())  # no terminal, even under `pytest -s`
    with running_pi(tmp_path) as pi:
        yield Lab(pi, capfd)


def test_a_pis_life(lab):
    """One story, since each version costs a compilation."""
    pi, port = lab.pi, str(lab.pi.folder / AWKWARD)
    first = ("--camera", "sim", "--port", port, "--rate-hz", "1")
    bare = lab.state()
    said = lab.invoke(*first, "--dry-run")
    assert "Would build" in said and "1e10" in said
    assert lab.state() == bare and not lab.installed.exists() and not list(pi.root.iterdir())

    assert f"NumPy {np.__version__}" in lab.invoke(*first)
    assert f"--port={port}" in lab.arguments()
    assert (pi.root / "enabled").exists() and "--reload" in (pi.root / "udevadm").read_text()
    assert not list(lab.installed.glob("current/venv/lib/*/site-packages/numpy*"))
    code = (
        "import picamera2, airtruth_kernels._native as n, airtruth_device.service as s; "
        "print(n.__file__, s._release())"
    )
    found = pi.run(lab.installed / "current/venv/bin/python", "-c", code)
    assert found.startswith(str(lab.installed)) and "+" in found.split()[-1]
    (lab.installed / "state/mine").write_text("flashed")

    good, pid = lab.state(), lab.pid()
    assert "was already in place" in lab.deploy()
    assert (lab.state(), lab.pid()) == (good, pid)

    # A bad port fails the service, and a missing recording fails the self-test.
    said = lab.invoke("--port", "nosuch://", fails=True)
    assert "nosuch" in said and "Switched back" in said
    assert lab.state() == good and f"--port={port}" in lab.arguments()
    pid = lab.pid()
    assert "absent.npy" in lab.deploy(camera=f"replay:{pi.folder}/absent.npy", fails=True)
    assert (lab.state(), lab.pid()) == (good, pid)

    broken = lab.checkout / "ckernels/src/a.c"
    broken.write_text("#error not today\n")
    assert "not today" in lab.deploy(fails=True)
    assert (lab.state(), lab.pid()) == (good, pid)
    broken.unlink()

    main = lab.checkout / "device/airtruth_device/__main__.py"
    sound = main.read_text()
    main.write_text("if __name__ == '__main__':\n    raise SystemExit('no start')\n")
    assert "no start" in lab.deploy(fails=True)
    assert lab.state() == good

    main.write_text(sound + "# the next version\n")
    with Link(pi.url(), timeout_s=30) as link:
        assert link.set_exposure(15.0)["exposure_us"] == 15.0
    assert "Forgetting" in lab.invoke("--exposure-us", "20", "--rate-hz", "default")
    assert not (lab.installed / "state" / exposure.NAME).exists()
    assert (lab.installed / "previous").resolve() == good["current"] != lab.state()["current"]
    arguments = lab.arguments()
    assert {"--exposure-us=20", "--camera=sim"} < set(arguments) and "--rate-hz=1" not in arguments
    main.write_text(sound)
    assert "Compiling" not in lab.deploy(rate_hz="1")
    assert lab.state()["current"] == good["current"] and len(lab.state()["releases"]) == 2
    assert (lab.installed / "state/mine").read_text() == "flashed"


def test_a_first_deploy_that_fails_leaves_no_service(lab):
    bare = lab.state()
    assert "Removed" in lab.deploy(camera="sim", port="nosuch://", fails=True)
    assert lab.state() == bare


def test_a_lost_connection_does_not_stop_the_pi(lab):
    """The client is killed in the middle of the switch."""
    pi, client_pid = lab.pi, lab.pi.folder / "client.pid"
    pi.script("udevadm", f'[ "$1" = trigger ] || kill -9 $(cat {client_pid})')
    wrapper = pi.folder / "client/ssh"
    wrapper.parent.mkdir()
    wrapper.write_text(f'#!/bin/sh\necho $$ > {client_pid}\nexec {need_tool("ssh")} "$@"\n')
    wrapper.chmod(0o755)
    options = {"camera": "sim", "port": str(pi.folder / "tty"), "rate_hz": "1"}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(AirtruthError, match="was lost"):
        patch.setenv("PATH", str(wrapper.parent), prepend=":")
        deploy(ROOT, Ssh(pi.host, config=pi.ssh_config), options, settle_s=0.3)
    for _ in range(600):
        if list(pi.tmp.iterdir()):
            time.sleep(0.05)
    assert lab.pid() and (lab.installed / "options.json").exists()


@pytest.mark.parametrize(("key", "words"), [(None, "is unknown"), ("user_key", "has changed")])
def test_host_keys_are_checked(lab, key, words):
    lab.pi.trust(key)
    assert f"Its host key {words}" in lab.deploy(fails=True)
    assert not lab.installed.exists()


@pytest.mark.parametrize(("tool", "words"), [("cc", "apt install"), ("systemctl", "--no-service")])
def test_a_missing_tool_is_named_before_anything_is_built(lab, tool, words):
    (lab.pi.bin / tool).rename(lab.pi.bin / "away")
    try:
        assert words in lab.deploy(fails=True)
    finally:
        (lab.pi.bin / "away").rename(lab.pi.bin / tool)
    assert not lab.state()["releases"]


@pytest.mark.parametrize("status", [RESTART_STATUS, 1])
def test_a_restart_for_a_missing_camera_does_not_fail_a_deploy(tmp_path, monkeypatch, status):
    state = f"ActiveState=activating\nMainPID=0\nExecMainStatus={status}"
    monkeypatch.setenv("AIRTRUTH_SYSTEM_ROOT", str(tmp_path))
    done = subprocess.CompletedProcess([], 0, state)
    monkeypatch.setattr("airtruth.deploy.remote.service.run", lambda *_, **__: done)
    with nullcontext() if status == RESTART_STATUS else pytest.raises(DeployError, match="keep"):
        Service("").start(settle_s=0.1)


def test_only_the_device_sides_source_travels():
    files = device_files(ROOT)
    tops = {name.split("/")[0] for name in files}
    assert tops == {"airtruth_device", "airtruth_kernels", "airtruth_models", "ckernels"}
    assert {Path(name).suffix for name in files} == {".py", ".c", ".h"}


@pytest.mark.parametrize("host", ["", "-v", "pi@-v", "pi@a b", "a;b", "pi@pi:22", "pi\n"])
def test_a_host_is_only_a_host(host):
    with pytest.raises(AirtruthError, match="--host"):
        Ssh(host)


@pytest.mark.parametrize(
    "options",
    [{"port": "a\nb"}, {"camera": "usb"}, {"baud": "0"}, {"size": "big"}, {"gain_db": "nan"}],
)
def test_bad_options_are_refused_before_connecting(options):
    with pytest.raises(AirtruthError, match=next(iter(options))):
        deploy(ROOT, None, options)


def test_systemd_accepts_the_unit(tmp_path):
    """It only reads the file."""
    if not (analyze := shutil.which("systemd-analyze")):
        pytest.skip("systemd is not installed")
    unit = tmp_path / UNIT
    unit.parent.mkdir(parents=True)
    unit.write_text(unit_text([need_tool("true"), f"--port={AWKWARD}"], "aravis"))
    assert "usbfs_memory_mb" in unit.read_text()
    for path in (need_tool("true"), "/bin/sh"):
        (tmp_path / path[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, tmp_path / path[1:])
    words = [analyze, "verify", "--man=no", "--generators=no", "--recursive-errors=no"]
    done = subprocess.run([*words, f"--root={tmp_path}", unit.name], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
