"""What each way of scanning determines, for the LD-MRS rig, in exact simulated rooms."""

from dataclasses import replace

import numpy as np

from airtruth.lidar.calibration.adjustment import PlaneFit
from airtruth.lidar.calibration.stops import Stops, with_stops
from airtruth.lidar.clouds.transform import to_points
from airtruth.lidar.sources.simulation import Box, Room, scan_room
from airtruth_models.lidar.mount import Mount

RIG = Mount(
    "fixed", [-0.026, -0.007, 0.009, 0.023], [0.0] * 4, 0.0, 0.1, (-0.02, 0.02, 0.08),
    (0.0, 0.61, 0.7), 0.023, 0.008, -0.019,
)  # fmt: skip

ONE = [(0.0, 0.0, 0.0)]
STRAIGHT = [(0.0, y, 0.0) for y in (-1.0, 0.0, 1.0)]
SPREAD = [*STRAIGHT, (1.0, 0.3, 0.0)]
ON_THE_SPOT = [(0.0, 0.0, psi) for psi in (-0.5, 0.0, 0.5)]
FOUR = [(0.0, 0.0, 0.0), (0.6, 0.4, 0.5), (-0.5, 0.8, -0.5), (0.2, -1.0, 0.03)]

# The arm, the stops, the planes that are seen, whether the floor is declared, and the rank.
SITUATIONS = {
    "one stop, floor alone": ("fixed", ONE, "floor", False, 6),
    "one stop": ("fixed", ONE, "room", False, 6),
    "one stop, floor declared": ("fixed", ONE, "room", True, 9),
    "straight drive": ("fixed", STRAIGHT, "room", False, 8),
    "spread stops, one heading": ("fixed", SPREAD, "room", False, 9),
    "turning on the spot": ("fixed", ON_THE_SPOT, "room", False, 10),
    "four stops": ("fixed", FOUR, "room", False, 11),
    "four stops, declared floor alone": ("fixed", FOUR, "floor", True, 9),
    "four stops, floor declared": ("fixed", FOUR, "room", True, 12),
    "turning arm, one stop": ("turning", ONE, "room", False, 8),
    "turning arm, four stops, floor declared": ("turning", FOUR, "room", True, 14),
}


def exact_fit(arm, stops, seen, floor, noise_m=0.0):
    """With the true mount and the true labels."""
    mount, size_m = RIG.replace(arm=arm), np.array([8.0, 9.0, 30.0])
    room = Room(Box((0.0, 0.0, 15.0), tuple(size_m)), [], stops)
    rng = np.random.default_rng(0)
    returns = scan_room(rng, room, mount, 2000 * len(stops), 0.0)
    x, y, z = to_points(mount, returns)
    labels = abs(np.array([z, y - 4.5, x - 4, x + 4])).argmin(axis=0)
    labels[(np.bincount(labels)[labels] < 40) | ((labels > 0) & (seen == "floor"))] = -1
    labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)[1]
    noisy = with_stops(returns.at_range(returns.range_m + rng.normal(0, noise_m, len(returns))))
    exact_poses = replace(Stops.as_recorded(noisy), sigmas=np.full(6, 1e-9))
    fit = PlaneFit.start(mount, exact_poses, noisy, labels)
    return fit.with_floors((np.arange(len(fit.planes)) == 0) & floor)


def paired_rank(fit, planes_known=False):
    """With one beta offset for each pair of layers, as the rig's own model has: 17 parameters."""
    ties = np.eye(17)[[0, 1, 2, 3, 4, 4, 5, 5, *range(6, 17)]]
    information = fit.system.normal if planes_known else fit.system.of_mount(1.0).information
    sizes = np.linalg.eigvalsh(ties.T @ information[:19, :19] @ ties)
    return int((sizes > 1e-11 * sizes[-1]).sum())
