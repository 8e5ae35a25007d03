"""What `balance`, `inertia`, `level` and `compare` return. The names are those of their JSON."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airtruth.arrays import Floats
from airtruth.attitude.rig.description import Rig
from airtruth.rotations import from_rotation

_NOT_IN_JSON = {"in_json": False}


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    warnings: list[str]
    # For the report's plots.
    _curves: Any = field(default=None, repr=False, metadata=_NOT_IN_JSON)

    def as_dict(self) -> dict[str, Any]:
        """As the command's --json prints it."""
        names = [one.name for one in fields(self) if one.metadata.get("in_json", True)]
        values = {name: getattr(self, name) for name in [*names[1:], "warnings"]}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Balance(Answer):
    """Vectors are in B, but `up` is in the table's fixed frame. None is an effect not seen."""

    com_offset_m: Floats
    com_offset_sigma_m: Floats
    gravity_m_s2: float
    up: Floats
    up_sigma_arcsec: float
    drag_nms: Floats
    drag_sigma_nms: Floats
    wheel_momentum_nms: Floats | None
    wheel_momentum_sigma_nms: Floats | None
    turbine_torque_nm: Floats | None  # about the axes of B, and then about the vertical
    turbine_torque_sigma_nm: Floats | None
    sag_m: Floats | None  # (3, 3) without a trace; the centre of mass moves by sag_m @ down
    unseen_sag_sigma_m: float | None  # the offset's worst sigma, if 10 um of sag is allowed for
    inertia_used_kg_m2: Floats
    moves: list[dict[str, Any]]
    com_offset_after_m: Floats
    fit: dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Inertia(Answer):
    """About the pivot, in B."""

    inertia_kg_m2: Floats
    inertia_sigma_kg_m2: Floats
    principal_moments_kg_m2: Floats
    principal_axes: Floats  # one a row
    com_offset_m: Floats
    com_offset_sigma_m: Floats
    up: Floats
    up_sigma_arcsec: float
    fit: dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Vertical(Answer):
    """`rig` is the given rig with this level in it, ready for `save_rig`."""

    method: str
    up: Floats
    up_sigma_arcsec: float
    tilt_deg: float
    fit: dict[str, Any] | None
    rig: Rig | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Answer):
    """other(t + clock_offset_s) = world * ours(t) * mounting. None is what the logs do not show."""

    clock_offset_s: float
    clock_offset_sigma_s: float | None
    clock_offset_at_s: float
    clock_skew_ppm: float | None
    heading_drift_deg_s: float | None = None
    mounting_wxyz: Floats | None
    mounting_sigma_deg: Floats | None
    world_wxyz: Floats | None = None
    world_sigma_deg: Floats | None = None
    rows: int
    overlap_s: float
    difference_rms_arcsec: Floats | None = None
    difference_max_arcsec: float | None = None
    gravity_angle_rms_deg: float | None = None
    gravity_angle_max_deg: float | None = None
    # For a gyro, about its own axes.
    gyro_bias_rad_s: Floats | None = None
    gyro_bias_sigma_rad_s: Floats | None = None
    gyro_scale: Floats | None = None
    gyro_scale_sigma: Floats | None = None
    rate_difference_rms_rad_s: Floats | None = None


def positive_wxyz(rotation: Rotation) -> Floats:
    wxyz = from_rotation(rotation)
    return np.asarray(wxyz * np.copysign(1, wxyz[0]))
