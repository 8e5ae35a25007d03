"""The real Lighthouse rooms, for tests and benchmarks."""

import numpy as np

import airtruth
from airtruth.lighthouse.sources.log import read_log
from airtruth.lighthouse.tracking import truth
from airtruth.lighthouse.tracking.capture import read_capture
from airtruth.lighthouse.tracking.filtering import Tracking
from airtruth_kernels.lighthouse import OK

# By generation: a flight, and two resting logs with the distance between them by motion capture.
ROOMS = {
    1: ("lh1_crossingBeam_flight/log01", "log00", "log01", 2.090),
    2: ("lh2_kalman_flight/log01", "log01", "log02", 1.583),
}


def room_calibration(data, generation, with_flight=True):
    flight, first, second, metres = ROOMS[generation]
    rests = data / f"lh{generation}_crossingBeam_jitter"
    return airtruth.lighthouse.calibrate(
        sorted(rests.glob("log*")) + ([data / flight] if with_flight else []),
        rests / "system-config.yaml",
        rest_distance=(rests / first, rests / second, metres),
    )


def our_geometry(data, generation):
    return room_calibration(data, generation).config


def real_tracking(path, config, use_imu=True):
    return Tracking(read_log(path), config, use_imu)


def capture_of(path):
    return read_capture(path.with_name(path.name.replace("log", "mocap") + ".npy"))


def ok_errors(tracking, smooth):
    """The share of rows that are ok; and their errors and sigmas, (n, 3) in metres."""
    rows, log = np.concatenate(list(tracking.rows(smooth))), tracking.recording.log
    ok, capture = rows[rows["status"] == OK], capture_of(log.path)
    score = truth.score(
        capture, truth.span_by_markers(log, capture), ok["time_s"], ok["position_m"]
    )
    sigmas_m = ok["sigma_m"][np.searchsorted(ok["time_s"], score.time_s)]
    return len(ok) / len(rows), score.errors_m, sigmas_m
