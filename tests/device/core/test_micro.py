"""The Python tracker, and the whole device under MicroPython."""

from collections import Counter

import numpy as np
import pytest

from airtruth_device.micro.identify import Identifier
from airtruth_device.simulation import project_leds, random_attitudes, spot_set
from airtruth_device.simulation.reference import reference_model
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rotation import ARCSEC_PER_RAD

MODEL = reference_model()
SQUARE = MODEL.replace(
    leds_from_pivot_m=tuple((x, y, 0.05) for x in (-0.1, 0.1) for y in (-0.1, 0.1))
)


def scattered(count, height_m):
    leds = np.random.default_rng(count).uniform(
        [-0.14, -0.14, 0], [0.14, 0.14, height_m], (count, 3)
    )
    return MODEL.replace(leds_from_pivot_m=tuple(map(tuple, leds.tolist())))


def identify(model, xy_px):
    return Identifier(model).identify([tuple(spot) for spot in xy_px.tolist()])


@pytest.mark.parametrize("model", [MODEL, scattered(7, 0.05), scattered(12, 0.0)])
def test_no_wrong_attitude_is_ok_and_the_right_ones_are_the_kernels(model):
    rng, statuses = np.random.default_rng(3), Counter()
    for q in random_attitudes(rng, 30):
        hidden = rng.integers(len(model.leds_from_pivot_m) // 4 + 1)
        spots = spot_set(model, q, rng, noise_px=0.1, hidden=hidden, ghosts=rng.integers(4))
        status, best = identify(model, spots.xy_px)
        statuses[status] += 1
        if best:
            assert all(spots.leds[spot] == led for led, spot in best.labels.items())
            fix = KernelTracker(model).process_spots(spots.xy_px)
            if fix.led_mask == sum(1 << led for led in best.labels):
                same = np.sign(np.dot(fix.quaternion, best.q)) * np.array(best.q)
                assert 2 * ARCSEC_PER_RAD * np.linalg.norm(same - fix.quaternion) < 0.01
                statuses["compared"] += 1
    assert statuses["compared"] >= 22


def test_what_cannot_be_known_gets_the_reason():
    rng, q = np.random.default_rng(4), np.array([0.8, 0.1, 0.0, 0.35**0.5])
    xy_px = project_leds(MODEL, q) + rng.normal(0, 0.02, (21, 2))
    statuses = Counter(identify(MODEL, np.delete(xy_px, led, 0))[0] for led in range(21))
    assert statuses == {"ok": 20, "ambiguous": 1}  # one LED breaks the symmetry
    assert identify(SQUARE, project_leds(SQUARE, q))[0] == "ambiguous"
    assert identify(MODEL.replace(max_tilt_deg=5.0), xy_px)[0] in ("tilted", "ambiguous")
    assert identify(MODEL, xy_px + np.array([1.5, 0.0]))[0] == "displaced"
    assert identify(MODEL, rng.uniform(600, 1400, (14, 2)))[0] == "unmatched"
    assert identify(MODEL, xy_px[:3])[0] == "sparse"
    assert identify(MODEL, np.tile(xy_px[0], (21, 1)))[0] != "ok"
