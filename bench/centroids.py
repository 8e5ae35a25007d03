"""Centroid error against the bound, and the detector on real frames. See docs/figures.md."""

import sys
from pathlib import Path

import numpy as np
import sep

from _common import print_table
from airtruth.files.images import read_image
from airtruth_kernels.detector import Detector
from airtruth_models.rig import DetectorSettings

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.spots import (  # noqa: E402
    RED,
    WHITE,
    bound_px,
    brightest_stars,
    errors_px,
    expose,
    grid,
    light,
    mosaic,
    rings,
)

DATA = ROOT.parent / "shared" / "data"
KINDS = [(0.6, 200), (0.6, 40), (1.2, 200), (1.2, 40), (5.0, 200), (1.2, 600)]
SIDE = 32


def simulated():
    rng = np.random.default_rng(0)
    default, squared = Detector(), Detector(DetectorSettings("squared", threshold_counts=5))
    rows = []
    for sigma_px, peak in KINDS:
        shape, xy = grid(rng, SIDE, max(30, int(14 * sigma_px)))
        frame = expose(light(shape, xy, sigma_px, peak), rng)
        spots = [detector.detect(frame).spots for detector in (default, squared)]
        error, paper = (np.sqrt(np.mean(errors_px(found, xy) ** 2)) for found in spots)
        bound = bound_px(sigma_px, peak)
        versus = [f"{bound:.4f}", f"{error / bound:.2f}"] if peak < 255 else ["saturated", ""]
        rows.append([f"{sigma_px}, {peak}", len(spots[0]), f"{paper:.4f}", f"{error:.4f}", *versus])
    print(f"Simulated, {SIDE**2} spots a row; RMS error on one axis, px")
    print_table(["Sigma, peak", "Found", "`squared`", "`windowed`", "Bound", "Ratio"], rows)


def other_kinds():
    rng = np.random.default_rng(0)
    shape, xy = grid(rng, SIDE // 2, 60)
    kinds = {
        "Raw, white LED, sigma 1.2": mosaic(light(shape, xy), WHITE),
        "Raw, red LED, sigma 1.2": mosaic(light(shape, xy), RED),
        "Raw, red LED, sigma 0.9": mosaic(light(shape, xy, 0.9), RED),
        "Ring of radius 4": 170 * rings(shape, xy, 4, 1),
        "Ring of radius 16": 170 * rings(shape, xy, 16, 1.5),
        "`sharp`, sigma 0.3": light(shape, xy, 0.3, 300),
    }
    rows = []
    for name, image in kinds.items():
        spots = Detector(DetectorSettings(sharp="sharp" in name)).detect(expose(image, rng)).spots
        rows.append([name, len(spots), f"{np.sqrt(np.mean(errors_px(spots, xy) ** 2)):.4f}"])
    print_table([f"Simulated, {len(xy)} spots", "Found", "RMS error, px"], rows)


def real():
    detector, rows = Detector(), []
    for path in sorted([*DATA.glob("led-board/*.bmp"), *DATA.glob("stars/*.tiff")]):
        frame = read_image(path)
        spots, agreement = detector.detect(frame).spots, ""
        if path.suffix == ".tiff":
            distances_px = np.linalg.norm(errors_px(spots, brightest_stars(sep, frame)), axis=1)
            agreement = f"{np.median(distances_px):.3f}, {distances_px.max():.3f}"
        rows.append([path.name, len(spots), agreement])
    for path in sorted(DATA.glob("sharp-leds/*.jpg")):
        found = Detector(DetectorSettings(sharp=True)).detect(read_image(path))
        rows.append([f"{path.name}, `sharp`", len(found.spots), ""])
    if rows:
        print_table(["Frame", "Spots", "From `sep`, px: median, most"], rows)
    else:
        print("No real frames: ../shared/data is absent.")


def main():
    simulated()
    other_kinds()
    real()


if __name__ == "__main__":
    main()
