"""Time for one frame through Tracker.process, beside OpenCV and a bare read."""

import sys
import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from _common import machine, print_table, time_in_turns, use_fair_environment
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import attitude_error_arcsec, to_rotation
from airtruth_device.simulation import Effects, Imaging, Renderer, Scene, warming, waving
from airtruth_device.simulation.reference import FIXED_LEDS_M
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.rotation import ARCSEC_PER_RAD

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.known import exactly_known

BUILT = Effects(
    tangential=(0.005, -0.002),
    field_px=0.1,
    readout_s=0.015,
    fixed_leds_m=FIXED_LEDS_M,
    moves=(warming(0.5, start_s=-60.0),),
)
LEAD_IN_FRAMES = 110
FRAMES = 192
ROUNDS = 10
RATE_HZ = 55.0
TRACKING, SEARCH, READ = "Tracking", "Cold search", "`frame.max()`"
# Which is faster depends on the machine, so both run and the faster is the peer.
CONTOUR_FINDERS = {
    "OpenCV, `findContours`": lambda mask: cv2.findContours(
        mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
    ),
    "OpenCV, `findContoursLinkRuns`": cv2.findContoursLinkRuns,
}


class OpenCvPipeline:
    """Threshold, contours, moments and IPPE, with its buffer kept and the labels given for free."""

    def __init__(self, model, threshold_counts, find_contours):
        camera = model.camera
        (fx, fy), (cx, cy) = camera.focal_px, camera.center_px
        self.matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        # IPPE can return a wrong pose unless the plane is z = 0.
        self.leds_m = np.array(model.leds_from_pivot_m) * [1, 1, 0]
        self.mask = np.empty((camera.height_px, camera.width_px), np.uint8)
        self.threshold_counts = threshold_counts
        self.find_contours = find_contours

    def centroids(self, frame):
        cv2.compare(frame, self.threshold_counts, cv2.CMP_GT, self.mask)
        spots_px = []
        for contour in self.find_contours(self.mask)[0]:
            x, y, width, height = cv2.boundingRect(contour)
            m = cv2.moments(frame[y : y + height, x : x + width])
            spots_px.append((x + m["m10"] / m["m00"], y + m["m01"] / m["m00"]))
        return np.array(spots_px)

    def labelled(self, frame, true_px):
        """The frame, which of its spots are the platform's, and the LED behind each of those."""
        distances_px = np.linalg.norm(self.centroids(frame)[:, None] - true_px, axis=2)
        leds = distances_px.argmin(axis=1)
        turning = np.flatnonzero(leds < len(self.leds_m))
        return frame, turning, self.leds_m[leds[turning]]

    def pose(self, labelled):
        frame, turning, leds_m = labelled
        spots_px = self.centroids(frame)[turning]
        return cv2.solvePnP(leds_m, spots_px, self.matrix, None, flags=cv2.SOLVEPNP_IPPE)[1]


def opencv_errors_arcsec(rotation_vectors, truth):
    expected = np.diag([1.0, -1.0, -1.0]) @ to_rotation(truth).as_matrix()
    found = np.array([cv2.Rodrigues(vector)[0] for vector in rotation_vectors])
    return np.linalg.norm(found - expected, axis=(1, 2)) / np.sqrt(2) * ARCSEC_PER_RAD


class Recording:
    """Rendered frames of the reference rig: ideal, or with everything on."""

    def __init__(self, bits, built):
        true = reference_rig().model()
        effects = BUILT if built else Effects()
        self.model = exactly_known(true, effects)
        self.scene = Scene(true, effects, waving(true.max_tilt_deg, max_rate_deg_s=30))
        self.time_s = np.arange(FRAMES) / RATE_HZ
        self.truth = self.scene.attitude(self.time_s)
        self.imaging = Imaging().with_bits(bits)
        renderer = Renderer(true.camera, self.imaging)
        self.frames = [renderer.scene(self.scene, time_s) for time_s in self.time_s]
        # OpenCV is given neither the lens nor the shutter.
        self.opencv_limit_arcsec = 20_000 if built else 100


def contenders(recording):
    model, frames, scene = recording.model, recording.frames, recording.scene
    following, searching = KernelTracker(model), KernelTracker(model)
    lead_in_s = np.arange(-LEAD_IN_FRAMES, 0) / RATE_HZ
    lead_in = scene.spot_sets(lead_in_s, np.random.default_rng(0), noise_px=0.007)
    following.process(frames[0])  # the detector learns the noise

    def track(index):
        if index == 0:  # the recording starts over, so give it a past
            following.reset()
            for spots, time_s in zip(lead_in, lead_in_s.tolist(), strict=True):
                following.process_spots(spots.xy_px, time_s)
        return partial(following.process, frames[index]), index / RATE_HZ

    def search(index):
        searching.reset()
        return searching.process, frames[index]

    def opencv(find_contours):
        pipeline = OpenCvPipeline(model, recording.imaging.peak_counts / 25, find_contours)
        labelled = list(map(pipeline.labelled, frames, scene.pixels(recording.time_s)))
        return lambda index: (pipeline.pose, labelled[index])

    return {
        TRACKING: track,
        SEARCH: search,
        **{name: opencv(finder) for name, finder in CONTOUR_FINDERS.items()},
        READ: lambda index: (np.ndarray.max, frames[index]),
    }


def paced(prepare):
    """Waits for the next frame's time, as a live loop does, so that the core idles and cools."""

    def waiting(index):
        call = prepare(index)
        time.sleep(1 / RATE_HZ - time.perf_counter() % (1 / RATE_HZ))
        return call

    return waiting


def check(results, recording):
    """A time counts only with a right answer."""
    for name, limit_arcsec in ((TRACKING, 30), (SEARCH, 100)):
        assert {fix.status for fix in results[name]} == {"ok"}, name
        errors = attitude_error_arcsec([fix.quaternion for fix in results[name]], recording.truth)
        assert np.abs(errors).max() < limit_arcsec, name
    assert all(fix.searched for fix in results[SEARCH])
    assert results[TRACKING][-1].fixed_leds == len(recording.model.fixed.leds_m)
    for name in CONTOUR_FINDERS:
        errors_arcsec = opencv_errors_arcsec(results[name], recording.truth)
        assert np.median(errors_arcsec) < recording.opencv_limit_arcsec, name


def measure(title, recording, turn=FRAMES, pace=False):
    field = contenders(recording)
    if pace:
        field = {name: paced(prepare) for name, prepare in field.items()}
    times_us, results = time_in_turns(field, FRAMES, 1 if pace else ROUNDS, turn)
    check(results, recording)

    median = {name: np.median(times) for name, times in times_us.items()}
    peer_us = min(median[name] for name in CONTOUR_FINDERS)
    return [
        title,
        f"{median[TRACKING]:.1f}",
        f"{times_us[TRACKING].clip(max=np.percentile(times_us[TRACKING], 99)).mean():.1f}",
        f"{peer_us:.0f}",
        f"{peer_us / median[TRACKING]:.1f}",
        f"{median[SEARCH]:.0f}",
        f"{median[SEARCH] / median[READ]:.2f}",
    ]


def rows():
    for bits in (8, 16):
        yield measure(f"Ideal rig, {bits} bits", Recording(bits, built=False))
    yield measure("Everything on, 16 bits", Recording(16, built=True))
    built = Recording(8, built=True)
    yield measure("Everything on, 8 bits", built)
    yield measure("The same, alternating with the others every frame", built, turn=1)
    yield measure("The same, paced at 55 Hz", built, pace=True)


def main():
    use_fair_environment()
    cv2.setNumThreads(1)
    print(f"Simulated frames of the reference rig. {machine()}, OpenCV {cv2.__version__}.\n")
    tracking = ["Tracking: median, µs", "Mean, µs", "OpenCV, µs", "Times as fast"]
    print_table(["", *tracking, "Cold search, µs", "In reads of the frame"], rows())


if __name__ == "__main__":
    main()
