"""Project tasks; `invoke --list` shows them."""

import os
import shlex
import sys
from pathlib import Path

from invoke import Exit, task

ROOT = Path(__file__).resolve().parent


def run(c, *words, folder=ROOT):
    command = f"cd {shlex.quote(str(folder))} && {shlex.join(map(str, words))}"
    c.run(command, pty=sys.stdout.isatty(), in_stream=None if sys.stdin.isatty() else False)


def python(c, *words):
    run(c, sys.executable, *words)


def airtruth(c, command, *paths, **options):
    """Runs where the user is, so that relative paths hold. Unset options are left out."""
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    words = [command, *flags, "--", *filter(None, paths)]
    run(c, sys.executable, "-P", "-m", "airtruth", *words, folder=Path.cwd())


@task
def build(c):
    """Compile the kernel in place, from scratch."""
    python(c, "setup.py", "--quiet", "build_ext", "--inplace")


@task(build)
def demo(c):
    """Track a simulated platform."""
    run(c, Path(sys.executable).with_name("airtruth"), "demo")


@task(build, help={"keyword": "Run only the tests whose names match, as pytest -k does."})
def test(c, keyword=""):
    """Run the tests on every core."""
    python(c, "-m", "pytest", "-n", "auto", "--dist", "worksteal", "-k", keyword)


@task
def lint(c):
    """Check style, types and C warnings."""
    python(c, "-m", "ruff", "check")
    python(c, "-m", "ruff", "format", "--check")
    python(c, "-m", "mypy", "--strict")
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = ["-std=c11", "-O2", "@ckernels/warnings.txt", "-Ickernels/include", "-Ickernels/src"]
    for source in sorted(ROOT.glob("ckernels/src/**/*.c")):
        run(c, *compiler, *flags, "-S", source, "-o", os.devnull)


@task(build, help={"name": "One script of bench/, without .py; all of them by default."})
def bench(c, name=""):
    """Run the benchmarks."""
    scripts = {path.stem: path for path in sorted(ROOT.glob("bench/[!_]*.py"))}
    if name and name not in scripts:
        raise Exit(f"There is no benchmark {name!r}. Choose from: {', '.join(scripts)}.")
    for script in [scripts[name]] if name else scripts.values():
        python(c, script)


@task(
    auto_shortflags=False,
    help={
        "host": "USER@HOST, as for ssh. Its host key must be known.",
        "camera": "picamera2 (at first), aravis, sim or replay:STACK.npy.",
        "port": "The Pi's serial port; at first /dev/ttyAMA0.",
        "size": "WIDTHxHEIGHT in pixels.",
        "dry_run": "Say what would change, and change nothing.",
        "service": "Install and start the systemd unit and the udev rule (the default).",
        "settle_s": "How long the new service must keep running; 8 by default.",
        "ssh_config": "A file to use in place of ~/.ssh/config.",
    },
)
def deploy(
    c,
    host,
    camera=None,
    port=None,
    baud=None,
    exposure_us=None,
    gain_db=None,
    rate_hz=None,
    size=None,
    bits=None,
    dry_run=False,
    service=True,
    settle_s=8.0,
    ssh_port=0,
    ssh_config=None,
    sweeps=None,
):
    """Install the device side on a Pi. An option left out stays as last deployed."""
    from airtruth.deploy.command import deploy
    from airtruth.deploy.ssh import Ssh
    from airtruth_models.errors import AirtruthError

    options = {"camera": camera, "port": port, "baud": baud, "size": size, "bits": bits}
    options |= {"exposure_us": exposure_us, "gain_db": gain_db, "rate_hz": rate_hz}
    options["sweeps"] = sweeps
    try:
        ssh = Ssh(host, ssh_port or None, ssh_config)
        deploy(ROOT, ssh, options, dry_run=dry_run, service=service, settle_s=settle_s)
    except AirtruthError as error:
        raise Exit(str(error)) from None


@task(help={"frames": "Recorded frames or spots. Without them, give --port and wave the platform."})
def calibrate(c, rig, output, frames=None, port=None, baud=None, method=None):
    """Run `airtruth calibrate`."""
    airtruth(c, "calibrate", rig, frames, output=output, port=port, baud=baud, method=method)


@task(help={"rig": "A rig, or Lighthouse or LiDAR parameters."})
def flash(c, rig, port, baud=None):
    """Run `airtruth flash`."""
    airtruth(c, "flash", rig, port=port, baud=baud)
