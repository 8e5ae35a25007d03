"""A rigid body on a pivot, with gravity, sag, viscous drag, a turbine torque and wheels.

In B, with H = J w + h, u = R'up and the moment c = m g (r - S u):
dH/dt = H x w + u x c - D w + torque + torque_about_up u.
Everything works component by component and on complex numbers, which gives exact derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from airtruth.arrays import Array
from airtruth_models.rotation import multiply, rotate

# The parameters. All but the vertical are in units of the mean moment of inertia.
MOMENT, UP, DRAG, INERTIA = slice(0, 3), slice(3, 5), slice(5, 11), slice(11, 17)
SCALE, SHAPE = 11, slice(12, 17)
WHEEL, TURBINE, SAG = slice(17, 20), slice(20, 24), slice(24, 29)
COUNT = 29

# Symmetric matrices: the identity, then five without a trace.
BASIS = np.zeros((6, 3, 3))
BASIS[:3] = np.eye(3), np.diag([1, -1, 0]), np.diag([1, 1, -2]) / np.sqrt(3)
for _index, (_row, _column) in enumerate([(0, 1), (0, 2), (1, 2)], 3):
    BASIS[_index, _row, _column] = BASIS[_index, _column, _row] = 1


@dataclass(frozen=True)
class Platform:
    """The values about which the parameters vary. A further axis of `p` stays last."""

    nominal_inertia_kg_m2: Array
    nominal_up: Array

    @property
    def unit_kg_m2(self) -> float:
        return float(np.trace(self.nominal_inertia_kg_m2)) / 3

    def moment_nm(self, p: Array) -> Array:
        return self.unit_kg_m2 * p[MOMENT]

    def drag_nms(self, p: Array) -> Array:
        return self.unit_kg_m2 * np.tensordot(BASIS, p[DRAG], (0, 0))

    def inertia_kg_m2(self, p: Array) -> Array:
        change = self.unit_kg_m2 * np.tensordot(BASIS, p[INERTIA], (0, 0))
        return np.asarray((change.T + self.nominal_inertia_kg_m2).T)

    def wheel_nms(self, p: Array) -> Array:
        """The momentum that is constant in B."""
        return self.unit_kg_m2 * p[WHEEL]

    def turbine_nm(self, p: Array) -> Array:
        """About the axes of B, and about the vertical."""
        return self.unit_kg_m2 * p[TURBINE]

    def sag_nm(self, p: Array) -> Array:
        """Sag that is alike along every axis is straight down, and gives no torque."""
        return self.unit_kg_m2 * np.tensordot(BASIS[1:], p[SAG], (0, 0))

    def up(self, p: Array) -> Array:
        leaning = (p[UP].T @ across(self.nominal_up) + self.nominal_up).T
        return np.asarray(leaning / np.sqrt(np.sum(leaning**2, axis=0)))


class Known(NamedTuple):
    """What is known to differ from log to log, or with time."""

    moment_nm: Array  # (3,), added by moved masses
    inertia_kg_m2: Array  # (3, 3), the same
    wheel_nms: Callable[[Array], Array] | None = None  # (n,) times to (n, 3) in B


def across(direction: Array) -> Array:
    """(2, 3): unit vectors at right angles to a direction and to each other."""
    return np.asarray(np.linalg.svd(direction[None])[2][1:])


def advance(
    platform: Platform,
    p: Array,
    known: Known,
    state: Array,
    time_s: Array,
    span_s: Array | float,
    steps: int,
) -> Array:
    """Runge-Kutta steps. `state` is (7, trials, n): wxyz and body rate; `p` is (COUNT, trials)."""
    inertia = platform.inertia_kg_m2(p) + known.inertia_kg_m2[..., None]
    inverse = np.linalg.inv(inertia.T).T[..., None]
    moment = (platform.moment_nm(p) + known.moment_nm[:, None])[..., None]
    drag, up = platform.drag_nms(p)[..., None], platform.up(p)[..., None]
    constant, turbine = platform.wheel_nms(p)[..., None], platform.turbine_nm(p)[..., None]
    sag = platform.sag_nm(p)[..., None]
    has_turbine, has_sag = turbine.any(), sag.any()

    def wheel(at_s: Array) -> Any:
        return constant + known.wheel_nms(at_s).T[:, None] if known.wheel_nms else constant

    def slope(y: Array, wheel_nms: Any) -> Array:
        w, x, y_, z = y[:4]
        rate = _times(inverse, y[4:] - wheel_nms)
        up_in_body = np.array(rotate((w, -x, -y_, -z), tuple(up)))
        arm = moment - _times(sag, up_in_body) if has_sag else moment
        torque = _cross(y[4:], rate) + _cross(up_in_body, arm) - _times(drag, rate)
        if has_turbine:
            torque = torque + turbine[:3] + turbine[3] * up_in_body
        return np.array([*multiply((w, x, y_, z), (0.0, *(rate / 2))), *torque])

    y = np.concatenate([state[:4], _times(inertia[..., None], state[4:]) + wheel(time_s)])
    step_s = span_s / steps
    for step in range(steps):
        start, middle, end = (wheel(time_s + (step + part) * step_s) for part in (0, 0.5, 1))
        k1 = slope(y, start)
        k2 = slope(y + step_s / 2 * k1, middle)
        k3 = slope(y + step_s / 2 * k2, middle)
        y = y + step_s / 6 * (k1 + 2 * (k2 + k3) + slope(y + step_s * k3, end))
        y[:4] *= 1 / np.sqrt(np.sum(y[:4] * y[:4], axis=0))
    y[4:] = _times(inverse, y[4:] - end)
    return y


def _times(matrix: Array, vector: Array) -> Array:
    return np.asarray(
        matrix[:, 0] * vector[0] + matrix[:, 1] * vector[1] + matrix[:, 2] * vector[2]
    )


def _cross(a: Any, b: Any) -> Array:
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])
