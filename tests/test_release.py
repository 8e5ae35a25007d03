"""The released code, installed from git beside the present one, must keep working with it."""

import csv
import io
import json
import os
import subprocess
import sys

import pytest

from support.device import Cable
from support.needs import ROOT, lacking, need_tool

RELEASE = "f8aad58"
FIXTURES = ROOT / "tests/host/fixtures"
RIG, SPOTS = FIXTURES / "rig_v1.toml", FIXTURES / "spots_v1.csv"

SURFACE = """
import click, inspect, json, airtruth
from airtruth.cli import airtruth as root

def walk(path, command):
    for p in command.params:
        place = [q for q in command.params if isinstance(q, click.Argument)]
        names = [place.index(p)] if p in place else [*p.opts, *p.secondary_opts]
        for name in names:
            yield f"{path} {name} {'flag' if getattr(p, 'is_flag', False) else 'value'}"
            yield from (f"{path} {name}={choice}" for choice in getattr(p.type, "choices", ()))
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from walk(f"{path} {name}", command.get_command(None, name))

def members(path, thing):
    yield path
    if callable(thing) and not (isinstance(thing, type) and issubclass(thing, Exception)):
        for place, p in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{path}({p.name}, {'' if p.kind is p.KEYWORD_ONLY else place})"
    for name in dir(thing) if isinstance(thing, type) else ():
        if not name.startswith("_"):
            member = getattr(thing, name)
            inner = f"{path}.{name}"
            yield from members(inner, member) if inspect.isfunction(member) else [inner]

found = [m for name in airtruth.__all__ for m in members(name, getattr(airtruth, name))]
print(json.dumps([airtruth.__file__, [*found, *walk("airtruth", root)]]))
"""


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """The environment in which each version runs."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("release")
    source = folder / "airtruth.tar.gz"
    archive = [need_tool("git"), "archive", "--prefix=airtruth/", "-o", source, RELEASE]
    if subprocess.run(archive, cwd=ROOT).returncode:
        lacking(f"the history does not reach {RELEASE}")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--target", folder / "site", source], check=True)
    return {"old": os.environ | {"PYTHONPATH": str(folder / "site")}, "new": dict(os.environ)}


def python(env, *words):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)


def airtruth(env, *words):
    done = python(env, "-m", "airtruth", *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def attitudes(table):
    rows = [row for row in csv.DictReader(io.StringIO(table)) if row["status"] == "ok"]
    return [[abs(float(row[f"q{part}"])) for part in "wxyz"] for row in rows]


def keeps_its_surface(versions):
    (old_file, old), (new_file, new) = (
        json.loads(python(env, "-c", SURFACE).stdout) for env in versions.values()
    )
    assert old_file != new_file and "airtruth lidar cloud --params value" in old
    assert set(old) - set(new) == set()


def talks(host, device, folder, flasher):
    """`flasher` is None to use the store that an earlier device left."""
    expected = attitudes(airtruth(host, "track", RIG, SPOTS))
    cable = Cable(folder)
    options = ["--port", cable.device_path, "--state", folder / "state"]
    command = [sys.executable, "-m", "airtruth", "device", *options, f"--camera=replay:{SPOTS}"]
    process = subprocess.Popen(command, env=device, stderr=subprocess.DEVNULL)
    try:
        port = ["--port", cable.host_path, "--timeout", 30]
        if flasher:
            airtruth(flasher, "flash", RIG, *port)
        streamed = attitudes(airtruth(host, "stream", *port, "--frames", 20))
        assert json.loads(airtruth(host, "status", *port, "--json"))
        assert len(airtruth(host, "capture", *port, "--frames", 3).splitlines()) > 3
    finally:
        process.kill()
        process.wait()
        cable.unplug()
    assert streamed
    for wxyz in streamed:
        assert any(wxyz == pytest.approx(tracked, abs=1e-6) for tracked in expected)


# One test, so that parallel runs install the release only once.
def test_the_release_and_the_present_code_work_together(versions, tmp_path, subtests):
    old, new = versions["old"], versions["new"]
    with subtests.test("every name, argument and option still exists"):
        keeps_its_surface(versions)
    with subtests.test("a new host and an old device"):
        talks(new, old, tmp_path, flasher=new)
    with subtests.test("an old host and a new device, on the old device's store"):
        talks(old, new, tmp_path, flasher=None)
    with subtests.test("an old host flashes a new device"):
        (tmp_path / "fresh").mkdir()
        talks(old, new, tmp_path / "fresh", flasher=old)
