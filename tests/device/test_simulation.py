from statistics import NormalDist

import numpy as np
import pytest

from airtruth_device.simulation import (
    GHOST,
    Imaging,
    Renderer,
    platform_motion,
    project_leds,
    random_attitudes,
    spot_set,
)
from airtruth_device.simulation.reference import reference_model
from airtruth_models.camera import Camera

MODEL = reference_model()
SMALL = Camera(48, 32, (100.0, 100.0), (24.0, 16.0))
CLEAN = Imaging(
    peak_counts=20_000, electrons_per_count=1e6, pedestal_counts=0, read_noise_counts=0, bits=16
)


def moments(frame):
    """Total, centroid and covariance."""
    y, x = np.indices(frame.shape).reshape(2, -1)
    weights = frame.ravel().astype(float)
    centroid = np.average([x, y], axis=1, weights=weights)
    return weights.sum(), centroid, np.cov([x, y], aweights=weights, ddof=0)


def test_a_spot_set_carries_its_true_labels():
    rng = np.random.default_rng(0)
    errors_px = []
    for q in random_attitudes(rng, 100):
        xy_px, leds = spot_set(MODEL, q, rng, noise_px=0.1, hidden=4, ghosts=3)
        real = leds != GHOST
        assert (len(leds), len(set(leds[real]))) == (20, 17)
        errors_px.append(xy_px[real] - project_leds(MODEL, q)[leds[real]])
    assert np.std(errors_px) == pytest.approx(0.1, rel=0.05)


def test_leds_out_of_view_give_no_spots():
    model = MODEL.replace(camera=MODEL.camera.replace(width_px=1024))
    assert len(spot_set(model, (1, 0, 0, 0), np.random.default_rng(0)).leds) == 11


def test_a_spot_is_a_gaussian_integrated_over_pixels():
    total, centroid, covariance = moments(Renderer(SMALL, CLEAN).spots([[20.3, 15.85]]))
    assert total == pytest.approx(2 * np.pi * 1.2**2 * 20_000, rel=1e-4)
    assert centroid == pytest.approx([20.3, 15.85], abs=2e-4)
    assert covariance == pytest.approx((1.2**2 + 1 / 12) * np.eye(2), abs=2e-3)


def test_blur_spreads_the_same_light_along_the_path():
    frame = Renderer(SMALL, CLEAN).spots([[16, 12]], end_px=[[28, 18]])
    total, centroid, covariance = moments(frame)
    assert total == pytest.approx(CLEAN.flux_counts, rel=1e-3)
    assert centroid == pytest.approx([22, 15], abs=1e-3)
    smear = np.outer([12, 6], [12, 6]) / 12
    assert covariance == pytest.approx(smear + (1.2**2 + 1 / 12) * np.eye(2), rel=0.01)


def test_overlapping_spots_add_and_the_edge_cuts():
    frame = Renderer(SMALL, CLEAN).spots([[20, 15], [22, 15], [-0.5, 8], [500, -90]])
    assert frame.sum() == pytest.approx(2.5 * CLEAN.flux_counts, rel=1e-4)


@pytest.mark.parametrize(("bits", "dtype"), [(8, np.uint8), (10, np.uint16), (16, np.uint16)])
def test_bright_spots_saturate(bits, dtype):
    frame = Renderer(SMALL, Imaging(peak_counts=600).with_bits(bits)).spots([[20, 15]])
    assert (frame.dtype, frame.max()) == (dtype, 2**bits - 1)


@pytest.mark.parametrize(
    ("sigma_px", "peak", "bound_px"), [(0.6, 200, 0.0063), (1.2, 200, 0.0057), (1.2, 40, 0.0175)]
)
def test_the_noise_gives_the_known_centroid_bound(sigma_px, peak, bound_px):
    """The Cramér-Rao bound, from each pixel's measured variance."""
    renderer = Renderer(SMALL, Imaging(sigma_px, peak))

    def mean_counts(x, y):
        rows, columns = (
            np.diff([NormalDist(centre, sigma_px).cdf(edge - 0.5) for edge in range(size + 1)])
            for size, centre in ((32, y), (48, x))
        )
        return 2 * np.pi * sigma_px**2 * peak * np.outer(rows, columns)

    variances_px2 = []
    for x, y in 15 + np.array([[0.125, 0.375], [0.375, 0.125]]):
        frames = [renderer.spots([[x, y]]) for _ in range(400)]
        slope = (mean_counts(x + 1e-4, y) - mean_counts(x - 1e-4, y)) / 2e-4
        variances_px2.append(1 / np.sum(slope**2 / np.var(frames, axis=0, ddof=1)))
    assert np.sqrt(np.mean(variances_px2)) == pytest.approx(bound_px, rel=0.05)


def test_frames_are_seeded_never_repeat_and_fill_padded_rows():
    first, second = Renderer(SMALL, seed=3), Renderer(SMALL, seed=3)
    padded = np.zeros((32, 64), np.uint8)
    frame = first.spots([[9, 9]])
    second.spots([[9, 9]], out=padded[:, :48])
    assert (padded[:, :48] == frame).all()
    assert not padded[:, 48:].any()
    assert (first.spots([])[20:] != frame[20:]).mean() > 0.3


def test_a_platform_frame_lacks_its_hidden_leds():
    q = platform_motion(1.0, 32)
    frame = Renderer(MODEL.camera).platform(MODEL, q, hidden=5, ghosts=2)
    x, y = np.rint(project_leds(MODEL, q)).astype(int).T
    assert (frame[y, x] > 100).sum() == 16
