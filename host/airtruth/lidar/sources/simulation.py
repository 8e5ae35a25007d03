"""Scans of a simulated room: boxes, exact poses, and Gaussian noise along the beam."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from airtruth.arrays import Floats
from airtruth.files.console import tell
from airtruth.files.output import text_output
from airtruth.lidar.clouds.transform import to_beams
from airtruth.lidar.mount_file import mount_text
from airtruth_models.errors import AirtruthError
from airtruth_models.lidar.chain import about_z, turn
from airtruth_models.lidar.mount import TURNING, Mount

from .raw_layout import RAW_COLUMNS
from .returns import Pose, Returns

TILT_SPAN_DEG = (-45.0, 30.0)
BETA_SPAN_DEG = (-50.0, 35.0)


@dataclass(frozen=True)
class Box:
    center_m: tuple[float, float, float]
    size_m: tuple[float, float, float]
    heading_rad: float = 0.0

    def crossings_m(self, origins_m: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """The ranges at which each beam enters and leaves. It misses if the first is the larger."""
        back = turn(-self.heading_rad)
        starts_m = np.array(about_z(origins_m - np.array(self.center_m)[:, None], back))
        half_m = np.array(self.size_m)[:, None] / 2
        with np.errstate(divide="ignore"):
            faces_m = np.array([-half_m - starts_m, half_m - starts_m]) / about_z(directions, back)
        return faces_m.min(axis=0).max(axis=0), faces_m.max(axis=0).min(axis=0)


@dataclass(frozen=True)
class Room:
    walls: Box
    furniture: Sequence[Box]
    stops: Sequence[Pose]

    def ranges_m(self, origins_m: Floats, directions: Floats) -> Floats:
        ranges_m = self.walls.crossings_m(origins_m, directions)[1]
        for box in self.furniture:
            enter_m, leave_m = box.crossings_m(origins_m, directions)
            ranges_m = np.where(
                (enter_m > 0) & (enter_m < np.minimum(leave_m, ranges_m)), enter_m, ranges_m
            )
        return ranges_m


def random_room(
    rng: np.random.Generator,
    size_m: tuple[float, float, float] = (8.0, 6.0, 3.0),
    stops: int = 6,
    furniture: int = 4,
) -> Room:
    """The floor is z = 0. The rover stops near the middle, facing all ways. Boxes line walls."""
    half_m = np.array(size_m[:2]) / 2
    boxes = []
    for _ in range(furniture):
        width_m, depth_m, height_m = rng.uniform([0.3, 0.3, 0.4], [1.4, 0.7, 2.0]).tolist()
        axis, side = rng.integers(2), rng.choice([-1, 1])
        place_m = rng.uniform(-0.9, 0.9, 2) * half_m
        place_m[axis] = side * (half_m[axis] - rng.uniform(0, 0.4))
        heading_rad = (1 - axis) * math.pi / 2 + rng.choice([0, rng.uniform(-0.5, 0.5)])
        boxes.append(
            Box((place_m[0], place_m[1], height_m / 2), (width_m, depth_m, height_m), heading_rad)
        )
    places_m = rng.uniform(-0.5, 0.5, (stops, 2)) * np.maximum(half_m - 1, 0)
    headings_rad = (np.arange(stops) + rng.uniform(-0.3, 0.3, stops)) * 2 * math.pi / stops
    poses = [
        (x, y, psi) for (x, y), psi in zip(places_m.tolist(), headings_rad.tolist(), strict=True)
    ]
    return Room(Box((0.0, 0.0, size_m[2] / 2), size_m), boxes, poses)


def drawn_mount(layers: int = 4, arm: str = TURNING) -> Mount:
    """A rig as its drawing has it, with layers 0.8 degrees apart."""
    angles_rad = math.radians(min(0.8, 30 / layers)) * (np.arange(layers) - (layers - 1) / 2)
    return Mount(
        arm, angles_rad.tolist(), [0.0] * layers, 0.0, 0.1, (-0.02, 0.02, 0.08), (0.0, 0.45, 0.75)
    )


def built_mount(
    rng: np.random.Generator, drawn: Mount, off_m: float = 0.05, off_deg: float = 1.5
) -> Mount:
    """The rig as built: each axis of its place and attitude is off by the whole amount given.

    Layers are off by up to a fifth of the angle, and a turning arm by up to half the length.
    """
    off_rad = math.radians(off_deg)

    def near(values: Sequence[float], within: Floats | float) -> list[float]:
        return list(map(float, values + within * rng.uniform(-1, 1, len(values))))

    pitch, roll, yaw = (off_rad * rng.choice([-1, 1], 3)).tolist()
    return drawn.replace(
        layer_angles_rad=near(drawn.layer_angles_rad, off_rad / 5),
        beta_offsets_rad=near(drawn.beta_offsets_rad, off_rad / 5),
        l2_m=near(drawn.l2_m, np.array([0, 0.5, 0.5]) * off_m * (drawn.arm == TURNING)),
        lo_m=(drawn.lo_m + off_m * rng.choice([-1, 1], 3)).tolist(),
        pitch_rad=drawn.pitch_rad + pitch,
        roll_rad=drawn.roll_rad + roll,
        yaw_rad=drawn.yaw_rad + yaw,
    )


def scan_room(
    rng: np.random.Generator, room: Room, mount: Mount, points: int, noise_m: float = 0.01
) -> Returns:
    """About `points` returns, on an even grid of tilt and beta at each stop."""
    layers, stops = len(mount.layer_angles_rad), len(room.stops)
    beams = points / (layers * stops)
    tilts = max(2, round(math.sqrt(beams / 2)))
    betas = max(2, math.ceil(beams / tilts))
    stop, tilt, beta, layer = np.indices((stops, tilts, betas, layers)).reshape(4, -1)
    columns = dict(
        zip(("off_x_m", "off_y_m", "psi_rad"), np.array(room.stops)[stop].T, strict=True)
    )
    columns["tilt_rad"] = np.radians(np.linspace(*TILT_SPAN_DEG, tilts))[tilt]
    columns["beta_rad"] = np.radians(np.linspace(*BETA_SPAN_DEG, betas))[beta]
    returns = Returns.of(
        {**columns, "layer": layer, "scan": stop * tilts + tilt + 1, "range_m": np.zeros(len(stop))}
    )
    ranges_m = room.ranges_m(*to_beams(mount, returns)) + rng.normal(0, noise_m, len(returns))
    return returns.at_range(np.maximum(ranges_m, 0))


def raw_lines(returns: Returns, poses: bool = True) -> Iterator[str]:
    """The returns as the rig's raw file, of 17 columns or without poses of 10."""
    yield "%simulated scans\n%" + "\t".join(RAW_COLUMNS) + "\n"
    starts = np.flatnonzero(np.diff(returns.scan, prepend=-1))
    point = np.arange(len(returns)) - starts.repeat(np.diff(starts, append=len(returns)))
    row = "%.9f\t0\t%.12f\t%d\t%.6f\t%d\t%g\t%d\t%d\t%d"
    columns = [np.degrees(returns.tilt_rad), returns.beta_rad, returns.layer, returns.range_m]
    columns += [returns.echo, returns.pulse_width_m, returns.flags, point, returns.scan]
    if poses:
        row += "\t%.6f\t%.6f\t0\t%.9f\t0\t0\t%.9f"
        half_rad = returns.psi_rad / 2
        columns += [returns.off_y_m, -returns.off_x_m, np.cos(half_rad), np.sin(half_rad)]
    for start in range(0, len(returns), 10_000):
        block = zip(*(column[start : start + 10_000].tolist() for column in columns), strict=True)
        yield "".join(row % cells + "\n" for cells in block)


def write_demo(
    folder: Path, seed: int, layers: int, arm: str, points: int, noise_m: float, **room: Any
) -> tuple[Path, Path]:
    """Returns the paths of the scans and of the drawn mount. `room` is for `random_room`."""
    if folder.is_file():
        raise AirtruthError(f"{folder}: is a file. Give the name of a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    rng, drawn = np.random.default_rng(seed), drawn_mount(layers, arm)
    built = built_mount(rng, drawn)
    returns = scan_room(rng, random_room(rng, **room), built, points, noise_m)
    raw, start, true = (folder / name for name in ("room.raw.txt", "start.toml", "true.toml"))
    texts = {raw: raw_lines(returns), start: [mount_text(drawn)], true: [mount_text(built)]}
    for path, lines in texts.items():
        with text_output(path) as stream:
            stream.writelines(lines)
    tell(f"Simulated {len(returns):,} returns from {room['stops']} stops.")
    return raw, start
