"""The detector on real frames, and on what other exposures and distances would make of them."""

import numpy as np
import pytest
from PIL import Image

from airtruth.files.images import read_image
from airtruth_kernels.detector import Detector
from airtruth_models.rig import DetectorSettings
from support.needs import need_module, need_shared
from support.spots import brightest_stars, errors_px


@pytest.mark.parametrize("number", [1, 3, 11, 13, 17])
def test_the_board_has_35_leds(number):
    with Image.open(need_shared(f"data/led-board/i_{number}.bmp")) as image:
        grey, mean = image.convert("L"), np.mean(image, axis=2)
    frames = {
        "luma": grey,
        "mean": np.rint(mean).astype(np.uint8),
        "other rows": np.asarray(grey)[1:],
        "dim": grey.point(lambda counts: 20 + counts // 8),
        "bright": grey.point(lambda counts: 2 * counts),
        "far": grey.reduce(2),
        "near": grey.resize((1920, 1200), Image.Resampling.BILINEAR),
        "16 bits": np.asarray(grey).astype(np.uint16) * 257,
    }
    detector = Detector()
    counts = {name: len(detector.detect(np.asarray(frame)).spots) for name, frame in frames.items()}
    assert counts == dict.fromkeys(frames, 35)


def test_stars_agree_with_sep_on_every_path():
    sep = need_module("sep")
    paths = sorted(need_shared("data/stars").glob("*.tiff"))
    assert paths
    for path in paths:
        frame = read_image(path)
        spots = Detector().detect(frame).spots
        distances_px = np.linalg.norm(errors_px(spots, brightest_stars(sep, frame)), axis=1)
        assert np.median(distances_px) < 0.1
        assert distances_px.max() < 0.3
        assert Detector(portable=True).detect(frame).spots.tobytes() == spots.tobytes()


@pytest.mark.parametrize("number", ["02", "05", "09"])
def test_sharp_leds(number):
    frame = read_image(need_shared(f"data/sharp-leds/image_{number}.jpg"))
    assert len(Detector(DetectorSettings(sharp=True)).detect(frame).spots) == 48
