"""The drift watch. It lives beside the core's tests, which also run under the Pi's NumPy."""

import numpy as np
import pytest

from airtruth_device.cameras.replay import ReplayCamera
from airtruth_device.drift import DriftWatch
from airtruth_device.drift.equations import Equations
from airtruth_device.simulation import (
    Renderer,
    platform_motion,
    project_leds,
    random_attitudes,
    spot_set,
)
from airtruth_device.simulation.reference import reference_model
from airtruth_kernels.tracker import KernelTracker, labelled_spots
from airtruth_models.camera import Camera
from airtruth_models.rotation import ARCSEC_PER_RAD, nudge
from support.core import Core, rig_set

MODEL = reference_model()
LEVEL = (1.0, 0.0, 0.0, 0.0)


def moved(model, *shift_um):
    pivot_m = np.add(model.pivot_in_camera_m, 1e-6 * np.array(shift_um))
    return model.replace(pivot_in_camera_m=tuple(pivot_m))


def misplaced(model, sigma_m):
    leds_m = np.random.default_rng(3).normal(model.leds_from_pivot_m, sigma_m)
    return model.replace(leds_from_pivot_m=leds_m.tolist())


class Run:
    def __init__(self, moving=False, noise_px=0.007, rate_hz=55):
        self.tracker, self.watch = KernelTracker(MODEL), DriftWatch(MODEL)
        self.moving, self.noise_px, self.rate_hz = moving, noise_px, rate_hz
        self.rng, self.frame = np.random.default_rng(0), 0

    def see(self, true, seconds):
        """Returns the different warnings given."""
        said = []
        time_s = (self.frame + np.arange(round(seconds * self.rate_hz))) / self.rate_hz
        self.frame += len(time_s)
        wxyz = platform_motion(time_s, 32.0) if self.moving else [LEVEL] * len(time_s)
        spots_px = self.rng.normal(project_leds(true, wxyz), self.noise_px)
        for t, xy_px in zip(time_s, spots_px, strict=True):
            xy_px[self.rng.integers(6, 21)] = self.rng.uniform(600, 1000, 2)  # hidden, and a ghost
            self.fix = self.tracker.process_spots(xy_px)
            self.watch.add(t, self.tracker, self.fix)
            self.watch.work()
            if self.watch.warning and self.watch.warning not in said:
                said.append(self.watch.warning)
        return said


def test_the_normal_equations_are_those_of_finite_differences():
    rng = np.random.default_rng(0)
    rig = MODEL.replace(camera=MODEL.camera.replace(radial=(0.1, -0.2, 0.1)))
    wxyz = random_attitudes(rng, 3)
    spots_px = rng.normal(project_leds(rig, wxyz), 0.1)
    spots_px[1, 4] = np.nan
    seen = np.isfinite(spots_px)

    def pixels(x):
        focal, centre, radial, turns = x[3:5], x[5:7], x[7:10], x[73:].reshape(3, 3)
        old = rig.camera
        # A radial term's unit is the one that moves a spot by 1 px at a normalised radius of 1.
        lens = (old.focal_px + focal, old.center_px + centre, old.radial + radial / old.focal_px[0])
        changed = moved(rig, *1e6 * x[:3]).replace(
            camera=Camera(2048, 1536, *lens),
            leds_from_pivot_m=rig.leds_from_pivot_m + x[10:73].reshape(-1, 3),
        )
        return project_leds(changed, [nudge(q, t) for q, t in zip(wxyz, turns, strict=True)])[seen]

    steps = np.repeat([1e-6, 1.0, 1e-6], [3, 7, 72])
    jacobian = np.array([(pixels(d) - pixels(-d)) / (2 * d.max()) for d in np.diag(steps)]).T
    own, turn = jacobian[:, :73], jacobian[:, 73:]
    own = own - turn @ np.linalg.lstsq(turn, own, rcond=None)[0]
    shared = Equations(rig, wxyz, spots_px).normal().shared
    normal, pull = shared[:, :-1], shared[:, -1]
    scale = np.linalg.norm(own, axis=0)
    assert np.abs((normal - own.T @ own) / np.outer(scale, scale)).max() < 1e-5
    assert np.abs((pull - (spots_px[seen] - pixels(0 * steps)) @ own) / scale).max() < 1e-5


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize(("noise_px", "quiet_s"), [(0.007, 0), (0.1, 7)])
def test_a_shift_is_flagged_measured_and_withdrawn(moving, noise_px, quiet_s):
    run = Run(moving, noise_px)
    assert run.see(MODEL, quiet_s or 0.1) == []
    assert 1 <= len(run.see(moved(MODEL, 12, -16, 0), 9)) <= 2
    drift = run.watch.drift
    assert drift.shift_m[:2] == pytest.approx((12e-6, -16e-6), abs=3.5 * drift.sigma_m)
    assert "--pivot-only" in run.watch.warning
    run.see(MODEL, 8)
    assert run.watch.warning == ""


def test_the_implied_tilt_is_the_error_that_the_tracker_makes():
    run = Run(noise_px=0.002)
    run.see(moved(MODEL, 20, 0, 0), 3)
    error_arcsec = 2 * np.hypot(*run.fix.quaternion[1:3]) * ARCSEC_PER_RAD
    assert run.watch.drift.tilt_arcsec == pytest.approx(error_arcsec, rel=0.05)
    assert "by 20 um" in run.watch.warning and "since calibration" in run.watch.warning


def test_misplaced_leds_are_no_shift_at_rest_and_do_not_hide_one():
    run, true = Run(), misplaced(MODEL, 5e-5)
    assert run.see(true, 8) == []
    assert run.watch.drift.sigma_m > 10e-6
    assert "during this run" in run.see(moved(true, 0, 20, 0), 8)[0]
    assert run.watch.drift.size_m == pytest.approx(20e-6, abs=2e-6)


def test_a_slow_creep_is_caught():
    run, true = Run(), misplaced(MODEL, 5e-5)
    said = [run.see(moved(true, step, 0, 0), 2) for step in range(18)]
    assert not any(said[:10]) and said[-1]


def test_depth_counts_only_by_its_harm():
    assert Run(moving=True).see(moved(MODEL, 0, 0, 40), 4) == []


@pytest.mark.parametrize("rate_hz", [10, 400])
def test_other_frame_rates(rate_hz):
    assert Run(rate_hz=rate_hz).see(moved(MODEL, 20, 0, 0), 3)


def test_a_shift_too_large_to_track_warns_until_it_is_undone():
    run = Run()
    assert "`displaced`" in run.see(moved(MODEL, 500, 0, 0), 1)[0]
    run.see(MODEL, 1)
    assert run.watch.warning == ""


def test_rendered_frames():
    model = MODEL.replace(camera=Camera(640, 640, (1700.0, 1700.0), (320.0, 320.0)))
    renderer, tracker, watch = Renderer(model.camera), KernelTracker(model), DriftWatch(model)
    for frame in range(100):
        q = platform_motion(frame / 55, 32.0)
        fix = tracker.process(renderer.platform(moved(model, 20, 0, 0), q, hidden=1, ghosts=2))
        watch.add(frame / 55, tracker, fix)
        watch.work()
    watch.finish()
    assert watch.warning and watch.drift.shift_m[0] == pytest.approx(20e-6, abs=2e-6)


def test_spots_labelled_elsewhere_give_the_same():
    rng, tracker = np.random.default_rng(0), KernelTracker(MODEL)
    direct, relayed = DriftWatch(MODEL), DriftWatch(MODEL)
    for frame, q in enumerate(random_attitudes(rng, 110)):
        fix = tracker.process_spots(spot_set(MODEL, q, rng, noise_px=0.05, hidden=2, ghosts=1)[0])
        spots = np.array(labelled_spots(tracker))
        direct.add(frame / 55, tracker, fix)
        relayed.add_spots(frame / 55, fix.status, fix.quaternion, spots[:, :2], spots[:, 2])
        direct.work(), relayed.work()
    direct.finish(), relayed.finish()
    assert direct.drift == relayed.drift is not None


def test_the_device_warns_until_it_gets_the_right_rig():
    true = moved(MODEL, 20, 0, 0)
    spots = project_leds(true, platform_motion(np.arange(200) / 55, 32.0)).tolist()
    core = Core(lambda clock: ReplayCamera(spots, clock))
    core.flash(rig_set())
    assert core.status()["drift"] is None
    core.run(3)
    status = core.status()
    assert "by 20 um" in status["warnings"]["drift"]
    assert status["drift"]["shift_um"] == pytest.approx([20, 0, 0], abs=0.5)
    core.flash(rig_set(true))
    core.run(3)
    assert core.status()["warnings"] == {} and core.status()["drift"]["size_um"] < 0.5
