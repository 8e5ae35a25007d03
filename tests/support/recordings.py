"""Simulated calibration recordings: a rig off by the paper's Table 3, and its unlabelled spots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.calibration.pipeline import calibrate
from airtruth.attitude.calibration.recording import read_recording
from airtruth.attitude.rig.description import Rig, vector
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import (
    aligned_error_arcsec,
    attitude_error_arcsec,
    error_statistics,
    tilt_and_yaw,
    to_rotation,
)
from airtruth_device.simulation import Scene, project_leds, random_attitudes, spot_set, waving
from airtruth_device.simulation.motion import from_yaw_pitch_roll
from airtruth_models.rig import FixedLeds


class Recording(NamedTuple):
    true: Rig
    wxyz: np.ndarray
    frames: list


def record(
    nominal,
    seed=0,
    count=80,
    *,
    wxyz=None,
    noise_px=0.05,
    led_sigma_m=5e-5,
    hidden=0,
    ghosts=0,
    outliers=0.0,
    disturb=None,
):
    """`hidden` and `ghosts` are the most in a frame. `disturb(rig, progress)` alters the truth."""
    rng = np.random.default_rng(seed)
    true = draw_true_rig(nominal, rng, led_sigma_m)
    wxyz = random_attitudes(rng, count) if wxyz is None else wxyz
    model, frames = true.model(), []
    for index, q in enumerate(wxyz):
        if disturb:
            model = disturb(true, index / len(wxyz)).model()
        lost, added = rng.integers([hidden + 1, ghosts + 1])
        xy_px = spot_set(model, q, rng, noise_px=noise_px, hidden=lost, ghosts=added).xy_px
        stray = rng.random((len(xy_px), 1)) < outliers
        frames.append(xy_px + stray * rng.normal(0.0, 1.5, xy_px.shape))
    return Recording(true, wxyz, frames)


class Waved:
    """A rig as really built, waved at up to 30 degrees a second. Its LEDs are 0.05 mm out of place,
    and its fixed LEDs are known by ruler."""

    def __init__(self, nominal, effects, seed=0, count=350, rate_hz=10.0, noise_px=0.007, **spots):
        self._rng, self._noise_px, self.seed = np.random.default_rng(seed), noise_px, seed
        self.true, self.effects = draw_true_rig(nominal, self._rng, 5e-5), effects
        places_m = np.reshape(effects.fixed_leds_m, (-1, 3))
        ruler_m = places_m + np.random.default_rng(seed).uniform(-0.01, 0.01, places_m.shape)
        self.rough = replace(nominal, fixed=FixedLeds(tuple(map(vector, ruler_m))))
        self.times_s = np.arange(count) / rate_hz
        self.frames = self._spots(self.scene(seed), self.times_s, self._rng, **spots)

    def scene(self, motion_seed):
        motion = waving(self.true.max_tilt_deg, 30.0, motion_seed)
        return Scene(self.true.model(), self.effects, motion, self.seed)

    def calibrate(self, **camera):
        """`camera` is what the rough rig says besides, such as a readout time."""
        rough = replace(self.rough, camera=self.rough.camera.replace(**camera))
        return calibrate(rough, read_recording(rough, self.frames, times_s=self.times_s))

    def track(self, rig, seconds=40.0):
        """Another waving, at 55 Hz, straight after the recording. Errors are aligned."""
        scene, tracker = self.scene(self.seed + 1000), Tracker(rig)
        times_s = self.times_s[-1] + np.arange(round(55 * seconds)) / 55
        frames = zip(
            self._spots(scene, times_s, np.random.default_rng([self.seed, 1])), times_s, strict=True
        )
        fixes = [tracker.process_spots(xy_px, time_s) for xy_px, time_s in frames]
        ok = np.array([fix.status == "ok" for fix in fixes])
        wxyz, sigmas = zip(
            *((f.quaternion, f.sigma_arcsec) for f in fixes if f.status == "ok"), strict=True
        )
        errors = aligned_error_arcsec(wxyz, scene.attitude(times_s[ok]))
        error, ratio = (tilt_and_yaw(np.sqrt(np.mean(e**2, 0))) for e in (errors, errors / sigmas))
        return Tracked(ok.mean(), error, ratio, tracker.drift.warning)

    def _spots(self, scene, times_s, rng, **spots):
        sets = scene.spot_sets(times_s, rng, noise_px=self._noise_px, **spots)
        return [each.xy_px for each in sets]


class Tracked(NamedTuple):
    ok: float
    error_arcsec: np.ndarray  # tilt and yaw
    error_over_sigma: np.ndarray
    drift_warning: str


def labelled(true, rng, count, noise_px):
    """Random attitudes, and every LED's noisy pixel at each."""
    wxyz = random_attitudes(rng, count)
    pixels = project_leds(true.model(), wxyz)
    return wxyz, pixels + rng.normal(0.0, noise_px, pixels.shape)


def swings(yaw_deg, pitch_deg, roll_deg, count=80):
    """Attitudes uniform within these bounds."""
    angles = np.random.default_rng(0).uniform(-1, 1, (3, count))
    return from_yaw_pitch_roll(*(angles * np.radians([[yaw_deg], [pitch_deg], [roll_deg]])))


def tracked(rig, frames, wxyz):
    """The attitudes of the frames that are ok, and their true ones."""
    tracker = Tracker(rig)
    found = [tracker.process_spots(frame).quaternion for frame in frames]
    assert sum(q is None for q in found) <= 0.05 * len(found)
    return [q for q in found if q], wxyz[[q is not None for q in found]]


def errors_arcsec(rig, frames, wxyz):
    """Plain and aligned, each as (tilt, yaw)."""
    return tilt_and_yaw(error_statistics(*tracked(rig, frames, wxyz)))


def worst_error_deg(rig, true):
    """On new, perfect spots. A wrongly named B shows as tens of degrees."""
    wxyz, frames = labelled(true, np.random.default_rng(1), 40, 0.01)
    return np.abs(attitude_error_arcsec(*tracked(rig, frames, wxyz))).max() / 3600


def with_board(rig, index, **changes):
    boards = list(rig.boards)
    boards[index] = replace(boards[index], **changes)
    return replace(rig, boards=tuple(boards))


def with_board_moved(rig, index, shift_m):
    return with_board(rig, index, origin_m=vector(np.add(rig.boards[index].origin_m, shift_m)))


def errors_and_sigmas(rig, true):
    """By the name of each kind of parameter: its errors, and the sigmas that the rig reports."""
    sigma, pairs = rig.calibration.sigma, list(zip(rig.boards, true.boards, strict=True))
    errors = {
        key: np.subtract(getattr(found, key), getattr(real, key))
        for found, real, keys in (
            (rig.camera, true.camera, ("focal_px", "center_px", "radial")),
            (rig, true, ("pivot_in_camera_m", "body_origin_from_pivot_m")),
        )
        for key in keys
    }
    errors["origin_m"] = [np.subtract(a.origin_m, b.origin_m) for a, b in pairs]
    errors["rotation_rad"] = [
        (to_rotation(a.rotation_wxyz) * to_rotation(b.rotation_wxyz).inv()).as_rotvec()
        for a, b in pairs
    ]
    errors["leds_m"] = np.concatenate([np.subtract(a.leds_m, b.leds_m) for a, b in pairs])
    return {key: (np.ravel(error), np.ravel(getattr(sigma, key))) for key, error in errors.items()}


def sigma_ratios(trials):
    """Reported sigma over real error, both RMS over the rigs that estimated each parameter."""
    ratios = {}
    for key in trials[0]:
        errors, sigmas = np.array([trial[key] for trial in trials]).swapaxes(0, 1)
        fitted = sigmas > 0
        often = fitted.mean(axis=0) > 0.25
        if often.any():
            reported, real = (np.sum((v * fitted) ** 2, axis=0)[often] for v in (sigmas, errors))
            ratios[key] = np.sqrt(reported / real)
    return ratios


def write_spots(path, frames):
    rows = (f"{i},{x!r},{y!r}\n" for i, frame in enumerate(frames) for x, y in frame.tolist())
    path.write_text("frame,x_px,y_px\n" + "".join(rows))
    return path
