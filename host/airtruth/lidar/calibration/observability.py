"""Which parameters the scans determine, and how well."""

import math

import numpy as np

from airtruth.arrays import Flags, Floats
from airtruth.least_squares import covariance
from airtruth.lidar.mount_file import DRIVE_KEYS
from airtruth_models.lidar.mount import Mount

from .adjustment import PlaneFit
from .parameters import Sizes, named, redundant, values_of

# A parameter with a larger sigma is better left as a tape measure and a level gave it.
MAX_SIGMAS = Sizes(m=0.02, rad=math.radians(0.5), gain=0.01, s=0.015)
# How far off a given value is taken to be.
GIVEN_SIGMAS = Sizes(m=0.05, rad=math.radians(1.5), gain=0.03, s=0.05)
# Above this, the model misses something that the parameters would bend to imitate.
NOTABLE_INFLATION = 2.0

# How far the scans contradict a given value: beyond doubt, enough to change it, and enough to
# choose between two parameters that trade against each other.
_CLEAR_SIGMAS, _EVIDENT_SIGMAS, _CONTRADICTED_SIGMAS = 5.0, 3.5, 2.5
# Rough poses leave the mount's place this many limits uncertain, yet still better than as given.
_PLACEMENT_LEEWAY = 2.0
# In limits: a sigma that no size of change excuses, and one that is no information at all.
_WEAKEST, _HOPELESS = 5.0, 20.0
# In limits, the information that stands for none; and the share of it that is rounding.
_NO_INFORMATION, _ROUNDING = 1e-4, 1e-13


def levelling(mount: Mount) -> Flags:
    """The parameters that a declared floor gives."""
    return named(mount, "lo_m[2]", "pitch_rad", "roll_rad")


def rank(fit: PlaneFit) -> int:
    """Of the Jacobian by the mount's values, with the planes and the stops projected out."""
    return int((np.linalg.eigvalsh(_information(fit, 1.0)) > _HOPELESS**-2).sum())


def choose_free(fit: PlaneFit, given: Mount, allowed: Flags, inflation: float) -> Flags:
    """Holds one parameter after another, until each of the rest is precise or clearly was wrong.

    The drive's parameters change only on evidence. Under a notable misfit so do all, and the
    evidence must stand while the others are in doubt too.
    """
    equations = fit.system.of_mount(inflation)
    moved = values_of(fit.mount) - values_of(given)
    pull = (equations.information @ moved - equations.gradient) * MAX_SIGMAS.of(fit.mount)
    information = _information(fit, inflation)
    # Were these held, others would be bent to bring the floor to z = 0.
    needed = levelling(given) & fit.floors.any()
    on_evidence = named(given, *DRIVE_KEYS)
    free, leeway = allowed & ~redundant(given, fit.returns), np.ones(len(moved))
    if inflation <= NOTABLE_INFLATION:
        leeway[named(given, "lo_m", "pitch_rad", "roll_rad", "yaw_rad")] = _PLACEMENT_LEEWAY
    else:
        joint = equations.with_prior(moved, np.where(needed, math.inf, GIVEN_SIGMAS.of(given)))
        variances = covariance(joint.information, free)
        changes = abs(moved - variances @ joint.gradient)
        free &= needed | (changes > _EVIDENT_SIGMAS * np.sqrt(abs(variances.diagonal())))
    while True:
        variances = covariance(information, free)
        # Both in units of the limits, and zero where held.
        sigmas, changes = np.sqrt(variances.diagonal()), abs(variances @ pull)
        contradiction = changes / np.where(free, sigmas, 1)
        contradiction[sigmas > _WEAKEST] = 0
        doubts = np.where(needed | (contradiction > _CLEAR_SIGMAS), 0, sigmas / leeway)
        unproven = np.flatnonzero(free & on_evidence & (contradiction < _EVIDENT_SIGMAS))
        if doubts.max() > 1:
            rivals = np.flatnonzero(doubts > doubts.max() / 2)
            # Of weak rivals, the one whose given value the scans contradict least is held.
            decisive = contradiction[rivals].max() > _CONTRADICTED_SIGMAS
            free[rivals[contradiction[rivals].argmin()] if decisive else doubts.argmax()] = False
        elif len(unproven):
            free[unproven[contradiction[unproven].argmin()]] = False
        else:
            return free


def sigmas_of(fit: PlaneFit, free: Flags, doubted: Flags, inflation: float) -> Floats:
    """Infinite for a held parameter. The others inherit the doubt in the `doubted` held ones.

    That is their scatter, and their shift, in a fit that lets those go within GIVEN_SIGMAS.
    """
    loose = np.where(doubted & ~free, GIVEN_SIGMAS.of(fit.mount), math.inf)
    equations = fit.system.of_mount(inflation).with_prior(np.zeros(len(free)), loose)
    variances = covariance(equations.information, free | doubted)
    squares = abs(variances.diagonal()) + (variances @ (equations.gradient * ~free)) ** 2
    return np.where(free, np.sqrt(squares), math.inf)


def if_free(fit: PlaneFit, free: Flags, index: int, inflation: float) -> tuple[float, bool]:
    """A held parameter's sigma, infinite if the scans say nothing; and whether it would move."""
    trial, limits = free.copy(), MAX_SIGMAS.of(fit.mount)
    trial[index] = True
    variances = covariance(_information(fit, inflation), trial)[index]
    change = variances @ (fit.system.of_mount(inflation).gradient * limits)
    sigma = math.sqrt(variances[index])
    return (
        sigma * limits[index] if sigma < _HOPELESS else math.inf,
        bool(abs(change) > _EVIDENT_SIGMAS * sigma),
    )


def _information(fit: PlaneFit, inflation: float) -> Floats:
    """In units of the limits on sigma.

    A bound keeps an undetermined direction finite, and its largest part has the largest sigma.
    """
    limits = MAX_SIGMAS.of(fit.mount)
    information = fit.system.of_mount(inflation).information * np.outer(limits, limits)
    sizes, directions = np.linalg.eigh(information)
    largest = (fit.system.normal.diagonal()[: len(limits)] * (limits / inflation) ** 2).max()
    sizes = np.where(sizes > max(_ROUNDING * largest, _NO_INFORMATION), sizes, _NO_INFORMATION)
    return np.asarray(directions * sizes @ directions.T)
