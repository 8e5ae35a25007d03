"""What is derived from an attitude on request: the level frame, Euler angles, and their columns.

derived = Derived(level, "ZYX", rates=False)
shown = derived.show(fix)
stream.write(attitude_line(frame, time_s, shown, derived.cells(shown)))
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array
from airtruth.attitude.rig.description import Rig
from airtruth.attitude.rig.level import Level
from airtruth.files.console import tell
from airtruth_models.errors import AirtruthError
from airtruth_models.rotation import ARCSEC_PER_RAD, multiply

from .attitude import Reading, number_cell
from .statuses import OK

SEQUENCES = tuple(a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ" if a != b != c)
FRAME_COLUMN = "reference_frame"
FIXED, LEVEL = "N", "L"
_DRIFT_KEYS = ("drift_px", "correction_arcsec", "fixed_leds")
RATE_COLUMNS = tuple(f"{kind}_{axis}_rad_s" for kind in ("rate", "rate_sigma") for axis in "xyz")


class Measured(Reading, Protocol):
    @property
    def covariance_rad2(self) -> Any: ...


@dataclass(frozen=True)
class Shown:
    """A frame's result in the frame that was asked for."""

    status: str
    quaternion: Sequence[float] | None = None
    sigma_arcsec: Sequence[float] | None = None
    leds: int = 0
    rms_px: float | None = None
    euler_rad: Sequence[float] | None = None
    white_sigma_arcsec: Sequence[float] | None = None
    drift_px: float | None = None
    correction_arcsec: float | None = None
    fixed_leds: int = 0


class Derived:
    def __init__(self, level: Level | None, sequence: str | None, rates: bool) -> None:
        self.level, self.sequence, self.rates = level, sequence, rates
        self.frame = LEVEL if level else FIXED
        self._wanted = bool(level or sequence or rates)
        self._matrix_l_n = level_matrix(level) if level else np.eye(3)

    def columns(self) -> list[str]:
        """Those of `cells`, then those of `rate_cells`."""
        euler = euler_columns(self.sequence) if self.sequence else ()
        return [*[FRAME_COLUMN] * self._wanted, *euler, *RATE_COLUMNS * self.rates]

    def show(self, fix: Measured) -> Shown:
        if fix.status != OK:
            return Shown(fix.status)
        wxyz, sigma_arcsec = fix.quaternion, fix.sigma_arcsec
        # An attitude read from a table may have none of these.
        white_arcsec = getattr(fix, "white_sigma_arcsec", None)
        drift = {key: getattr(fix, key) for key in _DRIFT_KEYS if hasattr(fix, key)}
        if self.level:
            if white_arcsec:
                white_arcsec = np.sqrt(self._matrix_l_n**2 @ np.square(white_arcsec)).tolist()
            wxyz = multiply(self.level.level_from_fixed_wxyz(), wxyz)
            covariance_rad2 = self._matrix_l_n @ fix.covariance_rad2 @ self._matrix_l_n.T
            sigma_arcsec = (np.sqrt(covariance_rad2.diagonal()) * ARCSEC_PER_RAD).tolist()
        euler_rad = euler_angles(wxyz, self.sequence).tolist() if self.sequence else None
        return Shown(OK, wxyz, sigma_arcsec, fix.leds, fix.rms_px, euler_rad, white_arcsec, **drift)

    def cells(self, shown: Shown) -> list[str]:
        euler = euler_cells(shown.euler_rad or [math.nan] * 3) if self.sequence else []
        return [self.frame] * self._wanted + euler


def level_matrix(level: Level) -> Array:
    """v_L = matrix @ v_N."""
    from airtruth.rotations import to_rotation  # SciPy is slow to import

    return np.asarray(to_rotation(level.level_from_fixed_wxyz()).as_matrix(), float)


def euler_angles(wxyz: ArrayLike, sequence: str) -> Array:
    """About the moving axes, in the order of `sequence`."""
    from airtruth.rotations import to_rotation

    axes: Any = sequence
    with warnings.catch_warnings():
        # In gimbal lock the third angle is 0, and the three still give the attitude.
        warnings.filterwarnings("ignore", "Gimbal lock")
        return np.asarray(to_rotation(wxyz).as_euler(axes), float)


def euler_columns(sequence: str) -> list[str]:
    return [f"euler_{sequence}_{place}_rad" for place in (1, 2, 3)]


def euler_cells(angles_rad: Iterable[float]) -> list[str]:
    return [number_cell(angle, ".10f") for angle in angles_rad]


def rate_cells(rates_and_sigmas: Sequence[float] | None) -> list[str]:
    values = rates_and_sigmas or [math.nan] * 6
    return [number_cell(value, ".9f" if i < 3 else ".4g") for i, value in enumerate(values)]


def level_of(rig: Rig, rig_path: str | None) -> Level:
    if rig.level is None:
        raise AirtruthError(
            f"{rig_path}: has no level frame. Find it with `airtruth level`, or leave out --level."
        )
    return rig.level


def tell_level(level: Level | None) -> None:
    if level:
        tell(
            f"In the level frame L. Its vertical is known to {level.sigma_arcsec:.3g} arcsec, "
            "which the rows' sigmas leave out."
        )
