"""Accuracy of balance, level, inertia and compare on simulated logs, and their sigmas' honesty.

    python bench/dynamics.py [RUNS]

Each run draws a new motion of an 18 kg platform: 60 s at 55 Hz, 30 arcsec of noise, with gaps.
The logs come from SciPy's integrator, and go through the command line.
"""

import json
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from _common import machine
from airtruth.rotations import to_rotation

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import pendulum
from support.command import run
from support.pendulum import ARCSEC, INERTIA, OFFSET_M, observe, swing, write_log


class Scores:
    def __init__(self):
        self.errors, self.ratios, self.seconds = (defaultdict(list) for _ in range(3))

    def ask(self, *arguments):
        started = time.process_time()
        outcome = run(*arguments, "--json")
        self.last_s = time.process_time() - started
        if outcome.status:
            sys.exit(outcome.err)
        return json.loads(outcome.out)

    def add(self, name, errors, sigmas, unit):
        self.errors[name].append(np.linalg.norm(errors) / unit)
        self.ratios[name] += list(np.ravel(errors / np.asarray(sigmas)))
        self.seconds[name].append(self.last_s)

    def show(self):
        print(
            "| Case | RMS error | Worst | Error over sigma, RMS | CPU, s |\n|---|---|---|---|---|"
        )
        for name, errors in self.errors.items():
            rms, ratio = (np.sqrt(np.mean(np.square(x))) for x in (errors, self.ratios[name]))
            cpu_s = np.median(self.seconds[name])
            print(f"| {name} | {rms:.2g} | {max(errors):.2g} | {ratio:.2f} | {cpu_s:.1f} |")


def trial(scores, folder, rng):
    body = folder / "body.toml"
    body.write_text(pendulum.BODY + pendulum.SLIDER)
    lean = Rotation.from_rotvec([*rng.normal(0, 0.01, 2), 0])
    up, bearing = lean.apply([0, 0, 1]), rng.uniform(0, 2 * np.pi)

    def log(name, wheel=False, wheel_nms=0.0, **changes):
        motion = {
            "tilt": (0.2 * np.cos(bearing), 0.2 * np.sin(bearing), 0),
            "rate": (*rng.normal(0, 0.03, 2), rng.uniform(0.05, 0.15)),
            "wheel": pendulum.wheels if wheel else lambda t: wheel_nms,
        }
        path = swing(up=up, **motion | changes)
        time_s, wxyz, seen = observe(path, rng)
        names = ("hx_nms", "hy_nms", "hz_nms") if wheel else ()
        extra = dict(zip(names, pendulum.wheels(time_s).T, strict=False))
        return path, write_log(folder / name, time_s, wxyz, seen, **extra)

    def balance(name, file):
        found = scores.ask("balance", file, "--body", body)
        error_m = found["com_offset_m"] - OFFSET_M
        scores.add(f"`balance`, {name} (µm)", error_m, found["com_offset_sigma_m"], 1e-6)
        if "sag" in name and (sigma_m := found["unseen_sag_sigma_m"]):
            print(
                f"Sag was not seen: {error_m[2] * 1e6:.2g} µm off, of {sigma_m * 1e6:.2g} allowed."
            )

    path, free = log("free.csv")
    balance("swinging and turning", free)
    balance("released with no turn", log("log.csv", rate=(0, 0, 0))[1])
    balance("with drag", log("log.csv", drag=rng.uniform(0, 0.01, 3))[1])
    phases, paces = rng.uniform(0, 7, (3, 12)), rng.uniform(0.05, 2, (3, 12))
    draughts = log("log.csv", torque=lambda t: 4e-6 * np.sin(paces * t + phases).sum(axis=1))[1]
    balance("in draughts of 10 µN m", draughts)

    momentum_nms, turbine_nm = rng.normal(0, 0.01, 3), rng.normal(0, 3e-5, 3)
    balance("with a constant wheel of 0.01 N m s", log("log.csv", wheel_nms=momentum_nms)[1])
    balance("with a turbine torque of 30 µN m", log("log.csv", body_torque=turbine_nm)[1])
    balance("with 0 to 20 µm of sag", log("log.csv", sag_m=rng.uniform(0, 20e-6, 3))[1])

    slow = pendulum.wandering(rng, 3300, 1 / 55, 0.4) * 30 * ARCSEC
    rows = observe(lambda t: Rotation.from_rotvec(slow) * path(t), rng)
    balance("30 arcsec more that lasts 0.4 s", write_log(folder / "log.csv", *rows))

    for name, options in (("inertia given", ["--body", body]), ("inertia unknown", [])):
        found = scores.ask("level", free, *options)
        error_rad = lean.inv().apply(found["up"])[:2]
        scores.add(
            f"`level`, {name} (arcsec)", error_rad, found["up_sigma_arcsec"] * ARCSEC, ARCSEC
        )

    moved = log("moved.csv", **pendulum.after_move(-0.02))[1]
    for name, arguments in (
        ("wheels of 0.03 N m s", [log("log.csv", wheel=True)[1]]),
        ("0.5 kg moved 20 mm", [free, moved, "--move", "z=-0.02"]),
    ):
        found = scores.ask("inertia", *arguments, "--body", body)
        errors, sigmas = found["inertia_kg_m2"] - INERTIA, found["inertia_sigma_kg_m2"]
        scores.add(f"`inertia`, {name} (%)", errors, sigmas, np.linalg.norm(INERTIA) / 100)

    offset_s = rng.uniform(-100, 100)
    mounting, world = (to_rotation(rng.normal(size=4)) for _ in range(2))
    for noise_arcsec in (30, 100):
        time_s, name = np.arange(3, 60, 0.01), f"`compare`, IMU of {noise_arcsec} arcsec"
        imu = pendulum.write_imu(
            folder / "imu.csv", path, rng, time_s, offset_s, mounting, world, noise_arcsec
        )
        found = scores.ask("compare", free, imu, "--columns", "t,w,x,y,z")
        error_s = np.array(found["clock_offset_s"] - offset_s)
        scores.add(f"{name}: clock (ms)", error_s, found["clock_offset_sigma_s"], 1e-3)
        error_deg = np.degrees((to_rotation(found["mounting_wxyz"]) * mounting.inv()).as_rotvec())
        scores.add(f"{name}: mounting (degrees)", error_deg, found["mounting_sigma_deg"], 1)

    rates = pendulum.gyro_rates(path, time_s, mounting) * rng.normal(1, 0.01, 3)
    bias_rad_s, name = rng.normal(0, 0.01, 3), "`compare`, gyro of 1 mrad/s"
    table = np.c_[time_s + offset_s, rates + bias_rad_s + rng.normal(0, 1e-3, rates.shape)]
    np.savetxt(gyro := folder / "gyro.csv", table, "%.9f", ",", header="t,gx,gy,gz")
    found = scores.ask("compare", free, gyro, "--offset-s", round(offset_s, 1))
    error_s = np.array(found["clock_offset_s"] - offset_s)
    scores.add(f"{name}: clock (ms)", error_s, found["clock_offset_sigma_s"], 1e-3)
    errors = found["gyro_bias_rad_s"] - bias_rad_s
    scores.add(f"{name}: bias (mrad/s)", errors, found["gyro_bias_sigma_rad_s"], 1e-3)


def main():
    runs, scores = int(sys.argv[1]) if sys.argv[1:] else 12, Scores()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(runs):
            trial(scores, Path(folder), np.random.default_rng(seed))
    print(f"Simulated, {runs} runs. {machine()}\n")
    scores.show()


if __name__ == "__main__":
    main()
