"""What the benchmarks share: a fair environment, cold caches, timing in turns, and tables."""

import gc
import os
import platform
import sys
import time
from pathlib import Path

import numpy as np

# One thread; an allocator that keeps its buffers, without which OpenCV is several times slower;
# and ordinary pages, as a camera's buffers have.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
    "NUMPY_MADVISE_HUGEPAGE": "0",
}
# Well above a last-level cache.
EVICTION_BYTES = 256 << 20


def use_fair_environment():
    """Starts the script again if need be, since these settings are read only at start-up."""
    if any(os.environ.get(name) != value for name, value in ENVIRONMENT.items()):
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | ENVIRONMENT)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"{' '.join([*names[:1], platform.machine()])}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def time_in_turns(contenders, count, rounds, turn):
    """Times each contender on items 0 to count - 1, `rounds` times over.

    A contender is a function of the item's index that does any untimed preparation and returns
    (function, argument). Contenders alternate every `turn` items, so that all meet the same load.
    Each is far from the others in the sequence, and a round starts with the caches swept, so none
    finds an item that another has just fetched.

    Returns two dictionaries by name: microseconds (rounds, count), and the last round's results.
    """
    sweep = np.ones(EVICTION_BYTES // 8)
    times_us = {name: np.empty((rounds, count)) for name in contenders}
    results = {name: [None] * count for name in contenders}
    gc.disable()
    for round_ in range(-1, rounds):  # round -1 warms up; the last round overwrites its row
        for first in range(0, count, turn):
            for place, (name, prepare) in enumerate(contenders.items()):
                if first == 0:
                    sweep += 1
                for step in range(first, min(first + turn, count)):
                    index = (step + place * count // len(contenders)) % count
                    function, argument = prepare(index)
                    start_ns = time.perf_counter_ns()
                    result = function(argument)
                    times_us[name][round_, index] = (time.perf_counter_ns() - start_ns) / 1e3
                    results[name][index] = result
    gc.enable()
    return times_us, results


def print_table(header, rows):
    """As Markdown, ready for the manual."""
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
