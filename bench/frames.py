"""How fast a folder of PNG frames is tracked on one core and on two."""

import os
import tempfile
import time
from pathlib import Path

from PIL import Image

import airtruth
from _common import machine, print_table, use_fair_environment
from airtruth.attitude.rig.examples import reference_rig
from airtruth_device.simulation import Imaging, Renderer, platform_motion

FRAMES, ROUNDS = 120, 5


def main():
    rig, cores = reference_rig(), sorted(os.sched_getaffinity(0))
    model = rig.model()
    renderer = Renderer(model.camera, Imaging(), seed=1)
    best_s = {}
    with tempfile.TemporaryDirectory() as folder:
        for n in range(FRAMES):
            frame = renderer.platform(model, platform_motion(n / 55, model.max_tilt_deg))
            Image.fromarray(frame).save(Path(folder, f"{n}.png"), compress_level=1)
        for count in (1, 2) * ROUNDS:
            os.sched_setaffinity(0, cores[:count])
            start_s = time.perf_counter()
            assert (airtruth.track(rig, folder)["status"] == "ok").all()
            best_s[count] = min(best_s.get(count, 1e9), time.perf_counter() - start_s)
    print(machine())
    rows = [[n, f"{FRAMES / s:.0f}", f"{best_s[1] / s:.2f}"] for n, s in best_s.items()]
    print_table(["Cores", "Frames a second", "Times one core"], rows)


if __name__ == "__main__":
    use_fair_environment()
    main()
