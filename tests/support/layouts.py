"""LED layouts that try identification in different ways, and a seeded trial of them."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.attitude.rig.description import Board
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import attitude_error_arcsec, from_rotation, to_rotation
from airtruth_device.simulation import platform_motion, project_leds, random_attitudes, spot_set
from airtruth_kernels.tracker import measured_spots


def rig_of(leds_m, **changes):
    """The reference rig's camera and pivot with other LEDs, eight to a board."""
    leds = [tuple(map(float, led)) for led in leds_m]
    boards = tuple(
        Board(f"b{start}", (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0), tuple(leds[start : start + 8]))
        for start in range(0, len(leds), 8)
    )
    return replace(reference_rig(), boards=boards, **changes)


def scattered(count, height_m=0.0, seed=0):
    rng = np.random.default_rng([count, seed])
    leds = []
    while len(leds) < count:
        led = rng.uniform([-0.14, -0.14, 0.0], [0.14, 0.14, height_m])
        if all(np.linalg.norm((led - other)[:2]) > 0.015 for other in leds):
            leds.append(led)
    return leds


def ring(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([0.15 * np.cos(angles), 0.15 * np.sin(angles), 0 * angles], axis=1)


def grid(pitch_m):
    return [(pitch_m * (x - 2.3), pitch_m * (y - 1.6), 0.0) for x in range(7) for y in range(5)]


def asymmetric():
    """Layouts of 12 LEDs or more that no rotation about the pivot repeats."""
    camera = reference_rig().camera
    wide = camera.replace(focal_px=(900.0, 905.0), radial=(-0.45, 0.2, -0.04))
    return {
        "planar 12": rig_of(scattered(12)),
        "stepped 20": rig_of(scattered(20, 0.08)),
        "dense 64": rig_of(scattered(64, 0.03)),
        "level with the pivot 16": rig_of(scattered(16), body_origin_from_pivot_m=(0.0, 0.0, 0.0)),
        "wide lens off axis 14": rig_of(
            scattered(14, 0.04), camera=wide, pivot_in_camera_m=(0.25, -0.1, 0.6)
        ),
    }


def awkward():
    """Layouts that are small, or nearly or wholly symmetric."""
    return {
        "reference 21": reference_rig(),
        "smallest 4": rig_of(scattered(4, 0.05)),
        "small 6": rig_of(scattered(6)),
        "ring and key 13": rig_of([*ring(12), (0.05, 0.02, 0.0)]),
        "tall grid 35": rig_of(grid(0.02), body_origin_from_pivot_m=(0.0, 0.0, 0.15)),
    }


def attitudes_with_jumps(rng, count):
    """Smooth stretches, parted by jumps to anywhere and by exact quarter and half turns."""
    time_s, attitudes = 0.0, []
    for anywhere in random_attitudes(rng, count):
        chance = rng.random()
        time_s += 1 / 55
        if chance < 0.1:
            time_s = rng.uniform(0, 1000)
        q = platform_motion(time_s, 32.0)
        if chance > 0.7:
            q = anywhere
        elif chance > 0.6:
            half = rng.integers(1, 4) * np.pi / 4
            w, x, y, z = q
            c, s = np.cos(half), np.sin(half)
            q = np.array([w * c - z * s, x * c + y * s, y * c - x * s, z * c + w * s])
        attitudes.append(q)
    return attitudes


def trial(rig, count, seed, noise_px=0.1):
    """Counts statuses over spot sets with up to a third hidden and up to 10 ghosts.

    An `ok` counts as "wrong" if an LED has another LED's spot, or the attitude is off by over a
    degree and 8 sigma. A ghost that lies on a hidden LED's image cannot be told from it.
    """
    rng = np.random.default_rng(seed)
    model, tracker, counts = rig.model(), Tracker(rig), Counter()
    for q in attitudes_with_jumps(rng, count):
        hidden, ghosts = rng.integers(len(model.leds_from_pivot_m) // 3 + 1), rng.integers(11)
        spots = spot_set(model, q, rng, noise_px=noise_px, hidden=hidden, ghosts=ghosts)
        fix = tracker.process_spots(spots.xy_px)
        status = fix.status
        if status == "ok":
            truth = dict(zip(spots.xy_px[:, 0].tolist(), spots.leds.tolist(), strict=True))
            swapped = sum(
                led >= 0 and truth[x] >= 0 and truth[x] != led
                for x, *_, led in measured_spots(tracker)
            )
            error_arcsec = np.abs(attitude_error_arcsec(fix.quaternion, q))
            if swapped or (error_arcsec > np.maximum(3600, 8 * np.array(fix.sigma_arcsec))).any():
                status = "wrong"
        counts[status] += 1
    return counts


def bound_arcsec(model, attitudes):
    """The Cramér-Rao bound for 1 px of noise at each attitude, by finite differences."""
    rotations, columns = to_rotation(attitudes), []
    for step_rad in 1e-6 * np.eye(3):
        ahead, behind = (
            project_leds(model, from_rotation(Rotation.from_rotvec(sign * step_rad) * rotations))
            for sign in (1, -1)
        )
        columns.append((ahead - behind).reshape(len(attitudes), -1) / 2e-6)
    jacobian = np.stack(columns, axis=-1)
    covariance_rad2 = np.linalg.inv(jacobian.transpose(0, 2, 1) @ jacobian)
    return np.degrees(np.sqrt(np.diagonal(covariance_rad2, axis1=1, axis2=2))) * 3600
