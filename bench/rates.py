"""Body rates against simulated motions whose rates are known in closed form."""

import sys
import time
from pathlib import Path

import numpy as np

from _common import machine, print_table
from airtruth.attitude.rates.smoothed import smoothed_rates
from airtruth.rotations import to_rotation

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.motions import MOTIONS, causal_rates, measured


def score(cells, truth):
    given = np.isfinite(cells[:, 0])
    error = (cells[:, :3] - truth)[given]
    sigmas = abs(error) / cells[given, 3:]
    return (
        f"{1e3 * np.sqrt(np.mean(error**2)):.2f}",
        f"{np.sqrt(np.mean(sigmas**2)):.2f}",
        f"{100 * np.mean(sigmas > 3):.1f} %",
    )


def differenced_mrad_s(time_s, wxyz, truth):
    rows = np.flatnonzero(np.isfinite(wxyz[1:, 0] + wxyz[:-1, 0]))
    turn_rad = (to_rotation(wxyz[rows]).inv() * to_rotation(wxyz[rows + 1])).as_rotvec()
    error = turn_rad / np.diff(time_s)[rows, None] - truth[rows + 1]
    return f"{1e3 * np.sqrt(np.mean(error**2)):.1f}"


def microseconds_a_frame(estimator, seconds):
    *table, _ = measured("swinging", np.random.default_rng(0), seconds)
    start_s = time.process_time()
    estimator(*table)
    return 1e6 * (time.process_time() - start_s) / len(table[0])


def main():
    print(f"Simulated. {machine()}\n")
    rows = []
    for seed, name in enumerate(MOTIONS, 100):
        *table, truth = measured(name, np.random.default_rng(seed), 60)
        scores = (*score(causal_rates(*table), truth), *score(smoothed_rates(*table), truth))
        rows.append((name, differenced_mrad_s(*table[:2], truth), *scores))
    trust = ["In sigmas", "Over 3"]
    print_table(["Motion", "Differences", "Causal", *trust, "Smoothed", *trust], rows)
    print(f"Causal: {microseconds_a_frame(causal_rates, 20):.0f} us a frame")
    print(f"Smoothed, an hour: {microseconds_a_frame(smoothed_rates, 3600):.0f} us a frame")


if __name__ == "__main__":
    main()
