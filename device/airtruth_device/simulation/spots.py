"""What a detector would report for an attitude, with the truth beside it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.attitude import led_pixel
from airtruth_models.camera import Camera
from airtruth_models.rig import RigModel

GHOST = -1
# Reflections come from the platform, so ghosts fall in the LEDs' bounding box, grown by this share.
GHOST_MARGIN = 0.1


class SpotSet(NamedTuple):
    xy_px: NDArray[np.float64]  # (spots, 2)
    leds: NDArray[np.intp]  # each spot's LED index, or GHOST


def project_leds(model: RigModel, q: ArrayLike) -> NDArray[np.float64]:
    """Every LED's pixel, in view or not: (leds, 2) for one attitude, (n, leds, 2) for n."""
    components = np.moveaxis(np.asarray(q, float), -1, 0)[..., None]
    return np.stack(led_pixel(model, components, np.transpose(model.leds_from_pivot_m)), axis=-1)


def spot_set(
    model: RigModel,
    q: ArrayLike,
    rng: np.random.Generator,
    *,
    noise_px: float = 0.0,
    hidden: int = 0,
    ghosts: int = 0,
) -> SpotSet:
    """The spots in view, shuffled, less `hidden` random LEDs and with `ghosts` stray spots."""
    return observe(model.camera, project_leds(model, q), rng, noise_px, hidden, ghosts)


def observe(
    camera: Camera,
    leds_px: NDArray[np.float64],
    rng: np.random.Generator,
    noise_px: float,
    hidden: int,
    ghosts: int,
    lit: NDArray[np.bool_] | None = None,
) -> SpotSet:
    last_px = np.array([camera.width_px, camera.height_px]) - 1.0
    shown = rng.permutation(len(leds_px))[hidden:]
    if lit is not None:
        shown = shown[lit[shown]]
    shown = shown[((leds_px[shown] >= 0) & (leds_px[shown] <= last_px)).all(axis=1)]

    margin_px = GHOST_MARGIN * np.ptp(leds_px, axis=0)
    low_px = np.clip(leds_px.min(axis=0) - margin_px, 0, last_px)
    high_px = np.clip(leds_px.max(axis=0) + margin_px, 0, last_px)
    xy_px = np.concatenate(
        [
            leds_px[shown] + rng.normal(0.0, noise_px, (len(shown), 2)),
            rng.uniform(low_px, high_px, (ghosts, 2)),
        ]
    )
    leds = np.concatenate([shown, np.full(ghosts, GHOST)])
    order = rng.permutation(len(leds))
    return SpotSet(xy_px[order], leds[order])
