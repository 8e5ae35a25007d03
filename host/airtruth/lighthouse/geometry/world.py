"""Gives a fitted scene its origin and axes."""

from collections.abc import Sequence

import numpy as np

from airtruth.arrays import Floats
from airtruth.rotations import nearest_rotation
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.system import MAX_STATIONS

from ..config import Config
from .bundle import Bundle, Scene
from .samples import Samples
from .weights import crowding

_MAX_STEP_S = 0.3  # between samples from which an acceleration is taken


def levelled(samples: Samples, scene: Scene, names: Sequence[str]) -> tuple[Scene, str]:
    """The scene in a frame of its own, and how that is fixed, in words."""
    up = gravity_m_s2(samples, scene)
    source = "gravity, by the IMU"
    if up is None:
        level = samples.resting if samples.resting.any() else np.ones(len(samples), bool)
        up = np.median(scene.attitudes[level, :, 2], axis=0)
        source = "the deck's usual normal, since no log has an IMU"
    z = up / np.linalg.norm(up)
    x_axis, y_axis = scene.attitudes[0].T[:2]
    # The second term takes over if the deck points straight up or down.
    ahead = x_axis + np.cross(y_axis, z) * (abs(x_axis @ z) > 0.9)
    y = np.cross(z, ahead) / np.linalg.norm(np.cross(z, ahead))
    when = "" if samples.resting[0] else f" at {samples.time_s[0]:.2f} s"
    words = (
        f"The origin is the deck's centre in {names[samples.log[0]]}{when}, x is its heading "
        f"there, and z is up along {source}."
    )
    return scene.transformed(np.array([np.cross(y, z), y, z]), scene.positions_m[0]), words


def in_frame_of(config: Config, bundle: Bundle, scene: Scene) -> tuple[Scene, str]:
    """The scene moved so that the deck is, as nearly as can be, where the old poses put it."""
    samples = bundle.samples
    known = np.isin(samples.station, list(config.poses))
    usable = np.bincount(samples.sample[known], minlength=len(samples)) >= 2
    if usable.sum() < 3:
        raise AirtruthError(
            f"{config.path}: has no poses for two stations that the logs see together, so it has "
            "no frame to keep. Leave out --keep-frame."
        )
    old = Bundle(config, samples.keeping(known)).place_decks(*pose_arrays(config))
    old_m, new_m = old.positions_m, scene.positions_m[usable]
    rotation = nearest_rotation((old_m - old_m.mean(axis=0)).T @ (new_m - new_m.mean(axis=0)))
    moved = scene.transformed(rotation, new_m.mean(axis=0) - rotation.T @ old_m.mean(axis=0))
    apart_mm = 1e3 * np.linalg.norm(moved.positions_m[usable] - old_m, axis=1).mean()
    return moved, f"The frame is that of {config.path}, to {apart_mm:.0f} mm where the deck went."


def pose_arrays(config: Config) -> tuple[Floats, Floats]:
    origins_m, rotations = np.zeros((MAX_STATIONS, 3)), np.tile(np.eye(3), (MAX_STATIONS, 1, 1))
    for number, pose in config.poses.items():
        origins_m[number], rotations[number] = pose.origin_m, pose.rotation
    return origins_m, rotations


def gravity_m_s2(samples: Samples, scene: Scene) -> Floats | None:
    """The specific force less the path's own acceleration, each part of the room counting alike."""
    acceleration = np.full((len(samples), 3), np.nan)
    steps_s = np.diff(samples.time_s)
    steps_s[(np.diff(samples.log) != 0) | (steps_s > _MAX_STEP_S)] = np.nan
    velocity = np.diff(scene.positions_m, axis=0) / steps_s[:, None]
    acceleration[1:-1] = 2 * np.diff(velocity, axis=0) / (steps_s[1:] + steps_s[:-1])[:, None]
    acceleration[samples.resting] = 0
    up = np.einsum("nij,nj->ni", scene.attitudes, samples.force_m_s2) - acceleration
    known = np.isfinite(up).all(axis=1)
    if not known.any():
        return None
    weights = np.zeros(len(samples))
    weights[samples.sample] = 1 / crowding(samples, scene)
    up, weights = up[known], weights[known]
    apart = np.linalg.norm(up - np.median(up, axis=0), axis=1)
    return np.asarray(np.average(up, axis=0, weights=weights * (apart <= 3 * np.median(apart))))
