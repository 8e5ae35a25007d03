"""The paper's Monte Carlo figures beside ours, on the reference rig. All simulated.

Ornati et al., arXiv 2312.08146, section 3.5. Their layout is not ours, and their P3P is MATLAB's.
"""

import argparse

import numpy as np

from _common import machine, print_table, use_fair_environment
from airtruth.attitude.montecarlo.results import Results, mean_text
from airtruth.attitude.montecarlo.study import ERRORS, PEERS, RESIDUAL, TITLES, Study
from airtruth.attitude.montecarlo.workers import run_locally
from airtruth.attitude.rig.examples import reference_rig
from airtruth.cores import local_cores

# Tilt and yaw, where the paper's runs left the 173 px² of its hardware.
PUBLISHED = {"error": (37, 12), "ippe": (7.5, 2.5), "p3p": (17, 9.5), "sqpnp": ("-", "-")}
# Noise levels that leave about that residual on our layout.
NOISE_PX, LED_ERROR_MM = 0.08, 0.03


def with_standard_error(values):
    return f"{mean_text(values)} ± {np.nanstd(values, ddof=1) / np.sqrt(len(values)):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = range(parser.parse_args().runs)
    study = Study(reference_rig(), (NOISE_PX,) * 2, (LED_ERROR_MM,) * 2, opencv=True, effects=True)
    finished = dict(run_locally(study, runs, local_cores()))
    results = Results(study, np.array([finished[run] for run in runs]))
    print(f"{len(runs)} runs at {NOISE_PX} px and {LED_ERROR_MM} mm; {machine()}\n")

    rows = [["Calibration residual, px²", 173]]
    rows[0] += [mean_text(results.column(method, RESIDUAL)) for method in study.method]
    for index, (axis, error) in enumerate(zip(("Tilt", "Yaw"), ERRORS, strict=False)):
        ours = [with_standard_error(results.column(method, error)) for method in study.method]
        rows.append([f"{axis}, arcsec", PUBLISHED["error"][index], *ours])
    for peer in PEERS:
        ours = [
            " / ".join(mean_text(results.ratios(peer, method, error)) for error in ERRORS[:2])
            for method in study.method
        ]
        published = " / ".join(map(str, PUBLISHED[peer]))
        rows.append([f"{TITLES[peer]}'s error over it, tilt / yaw", published, *ours])
    print_table(["", "Published", *(TITLES[method] for method in study.method)], rows)
    for table in results.tables():
        print_table(*table)


if __name__ == "__main__":
    use_fair_environment()
    main()
