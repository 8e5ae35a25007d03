"""Which parameters the scans determine, and how well."""

import math

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.least_squares import covariance
from airtruth_models.lidar.mount import Mount, to_values

from .adjustment import Fit
from .parameters import parameters_of, redundant

# A parameter with a larger sigma is better left as a tape measure and a level gave it.
MAX_SIGMA_M, MAX_SIGMA_RAD = 0.02, math.radians(0.5)
# How far off a given value is taken to be.
GIVEN_SIGMA_M, GIVEN_SIGMA_RAD = 0.05, math.radians(1.5)

_CLEAR_SIGMAS, _CONTRADICTED_SIGMAS = 5.0, 2.5
# In limits: a sigma that no size of change excuses, and one that is no information at all.
_WEAKEST, _HOPELESS = 5.0, 20.0


def in_units(mount: Mount, length_m: float, angle_rad: float) -> Floats:
    """One or the other, for each parameter."""
    return np.array([length_m if p.is_length else angle_rad for p in parameters_of(mount)])


def levelling(mount: Mount) -> Flags:
    """The parameters that a declared floor gives."""
    return np.array([p.name in ("lo_m[2]", "pitch_rad", "roll_rad") for p in parameters_of(mount)])


def rank(fit: Fit) -> int:
    """Of the Jacobian by the mount's values, with the unknown planes projected out."""
    return int((np.linalg.eigvalsh(_information(fit, 1.0)) > _HOPELESS**-2).sum())


def choose_free(fit: Fit, given: Mount, allowed: Flags, inflation: float) -> Flags:
    """Holds one parameter after another, until each of the rest is precise or clearly was wrong."""
    limits = in_units(given, MAX_SIGMA_M, MAX_SIGMA_RAD)
    equations = fit.system.reduced
    moved = np.subtract(to_values(fit.mount), to_values(given))
    pull = (equations.information @ moved - equations.gradient) * limits / inflation**2
    information = _information(fit, inflation)
    # Were these held, others would be bent to bring the floor to z = 0.
    needed = levelling(given) & fit.floors.any()
    free = allowed & ~redundant(given)
    while True:
        variances = covariance(information, free)
        # Both in units of the limits, and zero where held.
        sigmas, changes = np.sqrt(variances.diagonal()), abs(variances @ pull)
        contradiction = changes / np.where(free, sigmas, 1)
        contradiction[sigmas > _WEAKEST] = 0
        doubts = np.where(needed | (contradiction > _CLEAR_SIGMAS), 0, sigmas)
        if doubts.max() <= 1:
            return free
        rivals = np.flatnonzero(doubts > doubts.max() / 2)
        # Of weak rivals, the one whose given value the scans contradict least is held.
        decisive = contradiction[rivals].max() > _CONTRADICTED_SIGMAS
        free[rivals[contradiction[rivals].argmin()] if decisive else doubts.argmax()] = False


def sigmas_of(fit: Fit, free: Flags, doubted: Flags, inflation: float) -> Floats:
    """Infinite for a held parameter. The others inherit the doubt in the `doubted` held ones."""
    given_sigmas = in_units(fit.mount, GIVEN_SIGMA_M, GIVEN_SIGMA_RAD) * doubted
    variances = covariance(fit.system.reduced.information / inflation**2, free, given_sigmas)
    return np.where(free, np.sqrt(abs(variances.diagonal())), math.inf)


def sigma_if_free(fit: Fit, free: Flags, index: int, inflation: float) -> float:
    """Of a held parameter; infinite if the scans say nothing of it."""
    trial = free.copy()
    trial[index] = True
    sigma = math.sqrt(covariance(_information(fit, inflation), trial)[index, index])
    limit = in_units(fit.mount, MAX_SIGMA_M, MAX_SIGMA_RAD)[index]
    return sigma * limit if sigma < _HOPELESS else math.inf


def _information(fit: Fit, inflation: float) -> Floats:
    """In units of the limits on sigma.

    A floor keeps an undetermined direction finite, and its largest part has the largest sigma.
    """
    limits = in_units(fit.mount, MAX_SIGMA_M, MAX_SIGMA_RAD) / inflation
    sizes, directions = np.linalg.eigh(fit.system.reduced.information * np.outer(limits, limits))
    rounding = 1e-13 * (fit.system.normal.diagonal()[: len(limits)] * limits**2).max()
    sizes = np.where(sizes > max(rounding, 1e-4), sizes, 1e-4)
    return np.asarray(directions * sizes @ directions.T)
