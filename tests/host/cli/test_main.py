import os
import signal
import subprocess
import sys

import pytest

import airtruth
from airtruth.cli import COMMANDS
from support.command import run, start
from support.needs import ROOT

RIG = ROOT / "tests/host/fixtures/rig_v1.toml"
SPOTS = ROOT / "tests/host/fixtures/spots_v1.csv"


def test_the_public_names():
    names = ["AirtruthError", "Client", "Fix", "Reading", "Rig", "Tracker", "load_rig"]
    assert set(names) <= set(airtruth.__all__)
    for name in airtruth.__all__:
        public = getattr(airtruth, name)
        assert public.__name__.removeprefix("airtruth.") == name and public.__doc__
    assert not hasattr(airtruth, "nothing")


def test_starting_loads_nothing_heavy():
    code = "import sys, airtruth.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert not {"numpy", "scipy", "matplotlib", "PIL", "cffi"} & set(loaded)


def test_no_help_needs_a_heavy_library_or_the_kernel():
    code = """
import sys, click
from airtruth.cli import airtruth

def show(command):
    command.get_help(click.Context(command))
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        show(command.get_command(None, name))

show(airtruth)
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "airtruth.cli.lidar.cloud" in loaded
    assert not {"scipy", "matplotlib", "PIL", "airtruth_kernels._native"} & loaded


def test_help_and_version():
    assert all(f"\n  {name} " in run("--help").out for name in COMMANDS)
    assert run("--version").out.startswith("airtruth")
    assert run("trak").status == 2


def test_a_table_can_come_from_a_pipe():
    process = start("track", RIG, "/dev/stdin", stdin=subprocess.PIPE)
    assert process.communicate(SPOTS.read_text())[0] == run("track", RIG, SPOTS).out


def test_a_closed_pipe_is_one_line(tmp_path):
    (tmp_path / "spots.csv").write_text("frame,x_px,y_px\n50000,,\n")
    with start("track", RIG, tmp_path / "spots.csv") as process:
        assert process.stdout.readline().startswith("frame,")
        process.stdout.close()
        assert process.stderr.read() == "Stopped: the program reading the output closed it.\n"
    assert process.returncode == 141


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        process = start("track", RIG, SPOTS, stdout=full)
        assert process.communicate()[1] == "Error: No space left on device.\n"
    assert process.returncode == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_old_output(tmp_path, number):
    os.mkfifo(tmp_path / "spots")
    (tmp_path / "out.csv").write_text("old")
    process = start(
        *("track", RIG, tmp_path / "spots", "-o", tmp_path / "out.csv"),
        # A shell starts background jobs with SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    # Opening returns once the command reads the pipe, by when it has begun its output.
    with open(tmp_path / "spots", "w"):
        assert len(os.listdir(tmp_path)) == 3
        process.send_signal(number)
    assert process.communicate()[1] in ("Interrupted.\n", "Terminated.\n")
    assert process.returncode == 128 + number
    assert sorted(os.listdir(tmp_path)) == ["out.csv", "spots"]
    assert (tmp_path / "out.csv").read_text() == "old"
