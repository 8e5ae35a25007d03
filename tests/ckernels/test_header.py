"""What airtruth.h promises of limits, memory and stack."""

import functools
import re
import subprocess

from airtruth_kernels._native import ffi, lib
from airtruth_kernels.layout import dtype_of, flat_layout
from airtruth_kernels.spot_dtype import SPOT_DTYPE
from airtruth_kernels.status import STATUS_WORDS
from airtruth_models import rig
from airtruth_models.protocol.telemetry import STATUS_CODES
from support.needs import ROOT, need_tool

KERNELS = ROOT / "ckernels"


def test_what_must_work_without_the_kernel_agrees_with_it():
    limits = [name for name in vars(rig) if name.startswith("MAX_") or name == "MIN_LEDS"]
    assert len(limits) == 6
    assert all(getattr(rig, name) == getattr(lib, f"AT_{name}") for name in limits)
    assert dtype_of("at_spot") == SPOT_DTYPE
    assert all(STATUS_CODES[word] == code for code, word in STATUS_WORDS.items() if code >= 0)


def test_a_flat_layout_reads_what_cffi_wrote():
    unpack, starts = flat_layout("at_fix")
    members = {"led_mask": 1 << 63, "searched": 1, "drift_px": 0.5, "fixed_leds": 7}
    values = unpack(ffi.buffer(ffi.new("at_fix *", members)))
    assert {name: values[starts[name]] for name in members} == members


def test_objects_fit_their_stated_sizes_without_much_waste():
    for name in ("detector", "tracker", "lh_filter"):
        stated = getattr(lib, f"AT_{name.upper()}_MAX_BYTES")
        assert stated / 2 < getattr(lib, f"at_{name}_bytes")() <= stated, name


def test_the_deepest_chain_of_calls_fits_the_stated_stack(tmp_path):
    flags = ["-std=c11", "-O2", "-fcallgraph-info=su", f"-I{KERNELS}/include", f"-I{KERNELS}/src"]
    graph = ""
    for source in KERNELS.glob("src/**/*.c"):
        subprocess.run([need_tool("gcc"), *flags, "-S", source, "-o", tmp_path / "a.s"], check=True)
        graph += (tmp_path / "a.ci").read_text()
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    @functools.cache
    def depth(name):  # recursion in the kernel would recurse for ever here
        below = [depth(target) for source, target in calls if source == name]
        return int(frames.get(name, 0)) + max(below, default=0)

    assert lib.AT_STACK_MAX_BYTES / 3 < max(map(depth, frames)) <= lib.AT_STACK_MAX_BYTES
