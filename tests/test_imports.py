"""Imports run one way: host, device, kernels, models."""

import ast
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from support.needs import ROOT

FOLDERS = {
    "airtruth": "host",
    "airtruth_device": "device",
    "airtruth_kernels": "ckernels",
    "airtruth_models": "shared_models",
}
# What each package may import besides itself and the standard library.
ALLOWED = {
    "airtruth_models": set(),
    "airtruth_kernels": {"airtruth_models", "cffi", "numpy"},
    "airtruth_device": {
        *("airtruth_kernels", "airtruth_models"),
        *("cffi", "numpy", "picamera2", "serial"),
    },
}
SENSORS = {"attitude", "lidar", "lighthouse"}
PEERS = {"cflib", "cv2", "plyfile", "sep"}


def imports(package):
    """Each (file within the package, dotted name that it imports), late imports too."""
    folder = ROOT / FOLDERS[package] / package
    for path in sorted(folder.rglob("*.py")):
        file = path.relative_to(folder)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                parent = ".".join([package, *file.parent.parts])
                module = resolve_name("." * node.level + (node.module or ""), parent)
                yield from ((file, [*module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("package", ALLOWED)
def test_lower_layers_import_only_what_the_device_has(package):
    allowed = {package, *ALLOWED[package], *sys.stdlib_module_names}
    assert [(file, name) for file, name in imports(package) if name[0] not in allowed] == []


def test_only_the_top_level_imports_a_sensor_from_outside_it():
    crossings = [
        (file, name)
        for file, name in imports("airtruth")
        if name[0] == "airtruth" and SENSORS & set(name[1:2]) and file.parts[0] != name[1]
    ]
    assert {file.parts[0] for file, _ in crossings} <= {"__init__.py", "cli", "link"}


def test_click_stays_in_cli_and_nothing_imports_cli():
    users = {
        file.parts[0]
        for file, name in imports("airtruth")
        if name[0] == "click" or name[:2] == ["airtruth", "cli"]
    }
    assert users == {"cli", "__main__.py"}


def test_no_module_imports_itself_in_a_circle():
    graph = {}
    for package in FOLDERS:
        for file, name in imports(package):
            module = ".".join([package, *file.with_suffix("").parts])
            graph.setdefault(module, set()).update({".".join(name), ".".join(name[:-1])} - {module})
    TopologicalSorter(graph).prepare()
    assert "airtruth.attitude.rig.description" in graph["airtruth.attitude.rig.file"]


def test_the_host_needs_none_of_the_peers():
    used = {(file.as_posix(), name[0]) for file, name in imports("airtruth") if name[0] in PEERS}
    # The study shows OpenCV's solvers beside ours, if it is installed.
    assert used <= {("attitude/montecarlo/peers.py", "cv2")}
