"""How well a recording covers the platform's motion: from bare spots, and from attitudes."""

from typing import NamedTuple

import numpy as np

from airtruth.arrays import Array

from .projection import as_complex

# Two frames are different views if their spots moved by this share of the pattern's radius.
NEW_VIEW_SHARE = 0.02
SECTORS = 12
# A tilt counts towards its direction from here on.
LEAST_TILT_DEG = 5.0
POSE_CELL_DEG = 3.0


def differs(first_px: Array, second_px: Array, fixed: int = 0) -> bool:
    """Whether two frames' (n, 2) spots show different attitudes, apart from ghosts, hidden LEDs and
    this many fixed ones."""
    first, second = as_complex(first_px), as_complex(second_px)
    gaps_px = np.sort(np.abs(first[:, None] - second).min(axis=1))
    still = min(fixed, len(gaps_px) - 1)
    return bool(gaps_px[still + (len(gaps_px) - still) // 3] > NEW_VIEW_SHARE * first.std())


class Coverage(NamedTuple):
    poses: int  # that differ by about POSE_CELL_DEG
    yaw_sectors: int  # of SECTORS
    tilt_sectors: int  # directions of lean in N, of SECTORS
    max_tilt_deg: float  # between the z axes of B and N
    turn_deg: float  # RMS, from the mean attitude
    off_axis_deg: float  # RMS, from turning about any one axis


def yaw_and_lean_deg(attitudes: Array) -> tuple[Array, Array]:
    """The yaw, and the tilt of B's z axis as a complex number that points where it leans in N."""
    sine = attitudes[:, 1, 0] - attitudes[:, 0, 1]
    yaw_rad = np.arctan2(sine, attitudes[:, 0, 0] + attitudes[:, 1, 1])
    heading = np.exp(1j * np.arctan2(attitudes[:, 1, 2], attitudes[:, 0, 2]))
    return np.degrees(yaw_rad), np.degrees(np.arccos(attitudes[:, 2, 2].clip(-1, 1))) * heading


def coverage(attitudes: Array) -> Coverage:
    yaw_deg, lean_deg = yaw_and_lean_deg(attitudes)
    cells = np.rint(np.column_stack([yaw_deg, lean_deg.real, lean_deg.imag]) / POSE_CELL_DEG)
    # An axis that never moves keeps its whole length in the mean of the matrices.
    lengths = np.linalg.svd(attitudes.mean(axis=0), compute_uv=False).clip(0, 1)
    return Coverage(
        len(np.unique(cells, axis=0)),
        _sectors(yaw_deg),
        _sectors(np.angle(lean_deg[np.abs(lean_deg) > LEAST_TILT_DEG], deg=True)),
        float(np.abs(lean_deg).max()),
        float(np.degrees(np.arccos((lengths.sum() - 1) / 2))),
        float(np.degrees(np.arccos(lengths[0]))),
    )


def _sectors(angles_deg: Array) -> int:
    return len(np.unique(np.rint(angles_deg * SECTORS / 360) % SECTORS))
