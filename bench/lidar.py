"""The LiDAR figures of docs/figures.md.

python bench/lidar.py [PART...] [--runs N] [--formats LIST]
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import airtruth
from _common import machine, print_table, use_fair_environment
from airtruth.lidar.calibration.parameters import parameters_of, values_of
from airtruth.lidar.calibration.pipeline import solve
from airtruth.lidar.clouds.transform import to_points
from airtruth.lidar.mount_file import load_mount
from airtruth.lidar.sources.raw_file import read_returns
from airtruth.lidar.sources.returns import Returns
from airtruth.lidar.sources.simulation import (
    built_mount,
    drawn_mount,
    random_room,
    raw_lines,
    scan_room,
)
from airtruth_models.lidar.mount import ARMS

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))
from support import lidar as peer  # noqa: E402
from support import lidar_bags, lidar_faults  # noqa: E402

SHARED = TESTS.parents[1] / "shared/data/lidar"

# A child inherits its parent's peak memory, so a small process stands in between.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def command(*arguments):
    """Runs `airtruth lidar`, and returns its seconds of CPU and its peak memory in MB."""
    words = [sys.executable, "-m", "airtruth", "lidar", *map(str, arguments)]
    done = subprocess.run([sys.executable, "-c", METER, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return tuple(map(float, done.stdout.split()))


def room_scan(seed, arm, points):
    rng = np.random.default_rng(seed)
    drawn = drawn_mount(4, arm)
    built = built_mount(rng, drawn)
    return drawn, built, scan_room(rng, random_room(rng), built, points, noise_m=0)


def with_noise(returns, seed):
    noise_m = np.random.default_rng(seed).normal(0, 0.01, len(returns))
    return returns.at_range(returns.range_m + noise_m)


def transform(options, folder):
    contenders = [to_points, peer.matrix_chain, lambda *given: peer.matrix_chain(*given, True)]
    rng, rows = np.random.default_rng(0), []
    for name, scan_length in (("scans of 400 returns", 400), ("tilt and pose new each return", 1)):
        mount, returns = (
            peer.random_mount(rng, "fixed", 4),
            peer.random_returns(rng, 500_000, 4, scan_length),
        )
        seconds = np.empty((7, len(contenders)))
        for index in np.ndindex(seconds.shape):
            start_s = time.process_time()
            contenders[index[1]](mount, returns)
            seconds[index] = time.process_time() - start_s
        ours, plain, folded = np.median(seconds, axis=0)
        rows.append(
            [
                name,
                f"{len(returns) / ours / 1e6:.0f}",
                f"{plain / ours:.1f}",
                f"{folded / ours:.1f}",
            ]
        )
    print_table(
        ["Input", "Million points/s", "Times the plain chain", "Times the folded chain"], rows
    )


def convert(options, folder):
    _, built, returns = room_scan(0, "turning", 100_000)
    raw, params = folder / "large.txt.gz", peer.save_mount(folder / "lidar.toml", built)
    raw.write_bytes(gzip.compress("".join(raw_lines(returns[:100_000])).encode(), 1) * 100)
    rows = []
    for kind in options.formats.split(","):
        cloud, picture = folder / f"cloud.{kind}", folder / "cloud.png"
        seconds, memory_mb = command(
            "cloud", raw, "--params", params, "-o", cloud, "--preview", picture
        )
        rows.append([kind.upper(), f"{seconds:.0f}", f"{memory_mb:.0f}"])
        cloud.unlink()
    print_table(["10 million points to", "CPU (s)", "Peak memory (MB)"], rows)


def bags(options, folder):
    params, rows = peer.save_mount(folder / "one.toml", drawn_mount(1)), []
    for kind in ("bag", "db3", "mcap"):
        figures = []
        for scans in (2400, 24_000):
            with tempfile.TemporaryDirectory() as inner:
                bag = lidar_bags.nodding_bag(Path(inner), kind, scans)
                figures += command("cloud", bag, "--params", params, "-o", Path(inner, "cloud.pcd"))
        rows.append([kind, *(f"{figure:.1f}" for figure in figures)])
    print_table(["40 Hz bag", "1 minute: CPU (s)", "MB", "10 minutes: CPU (s)", "MB"], rows)


def capture(options, folder):
    if not SHARED.exists():
        print("The real capture in ../shared is absent.\n")
        return
    copies, raw = 100, folder / "capture.bin"
    raw.write_bytes((SHARED / "ldmrs_wire_UNLICENSED/capture.bin").read_bytes() * copies)
    params, rows = peer.save_mount(folder / "four.toml", drawn_mount(4)), []
    for kind in ("csv", "ply"):
        seconds = command("cloud", raw, "--params", params, "-o", folder / f"cloud.{kind}")[0]
        rows.append([kind.upper(), f"{51 * copies / 12.5 / seconds:.0f}"])
    print_table(["The LD-MRS's bytes to", "Times its rate of 12.5 scans a second"], rows)


def faults(options, folder):
    warnings.simplefilter("ignore")
    rows = []
    for name, given in lidar_faults.FAULTS.items():
        errors, ratios, held = [], [], 0
        for seed in range(options.runs):
            drawn, true, columns, true_rms_m = lidar_faults.faulty_scans(seed, **given)
            result = airtruth.lidar.calibrate(columns, drawn, floor=True)
            errors += lidar_faults.errors_in_sigmas(result, true).values()
            ratios.append(result.record["rms_after_m"] / true_rms_m)
            held += len(result.record["held"]) - 3  # which no scan determines
        sizes = np.abs(errors)
        figures = np.sqrt(np.mean(sizes**2)), sizes.max(), max(ratios)
        rows.append([name, len(sizes), held, (sizes > 3).sum(), *(f"{x:.2f}" for x in figures)])
    header = ["Fault", "Fitted", "Held", "Beyond 3 sigma", "RMS sigmas", "Worst"]
    print_table([*header, "Worst residual over the true rig's"], rows)


def real(options, folder):
    if not SHARED.exists():
        print("The real scans in ../shared are absent.\n")
        return
    rows = []
    for name in ("vegetation", "corridor0", "corridor1", "hall"):
        raw, mount, reference = peer.real_scan(name)
        returns = Returns.join(list(read_returns(raw, None)))
        gaps_m = np.linalg.norm(to_points(mount, returns).T - reference[:, :3], axis=1)
        rows.append([name, f"{len(returns):,}", f"{gaps_m.max() * 1e3:.4f}"])
    print_table(["Scan", "Points", "Worst point (mm)"], rows)
    start = mount.replace(l2_m=(0.0, 0.0, 0.0))
    result, floor = solve(start, returns), returns[reference[:, 3] == 1]
    before, after = (peer.flatness_m(to_points(m, floor)) for m in (start, result.fit.mount))
    sigma_m = result.sigmas[[p.name for p in parameters_of(start)].index("l2_m[2]")]
    print(
        f"Hall floor: {before * 1e3:.1f} to {after * 1e3:.1f} mm RMS, with an arm of "
        f"{result.fit.mount.l2_m[2]:.3f} +- {sigma_m:.3f} m\n"
    )


def room(options, folder):
    rows = []
    for arm in ARMS:
        figures = []
        for seed in range(3):
            drawn, built, exact = room_scan(seed, arm, 50_000)
            raw, fitted = (
                peer.save_raw(folder / "room.txt", with_noise(exact, seed)),
                folder / "fit.toml",
            )
            start = peer.save_mount(folder / "start.toml", drawn)
            seconds = command("calibrate", raw, "--params", start, "--floor", "-o", fitted)[0]
            true_m = to_points(built, exact)
            gaps_m = [
                peer.rms_gap_m(to_points(m, exact), true_m) for m in (drawn, load_mount(fitted))
            ]
            figures.append([*np.multiply(gaps_m, 1e3), seconds])
        rows.append([arm, *(f"{worst:.1f}" for worst in np.max(figures, axis=0))])
    print_table(["Arm, worst of 3 rooms", "Before (mm RMS)", "After (mm RMS)", "CPU (s)"], rows)


def scatter(options, folder):
    drawn, built, exact = room_scan(0, "turning", 10_000)
    results = [solve(drawn, with_noise(exact, run), floor=True) for run in range(options.runs)]
    free = np.all([result.free for result in results], axis=0)
    errors = (np.array([values_of(r.fit.mount) for r in results]) - values_of(built))[:, free]
    sigmas = np.mean([result.sigmas[free] for result in results], axis=0)
    ratios = errors.std(axis=0, ddof=1) / sigmas
    print(
        f"Scatter over sigma, {free.sum()} parameters and {options.runs} runs: {ratios.min():.2f} "
        f"to {ratios.max():.2f}, each +- {(2 * options.runs) ** -0.5:.2f} by chance. "
        f"Largest bias: {abs(errors.mean(axis=0) / sigmas).max():.2f} sigma\n"
    )


def main():
    # Commands come first, since a child's peak memory starts from its parent's.
    parts = {
        part.__name__: part
        for part in (convert, bags, capture, room, transform, real, scatter, faults)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--formats", default="las")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    use_fair_environment()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            parts[name](options, Path(folder))


if __name__ == "__main__":
    main()
