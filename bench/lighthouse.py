"""Lighthouse accuracy on real recordings, beside the vehicle and cflib; sigmas; and speed.

python bench/lighthouse.py
"""

import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import airtruth
from _common import machine, print_table, use_fair_environment
from airtruth.arrays import rms
from airtruth.lighthouse.arrays import TRIG
from airtruth.lighthouse.config import Pose, config_of, load_config
from airtruth.lighthouse.geometry.calibration import Distance
from airtruth.lighthouse.sources.log import read_log
from airtruth.lighthouse.sources.vehicle_log import read_records
from airtruth.lighthouse.tracking.capture import read_capture
from airtruth.lighthouse.tracking.evaluation import evaluate
from airtruth.rotations import to_rotation
from airtruth_kernels.lighthouse import OK
from airtruth_models.lighthouse.factory import ray
from airtruth_models.lighthouse.system import SENSORS_M

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared/data/lighthouse"
sys.path.insert(0, str(ROOT / "tests"))

from support import deck, lighthouse_rooms  # noqa: E402
from support.lighthouse import room, simulate  # noqa: E402


def timed(function, *arguments, repeats=1):
    """The result, and the median CPU time."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        result = function(*arguments)
        times_s.append(time.process_time() - start_s)
    return result, float(np.median(times_s))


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


def accuracy(geometries):
    table = []
    for path in sorted(DATA.glob("lh*/log*")):
        for use_imu in (True, False):
            tracking = lighthouse_rooms.real_tracking(
                path, geometries[int(path.parent.name[2])], use_imu
            )
            table.append([f"{path.parent.name}/{path.name}", "yes" if use_imu else "no"])
            for smooth in (False, True):
                share, errors_m, sigmas_m = lighthouse_rooms.ok_errors(tracking, smooth)
                sizes_m, ratios = np.linalg.norm(errors_m, axis=1), errors_m / sigmas_m
                wrong = (sizes_m > 0.05) & (np.abs(ratios).max(axis=1) > 6)
                table[-1] += [
                    f"{share:.1%}",
                    f"{rms(sizes_m) * 1e3:.1f}",
                    f"{rms(ratios):.2f}",
                    wrong.sum(),
                ]
    print("Real logs with our geometry: the filter's ok rows, then the smoother's:")
    print_table(["Log", "IMU", *["Share", "RMS (mm)", "Error/sigma", "Wrong"] * 2], table)

    folder = DATA / "stock_firmware"
    given = read_log(folder / "log19"), load_config(folder / "geometry.yaml")
    result = evaluate(*given, read_capture(folder / "mocap19.csv"))
    print(f"Ordinary firmware; {(result.rows['status'] == OK).mean():.0%} of smoothed rows are ok:")
    table = [
        [name, f"{score.millimetres()['rms']:.1f}", f"{np.degrees(score.attitude_rms_rad()):.1f}"]
        for name, score in result.scores.items()
    ]
    print_table(["Estimate", "RMS (mm)", "RMS (degrees)"], table)


def geometry():
    table = []
    for generation, (flight, first, second, metres) in lighthouse_rooms.ROOMS.items():
        log, capture = read_log(DATA / flight), lighthouse_rooms.capture_of(DATA / flight)
        supplied = load_config((DATA / flight).with_name("system-config.yaml"))
        distance = Distance(False, (int(first[-2:]), int(second[-2:])), metres)
        for with_flight in (False, True):
            ours, ours_s = timed(lighthouse_rooms.room_calibration, DATA, generation, with_flight)
            theirs, theirs_s = timed(by_cflib, ours.samples, ours, distance)
            scores = [evaluate(log, c, capture).scores for c in (supplied, ours.config, theirs)]
            means = [scores[0]["on_board"], *(score["smoother"] for score in scores)]
            means = [f"{score.millimetres()['mean']:.1f}" for score in means]
            table.append([generation, with_flight, *means, f"{ours_s:.1f}", f"{theirs_s:.1f}"])
    print("Mean error on the flight (mm), by who found the geometry, and their CPU time:")
    header = ["Generation", "With flight", "On board", "Supplied", "Ours", "cflib"]
    print_table([*header, "Ours (s)", "cflib (s)"], table)


def real_bytes(path):
    """A log's lhUartFrame records, packed as the deck sends them."""
    records = read_records(path, {"lhUartFrame"})["lhUartFrame"]
    names = ("timestamp2FPGA", "sensor", "basestation", "offset")
    ticks, *others = np.unwrap(records[names[0]], period=2**32), *map(records.get, names[1:])
    rows = np.column_stack([ticks, *others]).astype(int).tolist()
    return deck.pack([(t, s, 300, None if n == 2 else n, 0, offset) for t, s, n, offset in rows])


def speed(folder, geometries):
    systems = {"Simulated, generation 1": room([0, 1], 1), "Simulated, 4 stations": room(range(4))}
    cases = {
        name: (deck.pack(deck.simulated_pulses(system, seconds=30)), config_of(system, name))
        for name, system in systems.items()
    }
    for name in (lighthouse_rooms.ROOMS[2][0], "lh2_crossingBeam_move/log00") if geometries else ():
        cases[name] = real_bytes(DATA / name), geometries[2]
    table = []
    for name, (data, config) in cases.items():
        (folder / "deck.bin").write_bytes(data)
        poses, cpu_s = timed(airtruth.lighthouse.track, folder / "deck.bin", config, repeats=3)
        share = np.mean(poses["status"] == "ok")
        table.append([name, f"{share:.1%}", f"{np.ptp(poses['time_s']) / cpu_s:.0f}"])
    print("From the deck's bytes to the filter's rows:")
    print_table(["Pulses", "Rows ok", "Times real time"], table)


def simulated(folder):
    table = []
    for stations, imu, noise_rad in [
        (2, True, 5e-5),
        (2, False, 5e-5),
        (2, True, 5e-4),
        (16, True, 5e-5),
    ]:
        system = room(range(stations))
        flight = simulate(system, seconds=20, noise_rad=noise_rad, imu=imu)
        tracking = lighthouse_rooms.real_tracking(
            flight.write(folder / "log"), config_of(system, "simulated")
        )
        rows = np.concatenate(list(tracking.rows(smooth=True)))
        rows = rows[rows["status"] == OK]
        position_m, attitude = flight.truth(rows["time_s"])
        errors_m = rows["position_m"] - position_m
        errors_rad = (to_rotation(rows["quaternion"]) * attitude.inv()).as_rotvec()
        figures = [1e3 * rms(errors_m), rms(errors_m / rows["sigma_m"])]
        figures += [np.degrees(rms(errors_rad)), rms(errors_rad / rows["sigma_rad"])]
        table.append([stations, imu, f"{noise_rad * 1e6:.0f}", *(f"{f:.2f}" for f in figures)])
    print("Simulated, the smoother, RMS on one axis:")
    header = ["Stations", "IMU", "Noise (µrad)", "mm", "Error/sigma", "Degrees", "Error/sigma"]
    print_table(header, table)


def main():
    use_fair_environment()
    warnings.simplefilter("ignore", UserWarning)
    print(machine(), end="\n\n")
    geometries = {}
    if DATA.exists():
        geometries = {
            generation: lighthouse_rooms.our_geometry(DATA, generation) for generation in (1, 2)
        }
        accuracy(geometries)
        geometry()
    else:
        print(f"{DATA} is absent, so the real recordings are left out.\n")
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder), geometries)
        simulated(Path(folder))


if __name__ == "__main__":
    main()
