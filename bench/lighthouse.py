"""Lighthouse accuracy on real recordings, beside the vehicle and cflib; sigmas; and speed.

python bench/lighthouse.py
"""

import io
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from _common import machine, print_table, use_fair_environment
from airtruth.lighthouse.arrays import TRIG, rms
from airtruth.lighthouse.config import Pose, config_of, load_config
from airtruth.lighthouse.geometry.calibration import Distance, calibrate
from airtruth.lighthouse.geometry.fit import shared_samples
from airtruth.lighthouse.sources.log import read_log
from airtruth.lighthouse.sources.recording import interpret
from airtruth.lighthouse.tracking import truth
from airtruth.lighthouse.tracking.evaluation import evaluate, score_rows
from airtruth.lighthouse.tracking.filtering import Tracking
from airtruth.lighthouse.tracking.pose_table import PoseWriter
from airtruth.rotations import to_rotation
from airtruth_kernels.lighthouse import OK
from airtruth_models.lighthouse.factory import distort, ray
from airtruth_models.lighthouse.system import SENSORS_M

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared/data/lighthouse"
# Resting logs, the tape measure between two of them, and moving logs; the first calibrates.
ROOMS = [
    ("lh1_crossingBeam_jitter", Distance(False, (0, 1), 2.090), ["lh1_crossingBeam_flight/log01"]),
    (
        "lh2_crossingBeam_jitter",
        Distance(False, (1, 2), 1.583),
        ["lh2_kalman_flight/log01", "lh2_crossingBeam_move/log00"],
    ),
]


def timed(function, *arguments, repeats=1):
    """The result, and the median CPU time."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        result = function(*arguments)
        times_s.append(time.process_time() - start_s)
    return result, float(np.median(times_s))


def capture(name):
    return truth.read_truth(DATA / f"{name.replace('/log', '/mocap')}.npy")


def mean_mm(score):
    return f"{score.millimetres()['mean']:.1f}"


def rows_of(log, config, smooth):
    return np.concatenate(list(Tracking(log, config).rows(smooth)))


def calibrated(paths, config, distance):
    return calibrate([interpret(read_log(path), config) for path in paths], distance, False)


def by_cflib(samples, ours, distance):
    """cflib's estimate from these samples, turned upright like ours."""
    from cflib.localization import lighthouse_geo_estimation_manager as manager
    from cflib.localization.lighthouse_bs_vector import LighthouseBsVector, LighthouseBsVectors
    from cflib.localization.lighthouse_cf_pose_sample import LhCfPoseSample

    views = [{} for _ in range(len(samples))]
    for sample, station, angles in zip(
        samples.sample, samples.station, samples.angles_rad, strict=True
    ):
        rays = np.transpose(ray(ours.config.generation, angles, TRIG))
        views[sample][int(station)] = LighthouseBsVectors(map(LighthouseBsVector.from_cart, rays))
    given = [LhCfPoseSample(view) for view in views]
    others = [sample for index, sample in enumerate(given) if index not in distance.ends]
    container = manager.LhGeoInputContainer(np.array(SENSORS_M))
    container.set_origin_sample(given[distance.ends[0]])
    container.set_x_axis_sample(given[distance.ends[1]])
    container.set_xy_plane_samples(others[:1])
    container.set_xyz_space_samples(others[1:])
    solution = manager.LhGeoEstimationManager.estimate_geometry(container.get_data_copy())
    first, second = (np.array(solution.samples[index].pose.translation) for index in (0, 1))
    scale = distance.metres / np.linalg.norm(first - second)
    turn = ours.config.poses[0].rotation @ solution.bs_poses[0].rot_matrix.T
    poses = {
        n: Pose(scale * turn @ p.translation, turn @ p.rot_matrix)
        for n, p in solution.bs_poses.items()
    }
    return replace(ours.config, poses=poses)


def raw_angle_error_urad(log, config):
    errors_rad = []
    for number, terms in config.factory.items():
        own = log.frames[log.frames.station == number]
        raw_rad = distort(config.generation, terms, own.corrected_rad.swapaxes(0, 1), TRIG)
        errors_rad.append(np.stack(raw_rad, axis=1) - own.raw_rad)
    return 1e6 * np.sqrt(np.nanmean(np.concatenate(errors_rad) ** 2))


def sigma_ratio(log, config, name):
    """Error over sigma on the filter's ok rows, and their share of all rows."""
    rows = rows_of(log, config, False)
    ok = rows[rows["status"] == OK]
    score = truth.score(log, capture(name), ok["time_s"], ok["position_m"])
    ratios = score.errors_m / ok["sigma_m"][np.searchsorted(ok["time_s"], score.time_s)]
    return f"{rms(ratios):.2f}", f"{len(ok) / len(rows):.0%}"


def real_rooms():
    accuracy, geometry, honesty = [], [], []
    for folder, distance, moving in ROOMS:
        supplied = load_config(DATA / folder / "system-config.yaml")
        resting, flight = sorted((DATA / folder).glob("log*")), DATA / moving[0]
        ours = calibrated([*resting, flight], supplied, distance)
        for name in moving:
            log = read_log(DATA / name)
            old, new = (evaluate(log, c, capture(name)).scores for c in (supplied, ours.config))
            scores = [
                old["on_board"],
                old["filter"],
                old["smoother"],
                new["filter"],
                new["smoother"],
            ]
            accuracy.append([name, *map(mean_mm, scores)])
            ratios = [cell for c in (supplied, ours.config) for cell in sigma_ratio(log, c, name)]
            honesty.append([name, *ratios, f"{raw_angle_error_urad(log, supplied):.1f}"])
        log = read_log(flight)
        for label, paths in (("resting", resting), ("resting and flight", [*resting, flight])):
            ours, ours_s = timed(calibrated, paths, supplied, distance, repeats=3)
            theirs, theirs_s = timed(by_cflib, ours.samples, ours, distance)
            stamped = [interpret(read_log(path), supplied).with_exact_stamps() for path in paths]
            untimed = by_cflib(shared_samples(stamped), ours, distance)
            errors = [
                mean_mm(score_rows(log, capture(moving[0]), rows_of(log, c, True)))
                for c in (ours.config, theirs, untimed)
            ]
            geometry.append(
                [supplied.generation, label, *errors, f"{ours_s:.1f}", f"{theirs_s:.1f}"]
            )
    print("Mean position error (mm), with the supplied geometry and with ours:")
    print_table(
        ["Log", "On board", "Filter", "Smoother", "Filter, ours", "Smoother, ours"], accuracy
    )
    print("The smoother's mean error on the flight, by who found the geometry:")
    print_table(
        [
            "Generation",
            "Logs",
            "Ours (mm)",
            "cflib (mm)",
            "cflib, own stamps (mm)",
            "Ours (s)",
            "cflib (s)",
        ],
        geometry,
    )
    print_table(
        [
            "Log",
            "Error/sigma",
            "Rows ok",
            "Error/sigma, ours",
            "Rows ok, ours",
            "Raw angles (µrad)",
        ],
        honesty,
    )


def real_speed():
    table = []
    for folder, _, moving in ROOMS:
        config = DATA / folder / "system-config.yaml"
        for name in moving:
            duration_s = np.ptp(read_log(DATA / name).frames.stamp_s)
            times_s = [timed(track, DATA / name, config, s, repeats=5)[1] for s in (False, True)]
            table.append([name, f"{duration_s:.0f}", *(f"{duration_s / t:.0f}" for t in times_s)])
    print("Times faster than real time, from the files to the table's text:")
    print_table(["Log", "Length (s)", "Filter", "Smoother"], table)


def track(log_path, config_path, smooth):
    tracking = Tracking(read_log(log_path), load_config(config_path))
    PoseWriter().write(io.StringIO().write, tracking.rows(smooth))


def simulated(folder):
    sys.path.insert(0, str(ROOT / "tests"))
    from support.lighthouse import room, simulate, write_config

    table = []
    for stations, imu, noise_rad in [
        (2, True, 5e-5),
        (2, False, 5e-5),
        (2, True, 5e-4),
        (16, True, 5e-5),
    ]:
        system = room(range(stations))
        flight = simulate(system, seconds=20, noise_rad=noise_rad, imu=imu)
        rows = rows_of(read_log(flight.write(folder / "log")), config_of(system, "simulated"), True)
        rows = rows[rows["status"] == OK]
        position_m, attitude = flight.truth(rows["time_s"])
        errors_m = rows["position_m"] - position_m
        errors_rad = (to_rotation(rows["quaternion"]) * attitude.inv()).as_rotvec()
        figures = [
            1e3 * rms(errors_m),
            rms(errors_m / rows["sigma_m"]),
            np.degrees(rms(errors_rad)),
            rms(errors_rad / rows["sigma_rad"]),
        ]
        table.append(
            [
                stations,
                "yes" if imu else "no",
                f"{noise_rad * 1e6:.0f}",
                *(f"{f:.2f}" for f in figures),
            ]
        )
    print("Simulated, the smoother, RMS on one axis:")
    print_table(
        ["Stations", "IMU", "Noise (µrad)", "mm", "Error/sigma", "Degrees", "Error/sigma"], table
    )

    system, times_s = room([0, 1]), []
    config = write_config(folder / "config.yaml", system)
    metres = np.linalg.norm(np.subtract(*(s.origin_m for s in system.stations.values())))
    logs = [simulate(system, seconds=length).write(folder / f"log{length}") for length in (60, 600)]
    jobs = {
        "Filter": lambda log: track(log, config, False),
        "Smoother": lambda log: track(log, config, True),
        "Calibration": lambda log: calibrated(
            [log], load_config(config), Distance(True, (0, 1), metres)
        ),
    }
    for name, job in jobs.items():
        short_s, long_s = np.median(
            [[timed(job, log)[1] for log in logs] for _ in range(3)], axis=0
        )
        times_s.append([name, f"{short_s:.2f}", f"{long_s:.2f}", f"{long_s / short_s:.1f}"])
    print("Simulated, CPU time:")
    print_table(["Job", "1 minute (s)", "10 minutes (s)", "Ratio"], times_s)


def main():
    use_fair_environment()
    print(machine(), end="\n\n")
    if DATA.exists():
        real_rooms()
        real_speed()
    else:
        print(f"{DATA} is absent, so the real recordings are left out.\n")
    with tempfile.TemporaryDirectory() as folder:
        simulated(Path(folder))


if __name__ == "__main__":
    main()
