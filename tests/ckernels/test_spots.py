"""The detector on rendered frames."""

import numpy as np
import pytest
from scipy import ndimage

from airtruth_kernels.detector import Detector
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import DetectorSettings
from support.spots import bound_px, errors_px, expose, grid, light


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def detect(frame, **settings):
    return Detector(DetectorSettings(**settings)).detect(frame)


def assert_finds(found, xy_px, within_px):
    assert (found.status, len(found.spots)) == ("ok", len(xy_px))
    assert np.abs(errors_px(found.spots, xy_px)).max() < within_px


def directions(rng, count):
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize(("sigma_px", "peak"), [(0.6, 200), (0.6, 40), (1.2, 200), (1.2, 40)])
def test_every_spot_is_found_near_the_bound(rng, sigma_px, peak):
    shape, xy = grid(rng, 20, 30)
    found = detect(expose(light(shape, xy, sigma_px, peak), rng))
    assert_finds(found, xy, 0.15)
    assert np.sqrt(np.mean(errors_px(found.spots, xy) ** 2)) < 1.3 * bound_px(sigma_px, peak)
    assert np.median(found.spots["sigma_px"]) == pytest.approx(sigma_px, rel=0.05)
    flux = 2 * np.pi * sigma_px**2 * peak
    assert np.median(found.spots["flux_counts"]) == pytest.approx(flux, rel=0.1)
    assert not found.spots["saturated"].any()


@pytest.mark.parametrize(("sigma_px", "peak"), [(1.2, 600), (1.2, 2e4), (5, 200), (7, 1e4)])
def test_wide_and_saturated_spots(rng, sigma_px, peak):
    shape, xy = grid(rng, 4, 130)
    found = detect(expose(light(shape, xy, sigma_px, peak), rng))
    assert_finds(found, xy, 0.03)
    assert (found.spots["saturated"] == (peak > 255)).all()


@pytest.mark.parametrize("length_px", [2, 4, 8])
def test_smeared_spots_are_kept(rng, length_px):
    shape, xy = grid(rng, 5, 50)
    travel = length_px * directions(rng, len(xy))
    image = sum(light(shape, xy + t * travel) for t in np.linspace(-0.5, 0.5, 15)) / 15
    assert_finds(detect(expose(image, rng)), xy, 0.03 + 0.007 * length_px)


@pytest.mark.parametrize(("bits", "shift"), [(8, 0), (10, 0), (10, 6), (12, 0), (12, 4), (16, 0)])
def test_depths_on_a_vignetted_background(rng, bits, shift):
    shape, xy = grid(rng, 5, 80)
    y, x = np.indices(shape) / shape[0] - 0.5
    image = light(shape, xy) + light(shape, xy[0], peak_counts=400)
    found = detect(expose(image, rng, 40 - 40 * (x * x + y * y) + 10 * x, bits) << shift)
    assert_finds(found, xy, 0.04)
    assert found.spots["saturated"].sum() == 1


@pytest.mark.parametrize("kind", ["clean", "steep", "clipped", "rows", "textured", "partly lit"])
def test_awkward_backgrounds(rng, kind):
    shape, xy = grid(rng, 4, 200)
    x, noise = np.indices(shape)[1], rng.normal(size=shape)
    background = {
        "clean": 0.0,
        "steep": 0.12 * x + 0.5 * noise,
        "clipped": 3 * noise - 2,
        "rows": 20 + 0.5 * noise + noise[:, :1],
        "textured": 20 + 0.5 * noise + 80 * ndimage.gaussian_filter(noise, 8),
        "partly lit": np.where(x > 600, 100 + 3 * noise, 5 + 0.5 * noise),
    }[kind]
    frame = np.clip(np.rint(light(shape, xy, 1.2, 150) + background), 0, 255).astype(np.uint8)
    assert_finds(detect(frame), xy, 0.01 if kind == "clean" else 0.1)


def test_a_dim_spot_beside_bright_ones(rng):
    shape, xy = grid(rng, 4, 50)
    dim = xy[:6] + 11 * directions(rng, 6)
    image = light(shape, xy, peak_counts=400) + light(shape, dim, peak_counts=25)
    assert_finds(detect(expose(image, rng)), np.vstack([xy, dim]), 0.1)


@pytest.mark.parametrize("share", [1.0, 0.4])
@pytest.mark.parametrize("apart", [2, 2.5, 3, 4, 5, 6, 8])
@pytest.mark.parametrize("sigma_px", [1.2, 2.5])
def test_a_pair_is_rejected_or_measured_apart(rng, sigma_px, apart, share):
    shape, xy = grid(rng, 5, 70)
    second = xy[:5] + apart * sigma_px * directions(rng, 5)
    image = light(shape, xy, sigma_px, 150) + light(shape, second, sigma_px, 150 * share)
    found = detect(expose(image, rng))
    truth = np.rec.fromarrays(np.vstack([xy, second]).T, names="x_px,y_px")
    measured = np.column_stack([found.spots["x_px"], found.spots["y_px"]])
    assert np.abs(errors_px(truth, measured)).max() < (0.1 if apart < 8 else 0.05)
    if apart <= 3:
        assert len(found.spots) == 20
        assert found.rejected["merged"] >= 5
    if apart == 8:
        assert len(found.spots) == 30


def test_a_lone_pair_is_rejected(rng):
    found = detect(expose(light((60, 60), [[30, 30], [31.7, 31.7]], peak_counts=120), rng))
    assert (found.status, found.rejected["merged"]) == ("rejected", 1)


def test_hot_pixels_are_counted_and_bias_nothing(rng):
    shape, xy = grid(rng, 5, 50)
    frame = expose(light(shape, xy), rng)
    frame[51, 10::50] = frame[101, 100:102] = 255
    x, y = np.rint(xy[:10] + 3.5 * directions(rng, 10)).astype(int).T
    frame[y, x] = 255
    found = detect(frame)
    assert_finds(found, xy, 0.04)
    assert found.rejected["hot_pixels"] >= 6


@pytest.mark.parametrize("turns", range(4))
def test_a_spot_at_the_edge_is_cut_or_unbiased(rng, turns):
    xy = np.column_stack([np.linspace(-0.4, 6, 20), np.arange(20) * 20 + 15.3])
    found = detect(np.rot90(expose(light((420, 420), xy), rng), turns))
    for _ in range(turns):
        xy = np.column_stack([xy[:, 1], 419 - xy[:, 0]])
    kept = len(found.spots)
    assert 9 <= kept <= 13
    assert found.rejected["cut"] >= 16 - kept
    assert_finds(found, xy[-kept:], 0.04)


def test_masks_drop_what_they_touch(rng):
    xy = np.array([[50.2, 50.4], [61.5, 30.0], [67.3, 70.6], [100.0, 100.0]])
    frame = expose(light((128, 128), xy), rng)
    frame[75:90, 30:58] = rng.integers(0, 256, (15, 28))
    found = detect(frame, masks_px=((20, 20, 60, 90),))
    assert_finds(found, xy[2:], 0.03)
    assert found.rejected["masked"] == 1


def test_the_squared_centroid_is_the_papers(rng):
    shape, xy = grid(rng, 4, 30)
    frame = expose(light(shape, xy), rng)
    labels, count = ndimage.label(frame > 5, np.ones((3, 3)))
    expected = ndimage.center_of_mass(frame.astype(float) ** 2, labels, range(1, count + 1))
    found = detect(frame, centroid="squared", threshold_counts=5)
    assert_finds(found, np.fliplr(expected), 1e-9)
    assert_finds(detect(frame, centroid="squared"), xy, 0.04)


def test_a_given_threshold_and_full_scale(rng):
    image = light((80, 80), [20, 20], peak_counts=50) + light((80, 80), [60, 60])
    found = detect(expose(image, rng), threshold_counts=100, saturation_counts=150)
    assert_finds(found, [[60, 60]], 0.03)
    assert found.spots["saturated"].all()


@pytest.mark.parametrize("noise", [0, 0.2, 0.5, 2, 10, 60, 1000])
@pytest.mark.parametrize("level", [0, 20, 128])
def test_noise_holds_no_spot(rng, level, noise):
    frame = np.clip(np.rint(rng.normal(level, noise, (600, 800))), 0, 255).astype(np.uint8)
    assert detect(frame).status in ("dark", "glare")


def test_glare_and_crowds(rng):
    assert detect(np.full((300, 400), 255, np.uint8)).status == "glare"
    assert detect(np.full((300, 400), 4095, np.uint16)).status == "glare"
    shape, xy = grid(rng, 70, 24)
    frame = expose(light(shape, xy), rng)
    for capacity in (256, 4096):
        found = Detector(capacity=capacity).detect(frame)
        assert (found.status, len(found.spots)) == ("crowded", 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"centroid": "best"},
        {"threshold_counts": -1},
        {"threshold_counts": 2**40},
        {"masks_px": ((5, 0, 4, 9),)},
        {"masks_px": ((0, 0, 1, 1),) * 33},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(AirtruthError, match="detector: "):
        Detector(DetectorSettings(**settings))
