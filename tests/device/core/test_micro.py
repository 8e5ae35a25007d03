"""The Python tracker, and the whole device under MicroPython."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from airtruth_device.micro.identify import Identifier
from airtruth_device.micro.vision import SpotTracker
from airtruth_device.simulation import (
    Effects,
    Scene,
    project_leds,
    random_attitudes,
    spot_set,
    waving,
)
from airtruth_device.simulation.reference import reference_model
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.parameters import encode_rig
from airtruth_models.protocol.telemetry import decode_attitude
from airtruth_models.rig import Unmodelled
from airtruth_models.rotation import ARCSEC_PER_RAD
from support.known import exactly_known
from support.micropython import run_micropython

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


def measure(model, xy_px):
    frame = SimpleNamespace(spots=xy_px.tolist())
    return decode_attitude(bytes(18) + SpotTracker(model).measure(frame))[1]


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
    assert measure(MODEL, xy_px + np.array([1.5, 0.0])).status == "displaced"
    assert identify(MODEL, rng.uniform(600, 1400, (14, 2)))[0] == "unmatched"
    assert identify(MODEL, xy_px[:3])[0] == "sparse"
    assert identify(MODEL, np.tile(xy_px[0], (21, 1)))[0] != "ok"


BUILT = Effects(tangential=(0.005, -0.002), field_px=0.1, readout_s=0.015)


def arcsec_between(a, b):
    return 2 * ARCSEC_PER_RAD * np.linalg.norm(np.sign(np.dot(a, b)) * np.array(a) - b)


@pytest.mark.parametrize("true", [MODEL, scattered(7, 0.05)])
def test_the_lens_the_shutter_and_the_sigmas_are_the_kernels(true):
    model = exactly_known(true, BUILT).replace(unmodelled=Unmodelled(0.02, (3.0, 2.0, 1.0)))
    scene, times_s = Scene(true, BUILT, waving(32, 30)), np.arange(8) * 1.7
    frames = scene.spot_sets(times_s, np.random.default_rng(1), noise_px=0.007)
    for frame, q in zip(frames, scene.attitude(times_s), strict=True):
        ours, kernels = measure(model, frame.xy_px), KernelTracker(model).process_spots(frame.xy_px)
        assert arcsec_between(ours.quaternion, q) < 3 * max(kernels.sigma_arcsec)
        assert arcsec_between(ours.quaternion, kernels.quaternion) < 0.2 * max(kernels.sigma_arcsec)
        assert ours.covariance_rad2[:3] == pytest.approx(
            kernels.covariance_rad2.diagonal(), rel=0.05
        )


def test_micropython_tracks_a_built_rig_as_cpython_does():
    model = exactly_known(MODEL, BUILT)
    spots = Scene(MODEL, BUILT, waving(32, 30)).pixels(3.0)
    code = """
from airtruth_device.micro.vision import SpotTracker
from airtruth_models.parameters import decode_rig
class Frame:
    spots = given[1]
result = SpotTracker(decode_rig(bytes.fromhex(given[0]))).measure(Frame).hex()
"""
    fix = bytes.fromhex(run_micropython(code, [encode_rig(model).hex(), spots.tolist()]))
    theirs = decode_attitude(bytes(18) + fix)[1]
    assert arcsec_between(theirs.quaternion, measure(model, spots).quaternion) < 0.01


def test_drift_that_one_frame_shows_enters_its_sigma():
    q = np.array([0.8, 0.1, 0.0, 0.35**0.5])
    xy_px = project_leds(MODEL, q) + np.random.default_rng(2).normal(0, 0.007, (21, 2))
    fix = measure(MODEL, xy_px + np.array([0.2, 0.0]))
    sigma_arcsec = ARCSEC_PER_RAD * sum(fix.covariance_rad2[:3]) ** 0.5
    assert arcsec_between(fix.quaternion, q) == pytest.approx(sigma_arcsec, rel=0.2)
    assert max(fix.white_sigma_arcsec) < 0.2 * sigma_arcsec
