"""Planes, and the noise of a point's distance from one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from airtruth.arrays import Flags, Floats, Integers
from airtruth.least_squares import robust_sigma

# Of a beam's incidence. One scan lies in a plane through the scanner, which this rules out.
MIN_COSINE = 0.1
# Cauchy's weight at this many sigmas is a half. It costs 1 % of precision on Gaussian noise.
ROBUST_SIGMAS = 3.5
_MIN_NOISE_M = 1e-5
# No surface is perfect, so grazing beams get at most this many times the weight of square ones.
_MAX_WEIGHT_RATIO = 100.0


@dataclass(frozen=True)
class Planes:
    """Unit normals that face the scanner, and a point amid each plane's returns; both (3, k)."""

    normals: Floats
    centers_m: Floats

    @classmethod
    def through(cls, points_m: Floats, origins_m: Floats, labels: Integers) -> Self:
        """The orthogonal fit to the points of each label, from 0 up."""
        members = [labels == label for label in range(labels.max() + 1)]
        fits = [fit_plane(points_m[:, rows], origins_m[:, rows]) for rows in members]
        return cls(*(np.array(column).T for column in zip(*fits, strict=True)))

    def __len__(self) -> int:
        return len(self.normals[0])

    def distances_m(self, points_m: Floats, labels: Integers) -> Floats:
        """Positive on the scanner's side."""
        return dot(self.normals[:, labels], points_m - self.centers_m[:, labels])

    def along_m(self, points_m: Floats, labels: Integers) -> Floats:
        """Coordinates within the planes, (2, n)."""
        spread_m = points_m - self.centers_m[:, labels]
        return np.array([dot(tangent[:, labels], spread_m) for tangent in self.tangents()])

    def tangents(self) -> Floats:
        """Two unit vectors in each plane, (2, 3, k)."""
        first = np.cross(self.normals, np.eye(3)[:, abs(self.normals).argmin(axis=0)], axis=0)
        first /= np.linalg.norm(first, axis=0)
        return np.array([first, np.cross(self.normals, first, axis=0)])

    def updated(self, which: Flags, planes: "Planes") -> Self:
        normals, centers_m = self.normals.copy(), self.centers_m.copy()
        normals[:, which], centers_m[:, which] = planes.normals, planes.centers_m
        return type(self)(normals, centers_m)

    def moved(self, steps: Floats) -> Self:
        """`steps` (3, k) are two tilts towards the tangents, and a gain in distance."""
        normals = self.normals + (self.tangents() * steps[:2, None]).sum(axis=0)
        centers_m = self.centers_m - steps[2] * self.normals
        return type(self)(normals / np.linalg.norm(normals, axis=0), centers_m)


def fit_plane(points_m: Floats, origins_m: Floats) -> tuple[Floats, Floats]:
    """The normal, facing the origins of the beams, and the centre."""
    center_m = points_m.mean(axis=1)
    spread_m = points_m - center_m[:, None]
    normal = np.linalg.eigh(spread_m @ spread_m.T)[1][:, 0]
    return np.copysign(1, normal @ (origins_m.mean(axis=1) - center_m)) * normal, center_m


def dot(a: Floats, b: Floats) -> Floats:
    """Of vectors along the first axis."""
    return np.asarray(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@dataclass(frozen=True)
class Noise:
    """Sigmas along the beam, across it, and of the surface itself.

    Range noise reaches a plane's normal only through the cosine of the beam's incidence.
    """

    range_m: float
    angle_rad: float
    surface_m: float

    @classmethod
    def of(cls, distances_m: Floats, cosines: Floats, ranges_m: Floats) -> Self:
        """Estimated from residuals, of which a minority may be wild."""
        terms = np.array([cosines**2, ranges_m**2 * (1 - cosines**2), np.ones_like(cosines)])
        sigmas_m = np.ones_like(cosines)
        for _ in range(4):
            sigmas_m *= robust_sigma((distances_m / sigmas_m) ** 2)
            sigmas_m = np.maximum(sigmas_m, _MIN_NOISE_M)
            squares = np.minimum((distances_m / sigmas_m) ** 2, ROBUST_SIGMAS**2)
            rows = terms / sigmas_m**2
            factor = np.linalg.cholesky(
                rows @ rows.T + np.diag(1e-9 * (rows**2).sum(axis=1) + 1e-9)
            )
            variances = nnls(factor.T, np.linalg.solve(factor, rows @ squares))[0]
            variances[2] = max(variances[2], variances[0] / _MAX_WEIGHT_RATIO, _MIN_NOISE_M**2)
            sigmas_m = np.sqrt(variances @ terms)
        return cls(*np.sqrt(variances).tolist())

    def sigmas_m(self, cosines: Floats | float, ranges_m: Floats) -> Floats:
        across_m2 = (self.angle_rad * ranges_m) ** 2 * (1 - cosines**2)
        return np.asarray(np.sqrt((self.range_m * cosines) ** 2 + across_m2 + self.surface_m**2))
