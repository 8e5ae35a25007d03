"""Runs the manual's own examples."""

import os
import re
import shlex
import socket
import time

import numpy as np
import pytest

from support.command import run, start
from support.lighthouse import room, simulate, write_config
from support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language, port):
    text = (ROOT / "docs" / page).read_text("utf-8").replace(":5000", f":{port}")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def wait_for(port):
    end_s = time.monotonic() + 60
    while time.monotonic() < end_s:
        with socket.socket() as probe:
            if not probe.connect_ex(("127.0.0.1", port)):
                return
        time.sleep(0.1)


def test_the_walkthrough_and_then_the_python_page(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    said = {}
    for line in "".join(blocks("walkthrough.md", "sh", port)).splitlines():
        program, *words = shlex.split(line)
        if program == "cd":
            os.chdir(*words)
        elif words[-1] == "&":
            device = start(*words[:-1], stdout=None, stderr=None)
            request.addfinalizer(device.wait)
            request.addfinalizer(device.kill)
            wait_for(port)
        else:
            said[words[0]] = outcome = run(*words)
            assert outcome.status == 0, f"{line}\n{outcome.err}"
    offset_um = re.findall(r"Centre of mass, .\s+(\S+)", said["balance"].out)
    assert list(map(float, offset_um)) == pytest.approx([40, -25, -400], abs=0.5)
    assert int(re.search(r"(\d+) ok", said["stream"].err)[1]) > 50

    stations = room([0, 1])
    simulate(stations).write(tmp_path / "demo/samples/log00")
    write_config(tmp_path / "demo/samples/old.yaml", stations, poses=False)
    metres = np.linalg.norm(np.subtract(*(s.origin_m for s in stations.stations.values())))
    assert run("lidar", "simulate", "--points", 12000).status == 0
    names = {}
    for code in blocks("python.md", "python", port):
        exec(code.replace("4.15", str(metres)), names)
    assert names["offset_m"] == pytest.approx([40e-6, -25e-6, -400e-6], abs=5e-7)
    assert names["reading"].status in ("ok", "lost") and names["fix"].status == "dark"
    assert (names["poses"]["status"] == "ok").mean() > 0.9 and len(names["x_m"]) > 10000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
