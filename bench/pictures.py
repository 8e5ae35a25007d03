"""How fast images reach the page and `snapshot`, and whether they cost attitudes.

A device replays simulated LEDs at 55 Hz over a real picture, which gives the frames its texture. It
is reached through a loopback sshd, or through a model of a UART. The peer of each row is the same
page with its image switched off, in turns. Needs Chromium and sshd.

    python bench/pictures.py [SECONDS [IMAGE]]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL import Image

from _common import machine, print_table
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth_device.simulation import Imaging, Renderer, platform_motion

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import chromium, viewing
from support.command import PROGRAM, run
from support.device import cpython_device
from support.sshd import running_pi
from support.uart import Uart
from view import COUNTS, measure, timed_rows

TEXTURE = Path(__file__).parents[2] / "shared/data/stars/openstartracker_img2.png"
TURNS = 3


def write_frames(path, rig, image, count=16):
    """The picture is tiled, and dimmed only as far as the LEDs need to stay the brightest."""
    with Image.open(image) as opened:
        texture = np.asarray(opened.convert("L"))
    renderer = Renderer(rig.camera, Imaging())
    room = np.pad(texture, [(0, side) for side in renderer.shape], "symmetric")
    room = np.minimum(room[: renderer.shape[0], : renderer.shape[1]], 50)
    there_and_back = np.abs(np.arange(count) - count / 2) / 55
    attitudes = platform_motion(there_and_back, rig.max_tilt_deg)
    frames = [renderer.platform(rig.model(), q) + room.astype(np.uint16) for q in attitudes]
    np.save(path, np.minimum(frames, 255).astype(np.uint8))


def page_row(browser, port, seconds):
    """Images a second, then with and without them: rows, those lost, and the worst usual delay."""
    images, runs = [], {True: [], False: []}
    with viewing("--port", port, "-o", "-") as view, timed_rows(view) as rows:
        browser.get(view.url)
        for is_on in [True, False] * TURNS:
            browser.execute_script(
                "document.getElementById('show-picture').checked = arguments[0]", is_on
            )
            time.sleep(2)
            before = browser.execute_script(COUNTS)
            runs[is_on].append(measure(rows, lambda: time.sleep(seconds / TURNS)))
            after = browser.execute_script(COUNTS)
            if is_on:
                images.append(
                    (after["pictures"] - before["pictures"]) / (after["at"] - before["at"])
                )
        browser.get("about:blank")
    cells = [f"{1e3 * np.mean(images):.1f}"]
    for counts, lost, delays_ms in (zip(*turns, strict=True) for turns in runs.values()):
        cells += [f"{sum(lost)} of {sum(counts)}", f"{np.mean(delays_ms, axis=0)[1]:.0f}"]
    return cells


def snapshot_s(port, folder):
    """The whole command, which must also find the baud rate."""
    start_s = time.monotonic()
    command = [*PROGRAM, "snapshot", "--port", port, "-o", folder / "snapshot.png"]
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - start_s


def main(seconds, image):
    rig, table = reference_rig(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        save_rig(rig, folder / "rig.toml")
        write_frames(folder / "frames.npy", rig, image)
        (folder / "pi").mkdir()
        pi = stack.enter_context(running_pi(folder / "pi"))
        browser = stack.enter_context(chromium())
        for baud in (921600, 115200):
            options = ("--camera", f"replay:{folder / 'frames.npy'}", "--baud", baud)
            with cpython_device(folder / str(baud), *options, cable=Uart) as device:
                run("flash", folder / "rig.toml", "--port", device.port)
                ports = {"ssh": pi.url(device.state)} if baud == 921600 else {}
                for name, port in (ports | {f"{baud} baud": device.port}).items():
                    taken_s = np.median([snapshot_s(port, folder) for _ in range(TURNS)])
                    table.append([name, f"{taken_s:.1f}", *page_row(browser, port, seconds)])
    print(f"Simulated LEDs over {Path(image).name}, {seconds:g} s each; {machine()}\n")
    header = ["Link", "`snapshot`, s", "Images a second", "Lost", "99 % delay, ms"]
    print_table([*header, "Lost, no images", "Delay, no images"], table)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 30.0, sys.argv[2] if sys.argv[2:] else TEXTURE)
