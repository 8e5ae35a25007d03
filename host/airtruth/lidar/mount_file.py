"""Reads and writes lidar.toml."""

import math
from itertools import pairwise

from airtruth.files.console import warn
from airtruth.files.text import PathLike
from airtruth.files.toml import Section, read_toml, table_text
from airtruth_models.lidar.mount import ARMS, IDEAL_DRIVE, MAX_LAYERS, Mount

VERSION = 1
MAX_LENGTH_M = 10.0
MAX_LAYER_ANGLE_RAD = 0.8
MAX_DELAY_S = 2.0
# Wide enough for a gear between the motor and the scanner.
GAIN_LIMITS = (0.001, 1000.0)

_ANGLES = ("tilt_offset_rad", "pitch_rad", "roll_rad", "yaw_rad")
# In the order of `to_values`.
GEOMETRY_KEYS = (
    *("layer_angles_rad", "beta_offsets_rad", "tilt_offset_rad", "l1z_m", "l2_m", "lo_m"),
    *("pitch_rad", "roll_rad", "yaw_rad"),
)
# In the order of `drive_values`. These are optional.
DRIVE_KEYS = ("tilt_gain", "tilt_lag_rad", "tilt_delay_s")
NUMBER_KEYS = (*GEOMETRY_KEYS, *DRIVE_KEYS)
# Legal, but more often the mark of degrees than of a real rig.
_ODD_ANGLE_RAD, _ODD_SPACING_RAD, _SQUARE_WITHIN_RAD = 0.35, 0.2, 0.05
_TO_RADIANS = "If it is in degrees, multiply it by 0.0174533."


def load_mount(path: PathLike) -> Mount:
    """The parameters in a lidar.toml, under the names of its keys."""
    # The calibration table is a record for people, and no command depends on it.
    root = read_toml(path, VERSION, ["arm", *NUMBER_KEYS, "calibration"])
    layers = root.vector("layer_angles_rad", None)
    if not 1 <= len(layers) <= MAX_LAYERS:
        raise root.error(
            ("layer_angles_rad",), f"has {len(layers)} angles. Give 1 to {MAX_LAYERS}, one a layer."
        )
    mount = Mount(
        root.choice("arm", ARMS),
        layers,
        root.vector("beta_offsets_rad", len(layers)),
        l1z_m=root.number("l1z_m"),
        l2_m=root.vector("l2_m", 3),
        lo_m=root.vector("lo_m", 3),
        **{key: root.number(key) for key in _ANGLES},
        tilt_gain=root.number("tilt_gain", 1.0, *GAIN_LIMITS),
        tilt_lag_rad=root.number("tilt_lag_rad", 0.0),
        tilt_delay_s=root.number("tilt_delay_s", 0.0, -MAX_DELAY_S, MAX_DELAY_S),
    )
    _check_units(root, mount)
    return mount


def as_mount(params: Mount | PathLike) -> Mount:
    return params if isinstance(params, Mount) else load_mount(params)


def mount_text(mount: Mount) -> str:
    """Without the drive's keys that change nothing, since older releases refuse them."""
    ideal = dict(zip(DRIVE_KEYS, IDEAL_DRIVE, strict=True))
    values = {key: getattr(mount, key) for key in ("arm", *NUMBER_KEYS)}
    values = {key: value for key, value in values.items() if value != ideal.get(key)}
    return table_text(f"version = {VERSION}", values)


def _check_units(root: Section, mount: Mount) -> None:
    for key in (*GEOMETRY_KEYS, "tilt_lag_rad"):
        value = getattr(mount, key)
        size = max(map(abs, value)) if isinstance(value, tuple) else abs(value)
        if key.endswith("_m"):
            if size > MAX_LENGTH_M:
                raise root.error((key,), f"{size:g} is over {MAX_LENGTH_M:g} m. Give it in metres.")
        elif size > (MAX_LAYER_ANGLE_RAD if key == "layer_angles_rad" else 2 * math.pi):
            raise root.error((key,), f"{size:g} is too large for radians. {_TO_RADIANS}")
        elif key == "layer_angles_rad":
            gaps = [b - a for a, b in pairwise(sorted(value))] or [size]
            if min(gaps) > _ODD_SPACING_RAD:
                _doubt(root, key, size)
        elif size > _ODD_ANGLE_RAD and abs(math.remainder(size, math.pi / 2)) > _SQUARE_WITHIN_RAD:
            _doubt(root, key, size)


def _doubt(root: Section, key: str, size_rad: float) -> None:
    problem = f"{size_rad:g} rad is {math.degrees(size_rad):.0f} degrees, which is unusual."
    warn(str(root.error((key,), f"{problem} {_TO_RADIANS}")))
