"""What the models need to work on NumPy arrays."""

from types import SimpleNamespace

import numpy as np

from airtruth.arrays import Floats, rms

TRIG = SimpleNamespace(sin=np.sin, cos=np.cos, tan=np.tan, asin=np.arcsin, atan2=np.arctan2)
GRAVITY_M_S2 = 9.80665


def clipped_rms(sizes: Floats) -> float:
    """A few wild sizes count as no more than the largest of the rest."""
    return rms(np.minimum(sizes, np.quantile(sizes, 0.9)))
