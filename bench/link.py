"""The link as a lab meets it: behind a model of a UART, over ssh, and under a watchdog.

python bench/link.py [connect] [fresh] [ssh] [recover] [--image FILE]

The UART, sshd and systemd are the tests' (tests/support). Both ends run on this computer and read
one clock, so a frame's true age is known.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import Image

from _common import machine, print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from airtruth.link import Link
from airtruth_device.simulation import Renderer, platform_motion
from support.device import cpython_device
from support.sshd import running_pi
from support.systemd import faulty_device
from support.uart import Uart

MODEL = reference_rig().model()
PI = {"program": ["airtruth_device"], "cable": Uart}
FAULT_S = 15.0


def replay(folder, image=None):
    """The reference rig's LEDs, over a photograph or over noise that does not compress."""
    renderer = Renderer(MODEL.camera, seed=1)
    swing_s = 0.02 * np.sin(2 * np.pi * np.arange(8) / 8)
    frames = np.array([renderer.platform(MODEL, platform_motion(3 + t, 30.0)) for t in swing_s])
    if image == "noise":
        blocks = np.random.default_rng(1).integers(0, 256, (384, 512), np.uint8)
        frames[:] = blocks.repeat(4, 0).repeat(4, 1)
    elif image:
        frames[:] = Image.open(image).convert("L").resize((2048, 1536))
    np.save(folder / "frames.npy", frames)
    return "--camera", f"replay:{folder / 'frames.npy'}"


def command_s(*words):
    """The median of three runs of the whole command."""
    times_s = []
    for _ in range(3):
        start_s = time.monotonic()
        subprocess.run([sys.executable, "-m", "airtruth", *map(str, words)], **_QUIET)
        times_s.append(time.monotonic() - start_s)
    return f"{np.median(times_s):.2f}"


_QUIET = {"check": True, "capture_output": True}


def connect(folder, image):
    save_rig(reference_rig(), folder / "rig.toml")
    rows = []
    with cpython_device(folder, *replay(folder), "--baud", 921600, **PI) as device:
        for words in (
            ["flash", folder / "rig.toml"],
            ["status"],
            ["stream", "--frames", 1],
            ["capture", "--frames", 1],
        ):
            rows.append([words[0], command_s(*words, "--port", device.port)])
    for scene in filter(None, ("noise", image)):
        with cpython_device(folder, *replay(folder, scene), "--baud", 921600, **PI) as device:
            seconds = command_s("snapshot", "-o", folder / "view.png", "--port", device.port)
            rows.append([f"snapshot of {Path(scene).name}", seconds])
    print_table(["At 921600 baud, not told to the host", "Seconds in all"], rows)


def fresh(folder, _):
    rows, camera = [], replay(folder)
    for rate_hz, baud in ((55, 115200), (143, 115200), (143, 921600)):
        with (
            cpython_device(folder, *camera, "--rate-hz", rate_hz, "--baud", baud, **PI) as device,
            Link(device.port, notify=lambda text: None) as link,
        ):
            link.flash_rig(MODEL)
            readings, ages_ms = link.readings(), []
            for reading in islice(readings, 20 * rate_hz):
                if reading.status == "ok":
                    error_s = -readings.subscription.clock.offset_s
                    ages_ms.append((1e3 * (reading.age_s - error_s), 1e3 * abs(error_s)))
        (median, _), (most, worst) = np.median(ages_ms, 0), np.max(ages_ms, 0)
        figures = (f"{ms:.1f}" for ms in (median, most, worst))
        rows.append([rate_hz, baud, len(ages_ms), dict(readings.lost), *figures])
    ages = ["Median age, ms", "Greatest", "Greatest error of age_s"]
    print_table(["Hz", "Baud", "Delivered", "Lost", *ages], rows)


def ssh(folder, image):
    rows = []
    with running_pi(folder / "pi") as pi:
        for scene in (None, image or "noise"):
            with cpython_device(folder, *replay(folder, scene), **PI) as device:
                url = pi.url(device.state)
                status_s = command_s("status", "--port", url)
                with Link(url, notify=lambda text: None) as link:
                    link.flash_rig(MODEL)
                    for wanted in (False, True):
                        readings, images, coming = link.readings(), -1, None
                        for _ in islice(readings, 550):
                            if wanted and (coming is None or (coming.done() and coming.result())):
                                images, coming = images + 1, link.start_snapshot(512)
                        name = Path(scene or "LEDs").name
                        rows.append([name, status_s, max(images, 0) / 10, dict(readings.lost)])
    print_table(["Over ssh", "status, s", "Images a second", "Lost of 550"], rows)


def recover(folder, _):
    rows = []
    with (
        faulty_device(folder, "--baud", 921600, cable=Uart) as device,
        Link(device.port, notify=lambda text: None) as link,
    ):
        link.flash_rig(MODEL)
        readings = link.readings(None)
        for name, lasts_s in (("hang", 1), ("hang", FAULT_S), ("busy", 3), ("busy", FAULT_S)):
            next(reading for reading in readings if reading.status == "ok")
            (fault := folder / name).touch()
            end_s = time.monotonic() + lasts_s
            link.on_idle = lambda: time.monotonic() > end_s and fault.unlink(missing_ok=True)  # noqa: B023
            while next(readings).status != "ok" or fault.exists():
                pass
            rows.append([name, lasts_s, f"{time.monotonic() - end_s:.1f}"])
    print_table(["Fault", "Lasts, s", "From its end to an attitude, s"], rows)


def main():
    parts = {part.__name__: part for part in (connect, fresh, ssh, recover)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--image", help="A photograph for the camera to show.")
    options = parser.parse_args()
    print(machine(), end="\n\n")
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.image)


if __name__ == "__main__":
    main()
