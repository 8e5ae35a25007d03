"""Spots as cameras give them: under a colour mosaic, as rings, and one or two pixels wide."""

import numpy as np
import pytest

from airtruth_device.simulation import platform_motion, project_leds
from airtruth_device.simulation.reference import reference_model
from airtruth_kernels.cells import CellSums, RawFrames
from airtruth_kernels.detector import Detector
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.camera import Camera
from airtruth_models.rig import DetectorSettings
from support.spots import BLUE, RED, WHITE, errors_px, expose, grid, light, mosaic, rings

SHARP = DetectorSettings(sharp=True)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def rms_px(found, xy_px):
    assert (found.status, len(found.spots)) == ("ok", len(xy_px))
    return np.sqrt(np.mean(errors_px(found.spots, xy_px) ** 2))


@pytest.mark.parametrize("colour", [WHITE, RED, BLUE, np.fliplr(WHITE), [[1, 0], [0, 0]]])
@pytest.mark.parametrize("sigma_px", [1.2, 2.5, 6])
def test_an_led_of_any_colour_keeps_its_place_under_a_mosaic(rng, colour, sigma_px):
    shape, xy = grid(rng, 4, 80)
    found = Detector().detect(expose(mosaic(light(shape, xy, sigma_px), colour), rng))
    assert found.mosaic
    assert rms_px(found, xy) < (0.011 if np.sum(colour) > 2 else 0.03)
    assert np.median(found.spots["sigma_px"]) == pytest.approx(sigma_px, rel=0.15)


@pytest.mark.parametrize(("bits", "shift"), [(8, 0), (10, 0), (12, 4)])
def test_a_mosaic_with_room_light_two_colours_hot_pixels_and_a_mask(rng, bits, shift):
    shape, xy = grid(rng, 4, 60)
    image = mosaic(light(shape, xy[::2], 1.4, 150) + 30, WHITE)
    image += mosaic(light(shape, xy[1::2], 1.4, 150) + light(shape, xy[1], 1.4, 200), RED)
    image[60, 5::30] = image[121, 6::30] = 200
    image[2, 5::30] = image[181, 6::30] = 70
    frame = expose(image, rng, bits=bits) << shift
    found = Detector(DetectorSettings(masks_px=((190, 190, 239, 239),))).detect(frame)
    assert rms_px(found, xy[:-1]) < 0.04
    assert (found.spots["saturated"].sum(), found.rejected["masked"]) == (1, 1)


def test_sharp_spots_with_halos_are_no_mosaic(rng):
    for _ in range(30):
        shape, xy = grid(rng, 4, 30)
        image = light(shape, xy, 0.45) + light(shape, xy, 1.5, 25)
        assert not Detector().detect(expose(image, rng)).mosaic


def test_a_clipped_colour_is_marked_in_summed_cells_and_the_marks_pull_little(rng):
    shape, xy = grid(rng, 8, 60)
    peaks = np.where(np.arange(len(xy)) % 2, 330, 200)
    image = sum(light(shape, at, 2.4, peak) for at, peak in zip(xy, peaks, strict=True))
    cells = CellSums(shape)(expose(mosaic(image, WHITE), rng, bits=10), 1023, 0)
    found = Detector(DetectorSettings(saturation_counts=4092)).detect(cells)
    errors = errors_px(found.spots, (xy - 0.5) / 2)
    assert found.spots["peak_counts"][found.spots["saturated"] == 1].tolist() == [4092] * 32
    assert errors[1::2].std(axis=0).max() < 0.015


@pytest.mark.parametrize(("bits", "shift"), [(8, 0), (10, 0), (12, 0), (10, 6)])
def test_only_raw_frames_of_twice_the_size_are_summed(rng, bits, shift):
    shape, xy = grid(rng, 4, 60)
    image = light(shape, xy, 2.4) + light(shape, xy[0], 2.4, 100)
    raw, frames = expose(mosaic(image, WHITE), rng, bits=bits) << shift, RawFrames(120, 120)
    mono = expose(image, rng)
    assert frames.fit(mono) is mono
    found = Detector().detect(frames.fit(raw))
    assert rms_px(found, (xy - 0.5) / 2) < 0.02
    assert found.spots["saturated"].sum() == 1
    assert frames.fit(np.zeros_like(raw)).shape == (120, 120)


@pytest.mark.parametrize(("radius_px", "rim_px"), [(2, 0.7), (4, 1), (4, 0.5), (8, 2), (16, 1.5)])
@pytest.mark.parametrize(("peak", "fill"), [(170, 0), (40, 0), (170, 0.3), (170, 0.7), (600, 0)])
def test_rings(rng, radius_px, rim_px, peak, fill):
    shape, xy = grid(rng, 3, 80)
    found = Detector().detect(expose(peak * rings(shape, xy, radius_px, rim_px, fill), rng))
    assert rms_px(found, xy) < (0.013 if peak == 170 else 0.035)


def test_rings_under_a_mosaic_and_at_the_edge(rng):
    xy = np.array([[30.3, 30.6], [70.8, 28.1], [50.5, 70.2], [3.0, 60.0]])
    found = Detector().detect(expose(mosaic(170 * rings((100, 100), xy, 5, 1.2), WHITE), rng))
    assert rms_px(found, xy[:3]) < 0.015


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("apart", [4, 4.5])
def test_a_cluster_of_spots_is_no_ring(rng, count, apart):
    angles = 2 * np.pi * np.arange(count) / count + 0.3
    radius_px = apart * 1.5 / (2 * np.sin(np.pi / count))
    xy = 30 + radius_px * np.column_stack([np.cos(angles), np.sin(angles)])
    spots = Detector().detect(expose(light((60, 60), xy, 1.5, 150), rng)).spots
    assert (np.hypot(spots["x_px"] - 30, spots["y_px"] - 30) > 1).all()


@pytest.mark.parametrize(("sigma_px", "peak", "black"), [(0.2, 1500, 0), (0.3, 900, -30)])
def test_sharp_spots_need_the_setting(rng, sigma_px, peak, black):
    shape, xy = grid(rng, 10, 20)
    frame = expose(light(shape, xy, sigma_px, peak), rng, black)
    assert rms_px(Detector(SHARP).detect(frame), xy) < 0.13
    assert Detector().detect(frame).rejected["hot_pixels"] > 30


def test_the_sharp_setting_costs_ordinary_spots_nothing(rng):
    shape, xy = grid(rng, 6, 30)
    frame = expose(light(shape, xy), rng)
    found = [np.sort(d.detect(frame).spots, order="x_px") for d in (Detector(SHARP), Detector())]
    assert found[0].tobytes() == found[1].tobytes()


@pytest.mark.parametrize("kind", ["mosaic", "rings", "wide rings", "sharp"])
def test_every_kind_is_followed_in_windows(rng, kind):
    model = reference_model().replace(
        camera=Camera(800, 800, (2000.0, 2000.0), (400.0, 400.0)),
        detector=DetectorSettings(sharp=kind == "sharp"),
    )
    draw = {
        "mosaic": lambda xy: mosaic(light((800, 800), xy), RED),
        "rings": lambda xy: 170 * rings((800, 800), xy, 4, 1),
        "wide rings": lambda xy: 170 * rings((800, 800), xy, 12, 1.5),
        "sharp": lambda xy: light((800, 800), xy, 0.25, 600),
    }[kind]
    tracker, truth = KernelTracker(model), platform_motion(np.arange(4) / 55, 32)
    fixes = [tracker.process(expose(draw(xy), rng)) for xy in project_leds(model, truth)]
    assert [(fix.leds, fix.searched) for fix in fixes[2:]] == [(21, False)] * 2
    assert np.abs(fixes[-1].quaternion) == pytest.approx(np.abs(truth[-1]), abs=4e-4)


@pytest.mark.parametrize(
    ("reason", "draw"),
    [
        ("hot_pixels", lambda: light((200, 200), [[50, 50], [80, 90]], 0.15, 1500)),
        ("cut", lambda: light((200, 200), [0, 50])),
        ("oversized", lambda: light((200, 200), [100, 100], 40)),
        ("merged", lambda: light((200, 200), [[100, 100], [103, 100]], 1.2, 150)),
    ],
)
def test_a_frame_with_light_is_not_dark(rng, reason, draw):
    found = Detector().detect(expose(draw(), rng))
    assert (found.status, found.rejected[reason] > 0) == ("rejected", True)


def test_hot_pixels_on_a_slope_are_no_mosaic(rng):
    image = np.tile(np.abs(np.arange(240) % 120 - 60) * 1.5, (240, 1))
    image[11:200:14, 20::40] = 240
    assert not Detector().detect(expose(np.zeros_like(image), rng, image)).mosaic
