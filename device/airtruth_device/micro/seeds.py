"""Every attitude that puts two LEDs on two given spots.

An LED stays on a sphere about the pivot, which a spot's ray meets twice at most. Two such points
that lie as far apart as their LEDs do fix a rotation.
"""

import math

from airtruth_models.camera import undistort
from airtruth_models.rig import RigModel
from airtruth_models.rotation import cross, dot, normalize

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from airtruth_models._types import Components, Quaternion, Vector

    # An LED, its place in N, and how far along the ray that may be out.
    Place = tuple[int, Vector, float]

# How much of an error along the ray shows across it, at the other LEDs.
_LEVER = 0.5


def _minus(a: "Components", b: "Components") -> "Vector":
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


def _along(a: "Components", scale: float, b: "Components") -> "Vector":
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2])


def _unit(v: "Components") -> "Vector":
    scale = (dot(v, v) + 1e-300) ** -0.5
    return (v[0] * scale, v[1] * scale, v[2] * scale)


def _triad(a: "Components", b: "Components") -> "tuple[Vector, Vector, Vector]":
    first, second = _unit(_minus(a, b)), _unit(cross(a, b))
    return first, second, cross(first, second)


def _rotation(body: "Sequence[Vector]", world: "Sequence[Vector]") -> "Quaternion":
    m = [[sum([world[k][i] * body[k][j] for k in range(3)]) for j in range(3)] for i in range(3)]
    wx, wy, wz = m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1]
    xy, xz, yz = m[0][1] + m[1][0], m[0][2] + m[2][0], m[1][2] + m[2][1]
    trace = m[0][0] + m[1][1] + m[2][2]
    xx, yy, zz = (1.0 + 2.0 * m[i][i] - trace for i in range(3))
    # Each row is a multiple of the quaternion; the longest is the best conditioned.
    rows = ((1.0 + trace, wx, wy, wz), (wx, xx, xy, xz), (wy, xy, yy, yz), (wz, xz, yz, zz))
    return normalize(rows[max(range(4), key=lambda i: rows[i][i])])


class Seeds:
    def __init__(self, rig: RigModel) -> None:
        self._rig = rig
        leds, pivot = rig.leds_from_pivot_m, rig.pivot_in_camera_m
        self._camera_n_m = (-pivot[0], pivot[1], pivot[2])
        self._radii2_m2 = [dot(led, led) for led in leds]
        self._gaps_m = [[math.sqrt(dot(_minus(a, b), _minus(a, b))) for b in leds] for a in leds]
        self._px_per_m = rig.camera.focal_px[0] / math.sqrt(dot(pivot, pivot))
        self._slack_m = rig.tracker.max_residual_px / self._px_per_m

    def ray(self, spot_px: "Components") -> "tuple[Vector, list[Place]]":
        """The ray's direction in N, and where on it each LED could be."""
        x, y = undistort(self._rig.camera, spot_px)
        direction = _unit((x, -y, -1.0))
        nearest = _along(self._camera_n_m, -dot(self._camera_n_m, direction), direction)
        places = []
        for led, radius2 in enumerate(self._radii2_m2):
            half2 = radius2 - dot(nearest, nearest)
            slack2 = self._slack_m * (2.0 * math.sqrt(radius2) + self._slack_m)
            if half2 > -slack2:
                half = math.sqrt(max(half2, 0.0))
                low, high = math.sqrt(max(half2 - slack2, 0.0)), math.sqrt(half2 + slack2)
                for side in (half, -half) if half else (0.0,):
                    places.append((led, _along(nearest, side, direction), (high - low) / 2))
        return direction, places

    def attitudes(
        self, first: "tuple[Vector, list[Place]]", second: "tuple[Vector, list[Place]]"
    ) -> "Iterator[tuple[Quaternion, float]]":
        """Each with the distance in pixels by which it may miss the other LEDs."""
        leds, ray = self._rig.leds_from_pivot_m, first[0]
        for i, a, a_out in first[1]:
            gaps_m = self._gaps_m[i]
            for j, b, b_out in second[1]:
                x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
                miss = abs(math.sqrt(x * x + y * y + z * z) - gaps_m[j]) - 2 * self._slack_m
                out = a_out + b_out
                if miss > out or i == j:
                    continue
                if miss * gaps_m[j] <= out * (abs(dot((x, y, z), ray)) + out):
                    q = _rotation(_triad(leds[i], leds[j]), _triad(a, b))
                    yield q, (3 * self._slack_m + _LEVER * out) * self._px_per_m
