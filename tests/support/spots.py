"""Frames of Gaussian spots at known places, and the references that the detector is held to."""

import numpy as np
from scipy.special import ndtr

ELECTRONS_PER_COUNT = 40.0
READ_NOISE_COUNTS = 0.5
PEDESTAL_COUNTS = 1.5


def profile(count, centre_px, sigma_px):
    """A Gaussian of height 1, integrated over each pixel."""
    edges = (np.arange(count + 1) - 0.5 - centre_px) / sigma_px
    return np.diff(ndtr(edges)) * sigma_px * np.sqrt(2 * np.pi)


def light(shape, xy_px, sigma_px=1.2, peak_counts=200.0):
    image = np.zeros(shape)
    reach = int(7 * sigma_px + 3)
    for x, y in np.reshape(xy_px, (-1, 2)):
        left, top = max(int(x) - reach, 0), max(int(y) - reach, 0)
        patch = image[top : int(y) + reach, left : int(x) + reach]
        rows, columns = patch.shape
        patch += np.outer(profile(rows, y - top, sigma_px), profile(columns, x - left, sigma_px))
    return image * peak_counts


def expose(image, rng, background=PEDESTAL_COUNTS, bits=8):
    """Adds shot and read noise. Counts are given as of 8 bits, whatever the depth."""
    counts = rng.poisson(image * ELECTRONS_PER_COUNT) / ELECTRONS_PER_COUNT + background
    counts += rng.normal(0.0, READ_NOISE_COUNTS, image.shape)
    levels = np.clip(np.rint(counts * 2 ** (bits - 8)), 0, 2**bits - 1)
    return levels.astype(np.uint8 if bits == 8 else np.uint16)


def grid(rng, side, pitch_px):
    """The shape of a frame, and side * side places in it at random sub-pixel phases."""
    cells = np.indices((side, side)).reshape(2, -1).T
    return (side * pitch_px,) * 2, (cells + 0.5) * pitch_px + rng.uniform(-2, 2, cells.shape)


def errors_px(spots, xy_px):
    """From each place to the nearest spot found."""
    offsets = np.column_stack([spots["x_px"], spots["y_px"]]) - np.reshape(xy_px, (-1, 1, 2))
    return offsets[np.arange(len(offsets)), np.linalg.norm(offsets, axis=2).argmin(axis=1)]


def bound_px(sigma_px, peak_counts):
    """The Cramér-Rao bound on one axis, averaged over the phase, with rounding taken as noise."""
    variances, step = [], np.array([1e-4, 0.0])
    for xy in 20 + np.indices((4, 4)).reshape(2, -1).T / 4:
        mean, moved = (light((41, 41), at, sigma_px, peak_counts) for at in (xy, xy + step))
        noise = mean / ELECTRONS_PER_COUNT + READ_NOISE_COUNTS**2 + 1 / 12
        variances.append(1 / np.sum(((moved - mean) / step[0]) ** 2 / noise))
    return np.sqrt(np.mean(variances))


def brightest_stars(sep, frame, count=10):
    """Where `sep` puts the brightest stars that are neither saturated nor a lone hot pixel."""
    image = frame.astype(np.float32)
    background = sep.Background(image)
    image -= background.back()
    stars = sep.extract(image, 5.0, err=background.globalrms)
    stars = stars[frame[stars["ypeak"], stars["xpeak"]] < 65000]
    stars = stars[stars["peak"] < 0.8 * stars["flux"]]
    stars = stars[np.argsort(-stars["flux"])[:count]]
    return np.column_stack([stars["x"], stars["y"]])
