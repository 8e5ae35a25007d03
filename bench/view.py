"""Whether the page keeps up at 55 Hz, and whether a browser delays the recording.

A device replays simulated spots to a pseudo-terminal. The table goes to a pipe, and a row's delay
is from mid-exposure until it is read there. The peer is `airtruth stream`. Needs Chromium.

    python bench/view.py [SECONDS]
"""

import socket
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from _common import machine, print_table
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth_device.simulation import platform_motion, spot_set

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import chromium, until, viewing
from support.command import run, start
from support.device import cpython_device

RATE_HZ = 55
STALLED_CLIENTS = 8
COUNTS = "return import('./page.js').then((page) => ({...page.counts, at: performance.now()}))"


def write_spots(path, rig, seconds=60):
    rng, model = np.random.default_rng(0), rig.model()
    attitudes = platform_motion(np.arange(seconds * RATE_HZ) / RATE_HZ, rig.max_tilt_deg)
    frames = (spot_set(model, q, rng, noise_px=0.01).xy_px for q in attitudes)
    rows = (f"{k},{x:.4f},{y:.4f}\n" for k, xy_px in enumerate(frames) for x, y in xy_px)
    path.write_text("frame,x_px,y_px\n" + "".join(rows))


@contextmanager
def timed_rows(process):
    """Yields a list that grows by (status, delay in ms) with every row."""
    rows = []

    def read():
        names = process.stdout.readline().strip().split(",")
        status, unix = names.index("status"), names.index("unix_time_s")
        for line in process.stdout:
            cells = line.split(",")
            rows.append((cells[status], 1e3 * (time.time() - float(cells[unix]))))

    reader = threading.Thread(target=read)
    reader.start()
    try:
        until(lambda: len(rows) > RATE_HZ)
        yield rows
    finally:
        process.kill()
        reader.join()


def measure(rows, wait):
    first = len(rows)
    wait()
    delays_ms = [delay for status, delay in rows[first:] if status != "lost"]
    return len(rows[first:]), len(rows[first:]) - len(delays_ms), np.percentile(delays_ms, [50, 99])


def stall(url, stack):
    """Clients that ask for much and read nothing."""
    for _ in range(STALLED_CLIENTS):
        client = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
        client.sendall(b"GET /update HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)


def main(seconds):
    results, rig = {}, reference_rig()

    def pause():
        time.sleep(seconds)

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        save_rig(rig, folder / "rig.toml")
        write_spots(folder / "spots.csv", rig)
        camera = f"replay:{folder / 'spots.csv'}"
        port = stack.enter_context(cpython_device(folder, "--camera", camera)).port
        run("flash", folder / "rig.toml", "--port", port)
        with start("stream", "--port", port) as stream, timed_rows(stream) as rows:
            results["`stream`"] = measure(rows, pause)

        view = stack.enter_context(viewing("--port", port, "-o", "-"))
        rows = stack.enter_context(timed_rows(view))
        results["`view`, no browser"] = measure(rows, pause)
        with chromium() as browser:
            browser.get(view.url)
            time.sleep(2)
            before = browser.execute_script(COUNTS)
            results["`view`, Chromium"] = measure(rows, pause)
            after = browser.execute_script(COUNTS)
            busy = f"for (const end = Date.now() + {1e3 * seconds}; Date.now() < end; );"
            browser.set_script_timeout(2 * seconds)
            results["`view`, Chromium hung"] = measure(rows, lambda: browser.execute_script(busy))
        stall(view.url, stack)
        results[f"`view`, {STALLED_CLIENTS} clients that never read"] = measure(rows, pause)

    print(f"Simulated spots at {RATE_HZ} Hz, {seconds:g} s each; {machine()}\n")
    peer_ms = results["`stream`"][2][0]
    print_table(
        ["Recorder", "Rows", "Lost", "Median delay, ms", "99th percentile, ms", "Ratio of medians"],
        [
            [name, count, lost, f"{median:.1f}", f"{tail:.1f}", f"{median / peer_ms:.2f}"]
            for name, (count, lost, (median, tail)) in results.items()
        ],
    )
    taken, drawn = (
        1e3 * (after[key] - before[key]) / (after["at"] - before["at"]) for key in ("rows", "draws")
    )
    print(f"The page took in {taken:.1f} frames a second, and drew {drawn:.1f}.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 15.0)
