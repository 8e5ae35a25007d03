"""What real platforms add to a pendulum, and which of it a log gives evidence of."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from airtruth.arrays import Array
from airtruth.least_squares import invert

from .physics import COUNT, SAG, SHAPE, TURBINE, WHEEL

# Each effect's parameters and their prior sigma, in units of the mean moment of inertia.
EFFECTS = {
    # Half the mean moment: the shape is all but unknown.
    "shape": (SHAPE, 0.5),
    # The momentum of the whole platform at 3 rad/s, which is a large wheel at full speed.
    "wheel": (WHEEL, 3.0),
    # Enough to spin the platform up to 1 rad/s in 100 s; a good bearing has a hundredth of it.
    "turbine": (TURBINE, 0.01),
    # 0.1 mm at a radius of gyration of 0.18 m, as in a frame that rings at 50 Hz.
    "sag": (SAG, 0.03),
}
# An effect must lower chi-squared by this much, and by one for each of its parameters. Noise alone
# does that once in a thousand logs. If it costs the answer little, once in forty will do.
_PRICE, _LOW_PRICE = 14.0, 7.0
# Another set of effects is as likely if it does worse by less than this: odds of 20 to 1.
_RIVAL = 6.0


def with_effects(prior_sigma: Array, names: Sequence[str]) -> Array:
    widened = prior_sigma.copy()
    for name in names:
        widened[EFFECTS[name][0]] = EFFECTS[name][1]
    return widened


def evident_effects(
    names: Sequence[str], change: Array, covariance: Array, cheap: Sequence[str]
) -> list[str]:
    """Of a fit with all the named effects free, those that it cannot do without.

    Where two effects explain the same thing, as sag and the inertia's shape can, both are kept, so
    that the sigmas cover either.
    """

    def cost(kept: Sequence[str]) -> float:
        is_free = np.diag(covariance) > 0
        held = is_free & (with_effects(np.zeros(COUNT), [n for n in names if n not in kept]) > 0)
        chi_squared = change[held] @ invert(covariance[np.ix_(held, held)]) @ change[held]
        return float(
            chi_squared + sum(_LOW_PRICE if name in cheap else _PRICE for name in kept) - held.sum()
        )

    costs = {kept: cost(kept) for n in range(len(names) + 1) for kept in combinations(names, n)}
    best = min(costs, key=costs.__getitem__)
    rivals = [kept for kept in costs if costs[kept] < costs[best] + _RIVAL] if best else []
    return [name for name in names if any(name in kept for kept in rivals)]
