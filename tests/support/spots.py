"""Frames of Gaussian spots at known places, and the references that the detector is held to."""

import numpy as np
from scipy.special import ndtr

ELECTRONS_PER_COUNT = 40.0
READ_NOISE_COUNTS = 0.5
PEDESTAL_COUNTS = 1.5
# What the four pixels of a colour sensor's cell make of an LED.
WHITE, RED, BLUE = [[0.55, 1], [1, 0.45]], [[1, 0.15], [0.15, 0.03]], [[0.05, 0.3], [0.3, 1]]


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


def rings(shape, xy_px, radius_px, rim_px, fill=0.0):
    """Rings of height 1 with a Gaussian rim, and `fill` inside it."""
    image, reach = np.zeros(shape), int(radius_px + 5 * rim_px + 2)
    for x, y in xy_px:
        left, top = max(int(x) - reach, 0), max(int(y) - reach, 0)
        patch = image[top : int(y) + reach, left : int(x) + reach]
        rows, columns = ((np.arange(3 * side) - 1) / 3 for side in patch.shape)
        out_px = np.hypot(columns + left - x, rows[:, None] + top - y) - radius_px
        fine = np.maximum(np.exp(-0.5 * (out_px / rim_px) ** 2), fill * (out_px < 0))
        patch += fine.reshape(len(patch), 3, -1, 3).mean(axis=(1, 3))
    return image


def mosaic(image, colour):
    return image * np.tile(colour, np.array(image.shape) // 2)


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
