"""Time for one frame through Tracker.process, beside OpenCV and a bare read. See docs/speed.md."""

import cv2
import numpy as np

from _common import machine, print_table, time_in_turns, use_fair_environment
from airtruth import Tracker
from airtruth.attitude.rig.examples import reference_rig
from airtruth.rotations import attitude_error_arcsec, to_rotation
from airtruth_device.simulation import Imaging, Renderer, platform_motion, project_leds
from airtruth_models.rotation import ARCSEC_PER_RAD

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
        """The frame, and the LED behind each spot that will be found in it."""
        distances_px = np.linalg.norm(self.centroids(frame)[:, None] - true_px, axis=2)
        return frame, self.leds_m[distances_px.argmin(axis=1)]

    def pose(self, labelled):
        frame, leds_m = labelled
        spots_px = self.centroids(frame)
        return cv2.solvePnP(leds_m, spots_px, self.matrix, None, flags=cv2.SOLVEPNP_IPPE)[1]


def opencv_errors_arcsec(rotation_vectors, truth):
    expected = np.diag([1.0, -1.0, -1.0]) @ to_rotation(truth).as_matrix()
    found = np.array([cv2.Rodrigues(vector)[0] for vector in rotation_vectors])
    return np.linalg.norm(found - expected, axis=(1, 2)) / np.sqrt(2) * ARCSEC_PER_RAD


def contenders(rig, frames, truth, threshold_counts):
    model = rig.model()
    following, searching = Tracker(rig), Tracker(rig)
    lead_in_px = project_leds(
        model, platform_motion(np.array([-2, -1]) / RATE_HZ, rig.max_tilt_deg)
    )

    def track(index):
        if index == 0:  # the recording starts over, so give it a past
            for spots_px in lead_in_px:
                following.process_spots(spots_px)
        return following.process, frames[index]

    def search(index):
        searching.reset()
        return searching.process, frames[index]

    def opencv(find_contours):
        pipeline = OpenCvPipeline(model, threshold_counts, find_contours)
        labelled = list(map(pipeline.labelled, frames, project_leds(model, truth)))
        return lambda index: (pipeline.pose, labelled[index])

    return {
        TRACKING: track,
        SEARCH: search,
        **{name: opencv(finder) for name, finder in CONTOUR_FINDERS.items()},
        READ: lambda index: (np.ndarray.max, frames[index]),
    }


def check(results, truth):
    """A time counts only with a right answer."""
    for name in (TRACKING, SEARCH):
        assert {fix.status for fix in results[name]} == {"ok"}, name
        errors = attitude_error_arcsec([fix.quaternion for fix in results[name]], truth)
        assert np.abs(errors).max() < 30, name
    assert all(fix.searched for fix in results[SEARCH])
    for name in CONTOUR_FINDERS:
        assert np.median(opencv_errors_arcsec(results[name], truth)) < 100, name


def measure(rig, bits, turn, title):
    model = rig.model()
    imaging = Imaging().with_bits(bits)
    renderer = Renderer(rig.camera, imaging)
    truth = platform_motion(np.arange(FRAMES) / RATE_HZ, rig.max_tilt_deg)
    frames = [renderer.platform(model, q) for q in truth]
    field = contenders(rig, frames, truth, threshold_counts=imaging.peak_counts / 25)
    times_us, results = time_in_turns(field, FRAMES, ROUNDS, turn)
    check(results, truth)

    median = {name: np.median(times) for name, times in times_us.items()}
    peer_us = min(median[name] for name in CONTOUR_FINDERS)
    ratios = {
        TRACKING: f"{peer_us / median[TRACKING]:.1f} times as fast as OpenCV",
        SEARCH: f"{median[SEARCH] / median[READ]:.2f} of one read",
    }
    print_table(
        [title, "Median, µs", "99th percentile, µs", "Ratio of medians"],
        [
            [name, f"{median[name]:.1f}", f"{np.percentile(times, 99):.1f}", ratios.get(name, "")]
            for name, times in times_us.items()
        ],
    )


def main():
    use_fair_environment()
    cv2.setNumThreads(1)
    print(f"Simulated frames of the reference rig. {machine()}, OpenCV {cv2.__version__}.\n")
    rig = reference_rig()
    measure(rig, 8, FRAMES, "8 bits")
    measure(rig, 16, FRAMES, "16 bits")
    measure(rig, 8, 1, "8 bits, alternating every frame")


if __name__ == "__main__":
    main()
